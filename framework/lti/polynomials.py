"""Polynomials in the backward shift q^-1, as arrays of coefficients in rising powers.

``[1, -0.9]`` is 1 - 0.9 q^-1. Its root in q is 0.9.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from framework.arrays import Array

__all__ = [
    "DIFFERENCE",
    "ONE",
    "ON_CIRCLE",
    "Spectrum",
    "are_stable",
    "as_rows",
    "delay_of",
    "delayed",
    "filtered",
    "from_roots",
    "mirrored",
    "polyadd",
    "polymul",
    "root_radius",
    "value_at",
]

Spectrum: TypeAlias = NDArray[np.complex128]
"""Complex values, one for each frequency."""

ONE = np.ones(1)
"""The polynomial 1."""
DIFFERENCE = np.array([1.0, -1.0])
"""The polynomial 1 - q^-1, which is the denominator of an integrator."""
ON_CIRCLE = 1e-7
"""Roots this near the unit circle count as on it, because rounding moves a double root by 1e-8."""


def filtered(num: Array, den: Array, signal: Array) -> Array:
    """Return each column of ``signal`` filtered by num / den, starting from rest."""
    from scipy.signal import lfilter

    # With a den of one coefficient scipy would take a slower way, column by column.
    den = den if len(den) > 1 else np.append(den, 0.0)
    return np.asarray(lfilter(num, den, signal, axis=0), dtype=np.float64)


def polymul(*factors: Array) -> Array:
    """Return the product of the polynomials."""
    product = ONE
    for factor in factors:
        product = np.convolve(product, factor)
    return product


def polyadd(first: Array, second: Array) -> Array:
    """Return the sum of two polynomials, which may differ in length."""
    return np.asarray(as_rows([first, second]).sum(axis=0))


def delayed(coefficients: Array, samples: int) -> Array:
    """Return the polynomial multiplied by q^-samples."""
    return np.concatenate([np.zeros(samples), coefficients])


def delay_of(coefficients: Array) -> int:
    """Return the number of leading zeros, which is the delay in samples."""
    return int(np.flatnonzero(coefficients)[0])


def value_at(coefficients: Array, shift: Spectrum) -> Spectrum:
    """Return the polynomial's value at each point where q^-1 equals ``shift``."""
    return np.asarray(polynomial.polyval(shift, coefficients), dtype=np.complex128)


def root_radius(coefficients: Array) -> float:
    """Return the largest magnitude of a root in q. A stable denominator has less than 1."""
    return float(np.abs(np.roots(coefficients)).max(initial=0.0))


def are_stable(polynomials: Array) -> NDArray[np.bool_]:
    """Return whether each row has all its roots in q inside the unit circle (Schur-Cohn test)."""
    rows = polynomials / polynomials[:, :1]
    stable = np.ones(len(rows), dtype=bool)
    while rows.shape[1] > 1:
        stable &= np.abs(rows[:, -1]) < 1
        last = rows[:, -1:] * stable[:, np.newaxis]
        rows = (rows - last * rows[:, ::-1])[:, :-1] / (1 - last**2)
    return stable


def as_rows(polynomials: Sequence[Array]) -> Array:
    """Return the polynomials as the rows of a matrix, padded with zeros at the end."""
    rows = np.zeros((len(polynomials), max(map(len, polynomials))))
    for row, each in zip(rows, polynomials, strict=True):
        row[: len(each)] = each
    return rows


def from_roots(roots: ArrayLike) -> Array:
    """Return the polynomial that starts with 1 and has these roots in q."""
    return np.array(np.poly(roots).real, dtype=np.float64, ndmin=1)


def mirrored(coefficients: Array, within: float = np.inf) -> Array:
    """Return the polynomial without its delay, and with its unstable roots mirrored inwards.

    The gain at every frequency changes by one factor only. Roots further out than ``within`` are
    then pulled in to there.
    """
    monic = np.trim_zeros(coefficients, "f")
    roots = np.roots(monic)
    size = np.abs(roots)
    # A multiple root on the circle comes back as a small ring around it, and is best left alone.
    wanted = np.minimum(np.where(size > 1 + 1e-4, 1 / np.maximum(size, 1), size), within)
    if np.array_equal(wanted, size):
        return np.asarray(monic / monic[0])
    return from_roots(roots * np.divide(wanted, size, out=np.ones(len(size)), where=size > 0))
