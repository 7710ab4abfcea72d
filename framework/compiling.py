"""Compiling a loop with numba. Import this only where it is needed, as numba is slow to load."""

from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, cast

import numba

__all__ = ["compiled"]


P = ParamSpec("P")
R = TypeVar("R")


class _Compiled(Protocol[P, R]):
    py_func: Callable[P, R]

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...


def compiled(function: Callable[P, R], **options: Any) -> _Compiled[P, R]:
    """Compile a function at its first call, and keep it on disk if some folder can be written.

    A division by zero gives infinity, as in NumPy.

    Args:
        function: Any that numba can compile.
        **options: Further arguments of ``numba.njit``.
    """
    options = {"error_model": "numpy", **options}
    try:
        result: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        result = numba.njit(**options)(function)
    return cast("_Compiled[P, R]", result)
