"""Fitting one form to a measured response, and the uncertainty of the result."""

import copy
import functools
import math
from dataclasses import dataclass

import numpy as np

from ddc_plugins.modal._form import Complex, Form
from framework.arrays import Array
from framework.identification import MeasuredResponse

# No model is held to more than this share of the response, however small the noise.
_TOLERANCE = 0.01
# A first, rough model is held to this share of the nearest peak.
_ROUGHLY = 0.1
# Of a dense response, frequencies this far apart are fitted.
_SPACING = 0.005
# Errors of more standard deviations than this count less than their squares.
_OUTLIER = 3.0
_LEAST_DAMPING, _MOST_DAMPING, _LEAST_LAG = 3e-4, 30.0, 0.02
# A mode may lie by this factor outside the band, where its flank still shows.
_BESIDE = 4.0
# Neighbouring frequencies share their lines, but no more than so many count as one.
_MOST_REDUNDANCY = 10.0
# What the data leave open of a logarithm, or of the lag's share, is still within about this.
_PRIOR = 0.5


class Points:
    """A response as the fit reads it. Values and weights are shaped (paths, frequencies)."""

    def __init__(
        self, response: MeasuredResponse, dt: float, corners: tuple[float, float] | None = None
    ) -> None:
        """``corners`` bounds the viscous corner of a rigid body, if more is known of it."""
        from scipy.ndimage import median_filter

        self._corners = corners
        assert response.radius is not None
        kept = np.unique(np.floor(np.log(response.hertz) / _SPACING), return_index=True)[1]
        self.angles, self.shape = 2 * np.pi * dt * response.hertz[kept], response.values.shape[1:]
        self.values = response.values[kept].reshape(len(kept), -1).T
        radius = response.radius[kept].reshape(len(kept), -1).T
        # In the dip of an antiresonance, the tolerance stays that of the response around it.
        size = np.abs(self.values)
        size = np.maximum(size, median_filter(size, (1, 1 + len(kept) // 10), mode="nearest"))
        self.weights = 1 / (np.hypot(radius / MeasuredResponse.RADIUS, _TOLERANCE * size) + 1e-100)

    def loosened(self) -> "Points":
        """Return the points with weights under which the peaks count most, to find those first."""
        from scipy.ndimage import maximum_filter1d

        other = copy.copy(self)
        peaks = maximum_filter1d(np.abs(self.values), 1 + len(self.angles) // 10, mode="nearest")
        other.weights = 1 / np.hypot(1 / self.weights, _ROUGHLY * peaks)
        return other

    def weighted(self, columns: Complex) -> Array:
        """Return real rows for each path, shaped (paths, 2 frequencies, columns)."""
        return _real(self.weights[:, :, np.newaxis] * columns)

    @property
    def target(self) -> Array:
        return self.weighted(self.values[:, :, np.newaxis])

    def bounds(self, form: Form) -> tuple[Array, Array]:
        low, high = math.log(self.angles[0]), math.log(self.angles[-1])
        frequency = low - math.log(_BESIDE), min(high + math.log(_BESIDE), math.log(np.pi))
        by_kind = {
            "position": [self._corners or (0.0, self.angles[-1])],
            "speed": [self._corners or (0.0, self.angles[-1])],
            "lag": [(low - 10, high + math.log(_BESIDE))],
            "constant": [],
        }
        mode = [frequency, (math.log(_LEAST_DAMPING), math.log(_MOST_DAMPING))]
        own = [each for term in form.terms for each in by_kind.get(term.kind, mode)]
        lower, upper = np.transpose([(_LEAST_LAG, np.inf), (_LEAST_LAG, 1.0), *own])
        return lower, upper

    def scales(self, form: Form) -> Array:
        """A change of each number that is of some account."""
        corner = self._corners[1] - self._corners[0] if self._corners else self.angles[0]
        by_kind = {"position": [corner], "speed": [corner]}
        own = [x for t in form.terms for x in by_kind.get(t.kind, [1.0] * len(t.numbers))]
        return np.array([1 / self.angles[-1], 1.0, *own])


@dataclass(frozen=True, eq=False)
class Fit:
    """A form with the residues that suit it best."""

    points: Points
    form: Form

    @functools.cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        """The residues of each path, a root of their covariance, and the weighted errors."""
        rows = self.points.weighted(self.form.columns(self.points.angles))
        sizes = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        left, gains, right = np.linalg.svd(rows / sizes, full_matrices=False)
        root = right.swapaxes(1, 2) / np.maximum(gains, 1e-9)[:, np.newaxis] / sizes.swapaxes(1, 2)
        target = self.points.target
        residues = root @ (left.swapaxes(1, 2) @ target)
        return residues[..., 0], root, (target - rows @ residues)[..., 0]

    @property
    def residues(self) -> Array:
        """Shaped (residues, outputs, inputs)."""
        return self._solution[0].T.reshape(-1, *self.points.shape)

    @property
    def errors(self) -> Array:
        """In standard deviations: for each path the real parts, and then the imaginary ones."""
        return self._solution[2]

    @functools.cached_property
    def cost(self) -> float:
        """The mean square of the errors, which is 1 or less for a model that explains the data."""
        softened = 2 * _OUTLIER**2 * (np.sqrt(1 + (self.errors / _OUTLIER) ** 2) - 1)
        return float(2 * softened.mean())

    @property
    def parameters(self) -> int:
        return len(self.form.numbers) + self._solution[0].size

    @property
    def redundancy(self) -> float:
        """How many frequencies tell as much as one would if their errors were independent."""
        errors = self.errors.clip(-_OUTLIER, _OUTLIER)
        related = max(np.sum(errors[:, 1:] * errors[:, :-1]) / (np.sum(errors**2) + 1e-300), 0.0)
        return float(min((1 + related) / (1 - related), _MOST_REDUNDANCY))

    def first_mode_against_the_body(self) -> float | None:
        """Return the angle of the lowest mode in which the sensor moves against the motor."""
        against = self.form.modes_against_the_body(self.residues[:, 0, 0])
        return min((math.exp(each.numbers[0]) for each in against), default=None)

    def refined(self, evaluations: int = 30) -> "Fit":
        from scipy.optimize import least_squares

        (low, high), scales = self.points.bounds(self.form), self.points.scales(self.form)

        def errors(x: Array) -> Array:
            return self._with(x * scales).errors.ravel()

        result = least_squares(
            errors,
            self.form.numbers.clip(low, high) / scales,
            bounds=(low / scales, high / scales),
            loss="soft_l1",
            f_scale=_OUTLIER,
            x_scale="jac",
            ftol=1e-3,
            max_nfev=evaluations,
        )
        return self._with(result.x * scales)

    @functools.cached_property
    def scatter(self) -> Array:
        """A root of the covariance of the form's numbers."""
        numbers, scales = self.form.numbers, self.points.scales(self.form)
        slopes = [
            (self._with(numbers + 1e-6 * step).errors - self.errors).ravel() / 1e-6
            for step in np.diag(scales)
        ]
        rows = np.vstack([np.transpose(slopes) / self._deviation, np.eye(len(numbers)) / _PRIOR])
        return np.asarray(scales[:, np.newaxis] * np.linalg.inv(np.linalg.qr(rows, mode="r")))

    def drawn(self, random: np.random.Generator) -> tuple[Form, Array]:
        """Return a form and its residues at random from their uncertainty."""
        numbers = self.form.numbers + self.scatter @ random.standard_normal(len(self.scatter))
        other = self._with(numbers.clip(*self.points.bounds(self.form)))
        residues, root, _ = other._solution
        noise = self._deviation * root @ random.standard_normal((*residues.shape, 1))
        return other.form, (residues + noise[..., 0]).T.reshape(-1, *self.points.shape)

    @property
    def _deviation(self) -> float:
        """Of the real or the imaginary part of an independent error."""
        return math.sqrt(max(self.cost, 1.0) * self.redundancy / 2)

    def _with(self, numbers: Array) -> "Fit":
        return Fit(self.points, self.form.with_numbers(numbers))


def _real(values: Complex) -> Array:
    return np.concatenate([values.real, values.imag], axis=1)
