"""The equation that an ideal controller satisfies, and fitting B and A to it.

Both tuners come down to A t = B s, for two virtual signals t and s that are short sums of samples
of u and y. Nothing is inverted to form them. The error A t - B s is then filtered by 1 / den, and
in the nonlinear form by 1 / A as well.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import framework
from ddc_plugins.load_rejection._structure import Structure
from framework.arrays import Array
from framework.identification.regression import UnknownStart, lagged, least_squares
from framework.lti.polynomials import ONE, filtered, mirrored, polymul, root_radius
from framework.tuning import LoopData

# A residual this small, relative to the signal, is rounding error.
_EXACT = 1e-9
_REFLECTION_LIMIT = 0.9999


class Fit(NamedTuple):
    b: Array
    a: Array

    @property
    def weights(self) -> Array:
        """What turns the equation's columns into its error."""
        return np.concatenate([self.a, -self.b])


class VirtualSignals(NamedTuple):
    """t = t_from_u u + t_from_y y and s = s_from_y y."""

    t_from_u: Array
    t_from_y: Array
    s_from_y: Array
    den: Array

    def reduced(self) -> "VirtualSignals":
        """Without a factor 1 - q^-1 that all share, as an integrator and a zero at 1 give."""
        if any(abs(each.sum()) > 1e-13 * np.abs(each).sum() for each in self):
            return self
        return VirtualSignals(
            *(np.cumsum(each)[: max(len(each) - 1, 1)] for each in self)
        ).reduced()


class Equation:
    """Columns t(k), ..., t(k - order of A) and s(k), ..., s(k - order of B), for each recording.

    Unless they start at zero, the recordings may start anywhere, around any operating point.
    """

    def __init__(self, data: LoopData, signals: VirtualSignals, structure: Structure) -> None:
        self.structure = structure
        self._affine = affine = not data.starts_at_zero
        signals = signals.reduced()
        self._den = mirrored(signals.den)
        orders = structure.denominator, structure.numerator
        # The first rows would need samples from before the start.
        skipped = (max(map(len, signals[:3])) - 1 + max(orders)) * affine
        least = skipped + (len(self._den) + orders[0]) * affine + 2 * structure.unknowns
        self._used = [i for i, each in enumerate(data.u) if len(each) >= least]
        if not self._used:
            raise framework.Error(
                f"Too few samples: this structure and reference model need a recording of {least}, "
                f"but the longest has {max(map(len, data.u))}. A useful one lasts several settling "
                "times."
            )
        self.u = self.matching(data.u)
        self._blocks = []
        for u, y in zip(self.u, self.matching(data.y), strict=True):
            t = filtered(signals.t_from_u, ONE, u) + filtered(signals.t_from_y, ONE, y)
            s = filtered(signals.s_from_y, ONE, y)
            self._blocks.append(np.hstack([lagged(t, orders[0]), lagged(s, orders[1])])[skipped:])

    def matching(self, signals: Sequence[Array]) -> list[Array]:
        """Those of the recordings that are long enough, as deviations."""
        return [signals[i] - self._affine * signals[i].mean() for i in self._used]

    def columns(self, a: Array = ONE) -> list[Array]:
        """After the filter 1 / (den a)."""
        den = polymul(self._den, a)
        if self._affine:
            return [UnknownStart(den, len(block))(block) for block in self._blocks]
        return [filtered(ONE, den, block) for block in self._blocks]


def fit_linear(rows: Array, structure: Structure) -> Fit:
    """The B and A that make ``rows @ weights`` least."""
    split = structure.denominator + 1

    def without(spare: int) -> Fit:
        regressors = np.hstack(
            [-rows[:, 1 : split - spare], rows[:, split : rows.shape[1] - spare]]
        )
        a, b = np.split(least_squares(regressors, rows[:, 0])[0], [split - spare - 1])
        return Fit(np.pad(b, (0, spare)), np.pad(np.append(1.0, a), (0, spare)))

    # If a smaller structure is exact, B and A could share any factor, an unstable one too.
    fit = without(0)
    for spare in range(1, min(structure.numerator, structure.denominator) + 1):
        if not is_exact(rows, smaller := without(spare)):
            break
        fit = smaller
    return fit


def fit_nonlinear(rows_for: Callable[[Array], Array], structure: Structure) -> Fit:
    """The same when the rows depend on A, which stays stable. B follows from A by least squares."""
    plain, order = rows_for(ONE), structure.denominator
    start = fit_linear(plain, structure)
    if order == 0 or (is_exact(plain, start) and root_radius(start.a) < 1):
        return start

    def with_best_b(a: Array) -> tuple[Fit, Array]:
        rows = rows_for(a)
        fit = Fit(least_squares(rows[:, order + 1 :], rows[:, : order + 1] @ a)[0], a)
        return fit, rows @ fit.weights

    starts = [mirrored(start.a, 0.999)]
    starts += [np.pad([1.0, -pole], (0, order - 1)) for pole in (-0.5, 0.3, 0.8, 0.95)]
    best = min(starts, key=lambda a: _ringing(a) * float(np.linalg.norm(with_best_b(a)[1])))
    return with_best_b(minimise(lambda fit: with_best_b(fit.a)[1], Fit(np.zeros(0), best)).a)[0]


def is_exact(rows: Array, fit: Fit) -> bool:
    return bool(np.linalg.norm(rows @ fit.weights) <= _EXACT * np.linalg.norm(rows[:, 0]))


def minimise(error: Callable[[Fit], Array], start: Fit) -> Fit:
    """A local minimum of the error's sum of squares, among the fits whose A is stable."""
    from scipy.optimize import least_squares as trust_region

    order = len(start.a) - 1
    b_scale = np.abs(start.b).max(initial=0.0) or 1.0
    error_scale = np.linalg.norm(error(start)) or 1.0

    def fit_of(x: Array) -> Fit:
        return Fit(b_scale * x[order:], _from_reflections(x[:order]))

    def scaled_error(x: Array) -> Array:
        fit = fit_of(x)
        return np.asarray(error(fit) * (_ringing(fit.a) / error_scale))

    limit = np.append(np.full(order, _REFLECTION_LIMIT), np.full(len(start.b), np.inf))
    found = trust_region(
        scaled_error,
        np.append(_reflections(start.a), start.b / b_scale),
        jac="3-point",
        bounds=(-limit, limit),
        x_scale="jac",
        ftol=1e-6,
        xtol=1e-10,
        max_nfev=100,
    )
    return fit_of(found.x)


def _ringing(a: Array) -> float:
    """A factor on the error that is 1 unless A has a pole below about -0.5.

    Few test signals reach half the sampling frequency. Nothing else would stop a pole from
    drifting to -1, where it makes the loop unstable. An exact fit still has no error.
    """
    gain = 1 / max(abs(float(a[::2].sum() - a[1::2].sum())), 1e-12)
    return 1 + 0.05 * max(gain - 2, 0.0) ** 2


def _from_reflections(reflections: Sequence[float] | Array) -> Array:
    """A polynomial is stable exactly if its reflection coefficients lie between -1 and 1."""
    a = ONE
    for reflection in reflections:
        a = np.append(a, 0.0) + reflection * np.append(0.0, a[::-1])
    return a


def _reflections(a: Array) -> Array:
    found = np.zeros(len(a) - 1)
    for i in reversed(range(len(found))):
        found[i] = np.clip(a[-1], -_REFLECTION_LIMIT, _REFLECTION_LIMIT)
        a = (a - found[i] * a[::-1])[:-1] / (1 - found[i] ** 2)
    return found
