"""Four numbers that are computed with at once, and products and copies of arrays in such lanes.

The compiler's own vector loops spend more time on their checks and their remainders than on rows
as short as these. So arrays are padded to whole lanes, and the loops are written out.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ddc_plugins.solvers._compiled.compiler import intrinsic, kernel
from framework.arrays import Array

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = ir.IntType(32)


def padded(values: Array, spare: int = 0) -> Array:
    """Return a copy with zeros up to whole lanes on each axis, and aligned to a cache line."""
    shape = [-(-(size + spare) // LANES) * LANES for size in values.shape]
    memory = np.zeros(np.prod(shape) + 8)
    result = memory[-memory.ctypes.data % 64 // 8 :][: np.prod(shape)].reshape(shape)
    result[tuple(map(slice, values.shape))] = values
    return result


class _LanesType(types.Type):
    pass


_LANES = _LanesType("four doubles")


@extending.register_model(_LanesType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


@intrinsic
def load(_: Any, row: Any, start: Any) -> Any:
    """row[start : start + 4], of a contiguous row and without a check of its length."""
    return _LANES(row, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(_: Any, row: Any, start: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(row, types.intp, _LANES), code


@intrinsic
def zeros(_: Any) -> Any:
    return _LANES(), lambda *call: _VECTOR(None)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _LANE(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), code


def _define(operation: Any, instruction: str) -> None:
    """Let the operator act on lanes. Its left side may be one number."""

    @extending.type_callable(operation)
    def typing(_: Any) -> Any:
        return lambda a, b: _LANES if b == _LANES and a in (_LANES, types.float64) else None

    for left in (_LANES, types.float64):

        @extending.lower_builtin(operation, left, _LANES)
        def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sides = (_spread(builder, each) for each in arguments)
            return getattr(builder, instruction)(*sides, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@kernel
def add_product(target: Array, by: Array, matrix: Array) -> None:
    """Add by @ matrix to the target."""
    for i in range(0, len(matrix), 4):
        a, b, c, d = by[i], by[i + 1], by[i + 2], by[i + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            p, q, r, s = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
            for j in range(0, len(target), LANES):
                so_far = load(target, j) + a * load(p, j) + b * load(q, j)
                store(target, j, so_far + c * load(r, j) + d * load(s, j))


@kernel
def add_multiple(target: Array, by: float, row: Array) -> None:
    for j in range(0, len(target), LANES):
        store(target, j, load(target, j) + by * load(row, j))


@kernel
def copy(target: Array, source: Array) -> None:
    for j in range(0, len(source), LANES):
        store(target, j, load(source, j))


@kernel
def dot(a: Array, b: Array) -> float:
    """The second may be longer."""
    products = zeros()
    for j in range(0, len(a), LANES):
        products = products + load(a, j) * load(b, j)
    return float(total(products))


@kernel
def clear(row: Array, start: int) -> None:
    for j in range(start, len(row) - LANES, LANES):
        store(row, j, zeros())
    store(row, len(row) - LANES, zeros())
