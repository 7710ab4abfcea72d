"""Transfer functions, as ratios of polynomials in rising powers of q^-1."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

import framework
from framework.arrays import Array
from framework.options import Finite

Spectrum: TypeAlias = NDArray[np.complex128]
RatioOption: TypeAlias = dict[
    Literal["num", "den"], Annotated[list[Finite], Field(min_length=1, max_length=500)]
]

ONE = np.ones(1)
DIFFERENCE = np.array([1.0, -1.0])
# Rounding moves a double root by 1e-8, so roots this near the unit circle count as on it.
ON_CIRCLE = 1e-7


class Ratio(NamedTuple):
    num: Array
    den: Array

    @classmethod
    def of(cls, option: RatioOption | Mapping[str, Sequence[float]], name: str) -> Self:
        """The option called ``name``, checked to be causal, with ``den`` starting at 1."""
        if len(option) != 2:
            raise framework.Error(
                f"{name} needs both num and den, in rising powers of q^-1, as in "
                "{num:[0,0.1],den:[1,-0.9]}."
            )
        num, den = np.array(option["num"], dtype=float), np.array(option["den"], dtype=float)
        if not num.any() or not den.any():
            raise framework.Error(f"num and den of {name} each need a coefficient that is not 0.")
        lead = delay_of(den)
        if lead > delay_of(num):
            raise framework.Error(
                f"{name} is not causal: its den starts with more zeros than its num, so it would "
                "need samples from the future. Coefficients are in rising powers of q^-1."
            )
        num, den = (np.trim_zeros(each[lead:], "b") / den[lead] for each in (num, den))
        return cls(num, den)

    def as_option(self) -> RatioOption:
        return {"num": self.num.tolist(), "den": self.den.tolist()}

    def at(self, shift: Spectrum) -> Spectrum:
        """The value where q^-1 = ``shift``."""
        return value_at(self.num, shift) / value_at(self.den, shift)

    def step_response(self, samples: int) -> Array:
        return filtered(self.num, self.den, np.ones(samples))


def filtered(num: Array, den: Array, signal: Array) -> Array:
    """Each column of ``signal`` through num / den, from rest."""
    from scipy.signal import lfilter

    # With a den of one coefficient scipy would take a slower way, column by column.
    den = den if len(den) > 1 else np.append(den, 0.0)
    return np.asarray(lfilter(num, den, signal, axis=0), dtype=np.float64)


def times(*factors: Array) -> Array:
    product = ONE
    for factor in factors:
        product = np.convolve(product, factor)
    return product


def plus(first: Array, second: Array) -> Array:
    return np.asarray(as_rows([first, second]).sum(axis=0))


def delayed(coefficients: Array, samples: int) -> Array:
    return np.concatenate([np.zeros(samples), coefficients])


def delay_of(coefficients: Array) -> int:
    return int(np.flatnonzero(coefficients)[0])


def value_at(coefficients: Array, shift: Spectrum) -> Spectrum:
    return np.asarray(polynomial.polyval(shift, coefficients), dtype=np.complex128)


def radius(coefficients: Array) -> float:
    """The distance from zero of the furthest root in q."""
    return float(np.abs(np.roots(coefficients)).max(initial=0.0))


def are_stable(polynomials: Array) -> NDArray[np.bool_]:
    """Whether each row has all its roots in q inside the unit circle, by the Schur-Cohn test."""
    rows = polynomials / polynomials[:, :1]
    stable = np.ones(len(rows), dtype=bool)
    while rows.shape[1] > 1:
        stable &= np.abs(rows[:, -1]) < 1
        last = rows[:, -1:] * stable[:, np.newaxis]
        rows = (rows - last * rows[:, ::-1])[:, :-1] / (1 - last**2)
    return stable


def as_rows(polynomials: Sequence[Array]) -> Array:
    rows = np.zeros((len(polynomials), max(map(len, polynomials))))
    for row, each in zip(rows, polynomials, strict=True):
        row[: len(each)] = each
    return rows


def from_roots(roots: ArrayLike) -> Array:
    return np.array(np.poly(roots).real, dtype=np.float64, ndmin=1)


def mirrored(coefficients: Array, within: float = np.inf) -> Array:
    """Without its delay, and with roots outside the unit circle mirrored into it.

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


def closed_loop_poles(plant: Ratio, controller: Ratio) -> Array:
    """The characteristic polynomial of the loop."""
    return plus(times(plant.den, controller.den), times(plant.num, controller.num))


def load_response(plant: Ratio, controller: Ratio) -> Ratio:
    """Q = G / (1 + G C), from a load at the plant's input to its output."""
    return Ratio(times(plant.num, controller.den), closed_loop_poles(plant, controller))


def reference_response(plant: Ratio, controller: Ratio) -> Ratio:
    """T = G C / (1 + G C)."""
    return Ratio(times(plant.num, controller.num), closed_loop_poles(plant, controller))


def is_stabilising(plant: Ratio, controller: Ratio) -> bool:
    return radius(closed_loop_poles(plant, controller)) < 1
