"""The factorisation U' D U of a symmetric matrix that gains and loses rows.

U is upper triangular with a unit diagonal, and D takes that diagonal's place in the array. Behind
its last column each row is zero, for a lane or more. What lies left of the diagonal is never used.
"""

from ddc_plugins.solvers._compiled.compiler import kernel
from ddc_plugins.solvers._compiled.lanes import LANES, clear, load, store, total, zeros
from framework.arrays import Array


@kernel
def factorise(factor: Array, size: int, least_pivots: Array, work: Array) -> None:
    """Replace the upper triangle of a matrix by its factor. ``work`` has four columns.

    A row whose pivot is not above the least depends on those before it, and is made zero.
    """
    for first in range(0, size, 4):
        _eliminate_four(factor, first, size, work)
        for i in range(first, min(first + 4, size)):
            row = factor[i]
            pivot = row[i] if row[i] > least_pivots[i] else 0.0
            inverse = 1 / pivot if pivot > 0 else 0.0
            for later in range(i + 1, first + 4):
                share, other = inverse * row[later], factor[later]
                for j in range(first, size, LANES):
                    store(other, j, load(other, j) - share * load(row, j))
            for j in range(first, size, LANES):
                store(row, j, inverse * load(row, j))
            row[i] = pivot


@kernel
def _eliminate_four(factor: Array, first: int, size: int, work: Array) -> None:
    """Subtract from four rows what all the rows before them explain, two lanes at a time."""
    for i in range(first):
        store(work[i], 0, factor[i, i] * load(factor[i], first))
    p, q, r, s = factor[first], factor[first + 1], factor[first + 2], factor[first + 3]
    for j in range(first, size, 2 * LANES):
        k = j + LANES
        p_j, q_j, r_j, s_j = load(p, j), load(q, j), load(r, j), load(s, j)
        p_k, q_k, r_k, s_k = load(p, k), load(q, k), load(r, k), load(s, k)
        for i in range(first):
            at_j, at_k, by = load(factor[i], j), load(factor[i], k), work[i]
            p_j, p_k = p_j - by[0] * at_j, p_k - by[0] * at_k
            q_j, q_k = q_j - by[1] * at_j, q_k - by[1] * at_k
            r_j, r_k = r_j - by[2] * at_j, r_k - by[2] * at_k
            s_j, s_k = s_j - by[3] * at_j, s_k - by[3] * at_k
        for row, at_j, at_k in ((p, p_j, p_k), (q, q_j, q_k), (r, r_j, r_k), (s, s_j, s_k)):
            store(row, j, at_j)
            store(row, k, at_k)


@kernel
def forward(factor: Array, size: int, x: Array) -> float:
    """Replace x by (U' D)^-1 x, and return x' (U' D U)^-1 x."""
    whole = size - size % 4
    for i in range(0, whole, 4):
        p, q, r, s = factor[i], factor[i + 1], factor[i + 2], factor[i + 3]
        a = x[i]
        b = x[i + 1] - a * p[i + 1]
        c = x[i + 2] - a * p[i + 2] - b * q[i + 2]
        d = x[i + 3] - a * p[i + 3] - b * q[i + 3] - c * r[i + 3]
        x[i + 1], x[i + 2], x[i + 3] = b, c, d
        for j in range(i + 4, size, LANES):
            so_far = load(x, j) - a * load(p, j) - b * load(q, j)
            store(x, j, so_far - c * load(r, j) - d * load(s, j))
    square = 0.0
    for i in range(size):
        if i >= whole:
            for j in range(i + 1, size):
                x[j] -= x[i] * factor[i, j]
        scaled = x[i] / factor[i, i]
        square += scaled * x[i]
        x[i] = scaled
    return square


@kernel
def backward(factor: Array, size: int, x: Array) -> None:
    """Replace x by U^-1 x."""
    whole = size - size % 4
    store(x, size, zeros())
    for i in range(size - 2, whole - 1, -1):
        x[i] -= total(load(factor[i], i + 1) * load(x, i + 1))
    for i in range(whole - 4, -1, -4):
        p, q, r, s = factor[i], factor[i + 1], factor[i + 2], factor[i + 3]
        by_p = by_q = by_r = by_s = zeros()
        # From the far end, since the nearest lanes have only just been found.
        for j in range(whole, i, -LANES):
            known = load(x, j)
            by_p, by_q = by_p + load(p, j) * known, by_q + load(q, j) * known
            by_r, by_s = by_r + load(r, j) * known, by_s + load(s, j) * known
        d = x[i + 3] - total(by_s)
        c = x[i + 2] - total(by_r) - r[i + 3] * d
        b = x[i + 1] - total(by_q) - q[i + 3] * d - q[i + 2] * c
        a = x[i] - total(by_p) - p[i + 3] * d - p[i + 2] * c - p[i + 1] * b
        x[i], x[i + 1], x[i + 2], x[i + 3] = a, b, c, d


@kernel
def append(factor: Array, size: int, column: Array, pivot: float) -> None:
    """Add a row and a column. ``column`` is that of the matrix, after ``forward``."""
    for i in range(size):
        factor[i, size] = column[i]
    clear(factor[size], size)
    factor[size, size] = pivot


@kernel
def delete(factor: Array, size: int, gone: int, work: Array) -> None:
    """Take out one row and column, by a rank-one update of the rows behind it.

    This is method C1 of Gill, Golub, Murray and Saunders, Math. Comp. 28, 1974.
    """
    for i in range(gone):
        for j in range(gone, size, LANES):
            store(factor[i], j, load(factor[i], j + 1))
    weight = factor[gone, gone]
    for j in range(gone, size + LANES, LANES):
        store(work, j, load(factor[gone], j))
    for i in range(gone + 1, size):
        old, new, share = factor[i], factor[i - 1], work[i]
        pivot = old[i] + weight * share * share
        gain = weight * share / pivot
        weight *= old[i] / pivot
        new[i - 1] = pivot
        for j in range(i + 1, size + 1, LANES):
            rest = load(work, j) - share * load(old, j)
            store(work, j, rest)
            store(new, j - 1, load(old, j) + gain * rest)
