"""A plant together with the loads that its observer estimates.

For offset-free tracking there is one constant load for each output. It acts at the inputs, so that
a slow lag or an integrator recovers from it as fast as the loop allows. In directions that the
inputs cannot reach, it acts at the outputs. See Pannocchia and Rawlings, "Disturbance Models for
Offset-Free Model-Predictive Control" (2003).
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from framework.arrays import Array
from framework.lti import DelayedModel, nyquist_contour
from framework.lti._frequency import Complex
from framework.lti._kalman import kalman_gain
from framework.mpc._cost import CostSpec
from framework.mpc._offset import WEAKEST_GAIN, steady_target

# A load in a weak direction is estimated as fast as in the strongest, up to this ratio of gains.
_CONDITION = 20.0


class DisturbanceModel:
    def __init__(self, plant: DelayedModel, spec: CostSpec, future: int) -> None:
        self.plant, self._spec, self._future = plant, spec, future
        self._moved = plant.first_inputs(spec.layout.inputs)
        states, loads = len(plant.a), plant.outputs * spec.layout.offset_free
        left, gains, right = np.linalg.svd(self._gains(np.array([1 + 1e-4 / future + 0j]))[0].real)
        reached = int(np.sum(gains > WEAKEST_GAIN))
        # The columns say where each load acts, in typical sizes of the inputs and of the outputs.
        self._at_inputs = np.pad(right[:reached].T, ((0, 0), (0, plant.outputs - reached)))[
            :, :loads
        ]
        self._at_outputs = (left * (np.arange(plant.outputs) >= reached))[:, :loads]
        self._by_inputs = self._moved.b_at_rest * spec.u_typical
        a = np.block(
            [[plant.a, self._by_inputs @ self._at_inputs], [np.eye(loads, states + loads, states)]]
        )
        c = np.hstack([plant.c, spec.y_typical[:, np.newaxis] * self._at_outputs])
        b = np.pad(plant.b, ((0, loads), (0, 0)))
        self.augmented = DelayedModel(a, b, c, plant.sources, plant.delays)
        """The model whose state ends with the loads."""

    def observer_gain(
        self, filter_samples: float, offset_samples: float, covariance: ArrayLike = ()
    ) -> Array:
        """Return the gain of a Kalman filter for a load that is white noise plus a random walk.

        The white part reaches the outputs as strongly as the sensor noise at 1 / ``filter_samples``
        rad per sample, which is then the filter's bandwidth. The walk outgrows the white part in
        ``offset_samples``, which is then the time constant of the load's estimate. ``covariance``
        is that of both parts in those units, row by row. A stack of them gives a stack of gains.
        """
        from scipy.linalg import block_diag

        model, spec = self.augmented, self._spec
        gain = self.gain_from(filter_samples)
        power, directions = np.linalg.eigh((gain.conj().T @ gain).real)
        power = np.maximum(power, power.max() / _CONDITION**2 + 1e-30)
        white = directions / power @ directions.T / (1 + (filter_samples / self._future) ** 2)
        walk = self._at_inputs.T @ white @ self._at_inputs + self._at_outputs.T @ self._at_outputs
        effect = block_diag(self._by_inputs @ _root(white), _root(walk) / offset_samples)
        size, given = effect.shape[1], np.asarray(covariance)
        relative = given.reshape(*given.shape[:-1], size, size) if given.size else np.eye(size)
        noise = effect @ relative @ effect.T
        # An integrator that only a measured disturbance drives must be corrected too.
        measured = model.b_at_rest[:, spec.layout.inputs :] * spec.d_typical
        noise += 1e-6 * measured @ measured.T
        return kalman_gain(model.a, model.c / spec.y_typical[:, np.newaxis], noise) / spec.y_typical

    def steady_inputs(self) -> tuple[Array, Array, Array]:
        """Return the steady inputs as gains on the reference, the state and the disturbances.

        Without offset-free tracking they are zero, which is the operating point.
        """
        outputs, inputs, plant = self.plant.outputs, self._spec.layout.inputs, self.plant
        sizes = outputs, len(plant.a), plant.inputs - inputs
        if not self._spec.layout.offset_free:
            by_reference, by_state, by_measured = (np.zeros((inputs, each)) for each in sizes)
            return by_reference, by_state, by_measured
        by_reference, by_state, by_measured = (each[outputs:] for each in self.equilibrium[1:])
        return by_reference, by_state, by_measured

    @functools.cached_property
    def equilibrium(self) -> tuple[Array, Array, Array, Array]:
        """The balance of [y; u; d] at rest, and the target [y; u] as those three gains."""
        from scipy.linalg import null_space

        plant, spec, states, outputs = self.plant, self._spec, len(self.plant.a), self.plant.outputs
        # These combinations of (I - a) x = b u + load and c x = y - load do not depend on x.
        to_size = 1 / spec.y_typical[:, np.newaxis]
        free = null_space(np.vstack([np.eye(states) - plant.a, plant.c * to_size]).T, rcond=1e-14)
        of_state, of_output = np.split(free[:, -outputs:].T / to_size, [states], axis=1)
        of_output = of_output * to_size.T
        at_rest = np.hstack([of_output, of_state @ plant.b_at_rest])
        bias = (
            of_output @ self.augmented.c[:, states:] - of_state @ self.augmented.a[:states, states:]
        )
        target = steady_target(np.pad(at_rest, ((0, 0), (0, 1))), spec)
        by_reference, by_bias, by_measured = np.split(
            target[:, :-1], [outputs, 2 * outputs], axis=1
        )
        return at_rest, by_reference, np.pad(by_bias @ bias, ((0, 0), (states, 0))), by_measured

    def gain_from(self, samples: float) -> Complex:
        """Return the plant's largest transfer matrix from 1 / ``samples`` rad per sample upwards.

        It leads from typical sizes of the inputs to those of the outputs.
        """
        angles, gains = self._spectrum
        at = np.clip(1 / samples, angles[0], angles[-1])
        later = max(int(np.searchsorted(angles, at)), 1)
        sizes = np.linalg.norm(gains, axis=(1, 2)) + 1e-300
        here = np.exp(np.interp(np.log(at), np.log(angles), np.log(sizes)))
        peak = later + int(np.argmax(sizes[later:]))
        # Beyond the Nyquist frequency, the gain is taken to fall like that of a lag.
        return np.asarray(gains[peak] * max(here / sizes[peak], 1.0) * min(samples * np.pi, 1.0))

    @functools.cached_property
    def _spectrum(self) -> tuple[Array, Complex]:
        z = nyquist_contour(self._future, poles=self.plant.poles, density=12)[1:]
        return np.abs(np.angle(z)), self._gains(z)

    def _gains(self, z: Complex) -> Complex:
        values = self._moved.response(z).values
        return np.asarray(values * self._spec.u_typical / self._spec.y_typical[:, np.newaxis])


def _root(covariance: Array) -> Array:
    """The symmetric root, which does not depend on the signs of the eigenvectors."""
    powers, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(powers) @ directions.T)
