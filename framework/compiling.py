"""Compiling a loop with numba. Import this only where it is needed, as numba is slow to load."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

__all__ = ["compiled"]

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    """Compile a function at its first call, and keep it on disk if some folder can be written.

    A division by zero gives infinity, as in NumPy.

    Args:
        function: Any that numba can compile.
        **options: Further arguments of ``numba.njit``.
    """
    options = {"error_model": "numpy", **options}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))
