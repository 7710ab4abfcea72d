"""The requirements on a loop as smooth functions of its law, for an optimiser that takes gradients.

Each function returns logarithms with a row for each, which holds its value and then its derivative
along each of some changes of the law.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.robust._requirements import Complex, LocalResponses, Requirements
from framework.arrays import Array
from framework.lti import FrequencyResponse
from framework.tuning import MAX_EXPOSURE


class SmoothRequirements:
    """The requirements at some points of their contour. Stability is not tested."""

    def __init__(
        self, requirements: Requirements, peaks: tuple[float, float], points: NDArray[np.intp]
    ) -> None:
        """``peaks`` is the result of ``Requirements.allowed_peaks``."""
        self._requirements, self._points = requirements, points
        self._z = requirements.z[points]
        self._angles = np.abs(np.angle(self._z))
        self._limits = np.repeat(peaks, [1, 2])[:, np.newaxis]

    def at(self, law: Complex, changes: Complex) -> tuple[Array, Array]:
        """Return the criterion at the first site, and the usage of every limit at every site."""
        loops = [
            _Loops(site, self._points, *(factor * site.scaled(each) for each in (law, changes)))
            for site, factor in self._requirements.sites
        ]
        usages = [part for each in loops for part in self._usages(each)]
        return self._criterion(loops[0]), np.vstack(usages)

    def criterion(self, law: FrequencyResponse) -> float:
        """Return its value alone, for a law on the whole contour."""
        site, factor = self._requirements.sites[0]
        values = factor * site.scaled(law.values[self._points])
        return float(self._criterion(_Loops(site, self._points, values, values[np.newaxis]))[0])

    def _criterion(self, loops: "_Loops") -> Array:
        """The integral of (time x error)^2 after a load step at each input.

        Multiplying by the time differentiates the spectrum.
        """
        response, step = loops.to_output[0], self._z - 1 + loops.site.fading
        both = np.concatenate([[response], response @ loops.changes @ response])
        spectra = both.reshape(len(both), len(step), 1, -1) / step[:, np.newaxis, np.newaxis]
        weights = 1 / np.diff(self._angles)[:, np.newaxis, np.newaxis]
        return np.asarray(2 * _root_sum_of_squares(np.diff(spectra, axis=1), weights)[0])

    def _usages(self, loops: "_Loops") -> Iterator[Array]:
        site, limits, (outputs, inputs) = loops.site, self._limits, loops.to_output.shape[-2:]
        sides = [(loops.at_inputs, loops.at_inputs, loops.to_output)] * (inputs <= outputs)
        sides += [(loops.at_outputs, loops.to_output, loops.at_outputs)] * (outputs <= inputs)
        for sensitivity, left, right in sides:
            yield _largest_gain(sensitivity, left, loops.changes, right, limits)
            complementary = sensitivity[:1] - np.eye(sensitivity.shape[-1])
            yield _largest_gain(complementary, left[:1], loops.changes, right[:1], limits[:1])
        changed = loops.at_inputs[0] @ loops.changes @ loops.at_outputs[0]
        from_noise = np.concatenate([[loops.at_inputs[0] @ loops.law], changed])
        limit = self._requirements.targets.max_input_noise / site.u_scale
        widths = np.gradient(self._angles)[:, np.newaxis, np.newaxis] / np.pi
        yield _root_sum_of_squares(from_noise, widths * (site.noise / limit[:, np.newaxis]) ** 2)
        doubt = (site.errors[self._points].mT / MAX_EXPOSURE) ** 2
        by_point = len(self._z), inputs * outputs
        yield _root_sum_of_squares(
            from_noise.reshape(-1, 1, *by_point), doubt.reshape(1, *by_point)
        )


class _Loops:
    """A law with the best model, and then with its longest and its shortest dead time."""

    def __init__(
        self, site: LocalResponses, points: NDArray[np.intp], law: Complex, changes: Complex
    ) -> None:
        self.site, self.law, self.changes = site, law, changes
        plants = np.concatenate([[site.best.values], site.delayed.values[[0, -1]]])[:, points]
        outputs, inputs = plants.shape[-2:]
        self.at_inputs = np.linalg.inv(np.eye(inputs) - law @ plants).astype(np.complex128)
        """The sensitivity at the inputs."""
        self.to_output = plants @ self.at_inputs
        """The response to a load at the inputs."""
        self.at_outputs = np.eye(outputs) + self.to_output @ law


def _largest_gain(
    matrices: Complex, left: Complex, changes: Complex, right: Complex, limits: Array
) -> Array:
    """Of each plant and point, over its limit. A matrix changes by left @ change @ right."""
    powers, directions = np.linalg.eigh(matrices.conj().mT @ matrices)
    power, direction = powers[..., -1] + 1e-30, directions[..., -1:]
    before, after = (matrices @ direction).conj().mT @ left, right @ direction
    slopes = np.einsum("pzij,czij->cpz", before.mT @ after.mT, changes).real / power
    return np.concatenate([[np.log(power / limits**2) / 2], slopes]).reshape(len(slopes) + 1, -1).T


def _root_sum_of_squares(values: Complex, weights: Array) -> Array:
    """``values`` holds an array and then its derivatives. Its middle axis is not summed over."""
    sums = np.sum((values[0].conj() * values).real * weights, axis=(1, 3))
    power = sums[0] + 1e-30
    return np.column_stack([np.log(power) / 2, (sums[1:] / power).T])
