"""The signals of a log, scaled so that each spans -1 to 1."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ddc_plugins.nonlinear._output_errors import OutputErrors
from framework.arrays import Array
from framework.identification import Identification, ScreenedLog

_BLOCKS = 120


class Scale(NamedTuple):
    middle: Array
    half: Array

    @classmethod
    def of(cls, columns: list[Array]) -> Self:
        low, high = np.array([(each.min(), each.max()) for each in columns]).T
        return cls((low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))

    def scaled(self, values: Array) -> Array:
        return (values - self.middle) / self.half

    def in_units(self, values: Array) -> Array:
        return values * self.half + self.middle


def scales_of(log: ScreenedLog) -> tuple[Scale, Scale]:
    """Return the scales of the inputs and of the outputs."""
    u, y = (np.vstack([getattr(each, name) for each in log.recordings]) for name in "uy")
    readings = [each[good] for each, good in zip(y.T, np.vstack(log.trusted).T, strict=True)]
    return Scale.of(list(u.T)), Scale.of(readings)


@dataclass(frozen=True, eq=False)
class OutputData:
    """The rows on which one output's models are fitted."""

    errors: OutputErrors
    x: Array
    """The inputs, shaped (segments, rows, inputs)."""
    z: Array
    """The output, shaped (segments, rows)."""
    inflation: float = 1.0
    """By this factor the errors say less than white ones would."""
    slow_weight: float = 0.0
    """The number of independent readings that the error counts for before it is whitened."""
    slow_variance_of_linear: float = 0.0

    @classmethod
    def of(cls, linear: Identification, output: int) -> Self:
        errors, (u_scale, y_scale) = OutputErrors.of(linear, output), scales_of(linear.log)
        z = (errors.y - y_scale.middle[output]) / y_scale.half[output]
        data = cls(errors, np.ascontiguousarray(u_scale.scaled(errors.u)), np.ascontiguousarray(z))
        error = errors.error * linear.log.spreads[1][output] / y_scale.half[output]
        error -= np.sum(error * errors.trusted) / data.count
        return replace(
            data, slow_variance_of_linear=float(np.sum(data.slow_part(error[np.newaxis]) ** 2))
        )

    @property
    def rows(self) -> int:
        return int(self.z.shape[1])

    @functools.cached_property
    def count(self) -> int:
        return int(self.errors.trusted.sum())

    @functools.cached_property
    def whitened_rows(self) -> int:
        return len(self.errors.whitened(self.z[np.newaxis]))

    @functools.cached_property
    def energy(self) -> float:
        """The sum of squares of the whitened output."""
        return float(np.sum(self.errors.whitened(self.z[np.newaxis]) ** 2))

    def slow_part(self, errors: Array) -> Array:
        """Return a column for each error, with its means over blocks of rows, less any drift.

        The sum of a column's squares is the mean square.
        """
        trusted = self.errors.trusted
        starts = np.arange(0, self.rows, max(trusted.size // _BLOCKS, 1))
        counts = np.add.reduceat(1.0 * trusted, starts, axis=-1)
        drift = np.sum(errors * self.ramp, axis=-1, keepdims=True) * self.ramp
        sums = np.add.reduceat((errors - drift) * trusted, starts, axis=-1)
        return np.asarray(
            (sums / np.sqrt(self.count * np.maximum(counts, 1))).reshape(len(errors), -1).T
        )

    @functools.cached_property
    def ramp(self) -> Array:
        """For each segment, a ramp over its trusted rows with the mean 0 and the norm 1."""
        trusted = self.errors.trusted
        time = np.arange(self.rows) * trusted
        ramp = time - trusted * time.sum(axis=1, keepdims=True) / np.maximum(
            trusted.sum(axis=1, keepdims=True), 1
        )
        return np.asarray(ramp / (np.linalg.norm(ramp, axis=1, keepdims=True) + 1e-100))

    @functools.cached_property
    def curved_inputs(self) -> list[int]:
        """Those that take more than two levels, without which no curve can show."""
        return np.flatnonzero((np.abs(self.x) < 0.9).sum(axis=(0, 1)) > 0.02 * self.count).tolist()
