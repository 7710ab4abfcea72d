"""Products and copies of arrays that are padded to whole lanes."""

from framework.arrays import Array
from framework.mpc._compiled.compiler import kernel
from framework.mpc._compiled.lanes import LANES, load, store, total, zeros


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
