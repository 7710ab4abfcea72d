"""Transmission zeros in the right half-plane, of square models with dead times.

They are sought in the transfer matrix and not in the state space. So the zeros that only cancel a
repeated pole of the realisation do not appear, and a dead time needs no states.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddc_plugins.robust._interaction.gains import gains_at
from framework.lti import DelayedModel

# Sampling adds zeros near the Nyquist frequency, so the search ends at this many radians a sample.
_FASTEST = 1.0
# Newton's method starts at each doubling of the rate, in these directions of the upper quadrant.
_DIRECTIONS = np.exp(1j * np.radians([0, 45, 80]))
_MOST_STEPS, _CONVERGED, _DIFFERENCE = 15, 1e-5, 1e-6
# A zero counts if this share of the plausible models has one within a factor of two of it.
_AGREEING, _NEAR = 0.9, 2.0


class Zero(NamedTuple):
    """In radians per sample. Of a complex pair it is the upper one."""

    rate: complex
    others: list[complex]
    """Where the plausible models have it."""


def slowest_zero(
    best: DelayedModel, plausible: Sequence[DelayedModel], slowest: float, fastest: float
) -> Zero | None:
    """Return the slowest such zero between these rates on which the models agree."""
    fastest = min(fastest, _FASTEST)
    if best.inputs != best.outputs or slowest >= fastest:
        return None
    radii = np.geomspace(slowest, fastest, 2 + int(math.log2(fastest / slowest)))
    found = (_zero_near(best, each) for each in np.outer(radii, _DIRECTIONS).ravel())
    tried = 0j
    for rate in sorted((each for each in found if each and slowest <= abs(each)), key=abs):
        if abs(rate) <= fastest and not np.isclose(rate, tried, rtol=0.01, atol=0):
            others = [it for each in plausible if (it := _zero_near(each, rate))]
            if len(others) >= _AGREEING * len(plausible):
                return Zero(rate, others)
        tried = rate
    return None


def _zero_near(model: DelayedModel, start: complex) -> complex | None:
    """Step to the nearest s at which the matrix's tangent is singular, until that is the matrix."""
    s = complex(start)
    for _ in range(_MOST_STEPS):
        here, beside = gains_at(model, [s, s + _DIFFERENCE * abs(s)])
        try:
            rates = np.linalg.eigvals(np.linalg.solve(here, beside - here)) / _DIFFERENCE
        except np.linalg.LinAlgError:  # The matrix is singular everywhere.
            return None
        # The step is this share of the distance from the origin.
        share = -1 / (rates[np.abs(rates).argmax()] or 1.0)
        s += abs(s) * share / max(1.0, 2 * abs(share))
        if s.real <= 0 or not 1 / _NEAR < abs(s / start) < _NEAR:
            return None
        if abs(share) < _CONVERGED:
            return complex(s.real, abs(s.imag) * (abs(s.imag) > _CONVERGED * abs(s)))
    return None
