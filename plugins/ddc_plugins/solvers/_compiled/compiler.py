"""How the step is compiled and cached, and how its arrays reach it without delay."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba import extending
from numba.experimental import structref

from framework.compiling import compiled

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_INNER: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

whole: Any = np.intp
"""Marks a constant as any integer. numba would compile a function once more for that constant."""

intrinsic: Any = extending.intrinsic
"""Makes a function of LLVM code. Its first argument is not given in a call."""

IS_OFF = bool(numba.config.DISABLE_JIT)
"""Whether the user has switched the compiler off, as one may to debug a plant."""

SOURCES = hashlib.sha256(
    b"".join(each.read_bytes() for each in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()
"""numba's cache notices a change only to the file of the function itself, or to its closure."""


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and therefore need not count references."""
    result: F = numba.njit(**_OPTIONS, **_INNER)(function)
    return result


def inlined(function: F) -> F:
    """Compile a kernel into its only caller. Passing it many arrays would take longer than it."""
    result: F = numba.njit(**_OPTIONS, **_INNER, forceinline=True)(function)
    return result


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return compiled(function, **_OPTIONS)


def bound(function: Any, box: "Box") -> Callable[[], Any]:
    """Return an entry's call on this box, compiled now and without a look-up by its type."""
    return functools.partial(function.compile((numba.typeof(box),)), box)


@structref.register
class _BoxType(numba.types.StructRef):
    pass


class Box(structref.StructRefProxy):
    """Holds its ``contents`` in compiled form. Unpacking them at each call would take longer than
    a small step does."""

    contents: Any

    def __new__(cls, contents: Any) -> Any:
        return super().__new__(cls, contents)


structref.define_proxy(Box, _BoxType, ["contents"])


@intrinsic
def address_of(_: Any, box: Any) -> Any:
    """Where a box holds its contents. Only an entry can ask that."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.nrt.meminfo_data(builder, builder.extract_value(arguments[0], 0))

    return numba.types.voidptr(box), code


@intrinsic
def contents_at(_: Any, box: Any, address: Any) -> Any:
    """A box's contents, for a kernel. ``box.contents`` would count a reference to every array."""
    kind = box.field_dict["contents"]

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        model = context.data_model_manager[kind]
        pointer = builder.bitcast(arguments[1], model.get_data_type().as_pointer())
        return model.load_from_data_pointer(builder, pointer)

    return kind(box, address), code
