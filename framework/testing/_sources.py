"""The conformance checks of plants and excitations."""

import itertools
from typing import Any

import numpy as np

from framework._components.defaults import Defaults, defaults_of
from framework._components.disturbances import disturbances_of
from framework._experiment.closing import closing
from framework.arrays import Array, as_forecast, per_channel
from framework.channels import as_channels, input_bounds, nominal_inputs, require_distinct
from framework.contracts import HasEvents, HasTrueOutput, Linearisable, supports
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import built, finite, require, require_same, rule

_STEPS, _LONG_STEP = 20, 500
# Multiples of the probe. The larger ones are for a coarse sensor, or for dry friction.
_PROBES, _LIKE = (1e-3, 1e-1, 1e1, 1e2, 1e3, 1e4), 0.05


def check_plant(plant: object) -> None:
    """Check a plant's channels, the shapes of its outputs, its seed, and any linearisation."""
    it = built("plant", plant)
    with closing(it):
        _check_plant(it)


def _check_plant(it: Any) -> None:
    warn_of_near_misses("plant", it)
    with rule("a plant has a positive dt, and inputs and outputs with names of their own"):
        inputs, outputs = as_channels(it.inputs), as_channels(it.outputs)
        require(0 < it.dt < np.inf and inputs and outputs)
        require_distinct(inputs + outputs)
    with rule("defaults() returns framework.Defaults"):
        require(isinstance(defaults_of(it), Defaults))
    size = defaults_of(it).excitation_options.get("amplitude", 0.01)
    nominal, bounds = nominal_inputs(inputs), input_bounds(inputs)
    noise = np.random.default_rng(0).normal(size=(_STEPS, len(inputs)))
    u = np.clip(nominal + per_channel(size, "amplitude", len(inputs)) * noise, *bounds)

    with rule("reset and step return one finite value for each output"):
        passed = u.copy()
        first, returned = _response(it, passed)
    with rule("step leaves its argument as it is"):
        require_same(u, passed, 0)
    with rule("an output that was returned does not change later"):
        require_same(first, np.reshape(returned, first.shape), 0)
    with rule("after reset, the same seed and inputs give the same outputs"):
        require_same(first, _response(it, u)[0])
    with rule("u(k) shows in the outputs"):
        at_rest = _response(it, np.tile(nominal, (_STEPS, 1)))[0]
        require((at_rest != first).any() or _answers_a_step(it, nominal, bounds))
    if disturbances := disturbances_of(it):
        with rule("measure_disturbances returns one value for each disturbance, or rows of them"):
            require_distinct(inputs + outputs + disturbances)
            it.reset(1)
            as_forecast(it.measure_disturbances(), len(disturbances))
    if supports(it, Linearisable):
        with rule("linearise() describes the response to small inputs"):
            _check_linearisation(it, nominal, bounds, u - nominal)


def _answers_a_step(plant: Any, nominal: Array, bounds: tuple[Array, Array]) -> bool:
    """A small, quick probe may stay below the resolution of a sensor, or within a dead time."""
    span = np.where(np.isfinite(bounds[1] - bounds[0]), bounds[1] - bounds[0], 100.0)
    at_rest = _response(plant, np.tile(nominal, (_LONG_STEP, 1)))[0]
    for share in (0.01, -0.01, 0.1, -0.1, 0.5, -0.5):
        u = np.clip(nominal + share * span, *bounds)
        outputs = itertools.chain(
            [plant.reset(1)], (plant.step(u.copy()) for _ in range(_LONG_STEP))
        )
        # This stops at the first answer, so the plant is moved no further than it must be.
        if any(np.any(np.ravel(y) != rest) for y, rest in zip(outputs, at_rest, strict=True)):
            return True
    return False


def _response(plant: Any, u: Array) -> tuple[Array, list[Any]]:
    """Copies taken at once, and the objects themselves."""
    copies, returned = [], []
    for y in itertools.chain([plant.reset(1)], map(plant.step, u)):
        copies.append(finite(y, len(as_channels(plant.outputs))))
        returned.append(y if np.ndim(y) else [y])
    return np.array(copies), returned


def _check_linearisation(
    plant: Any, nominal: Array, bounds: tuple[Array, Array], probe: Array
) -> None:
    from scipy.signal import cont2discrete

    model = plant.linearise()
    a, b = model.a, model.b
    if model.continuous:
        a, b = cont2discrete((a, b, model.c, model.d), plant.dt)[:2]
    if events := plant.events if supports(plant, HasEvents) else {}:
        # An event may change the plant, and the model is that of its start.
        probe = probe[: max(int(min(events) / plant.dt + 1e-9), 3)]
    calm = plant.without_noise() if supports(plant, HasTrueOutput) else plant
    with closing(calm):
        at_rest = _response(calm, nominal + 0 * probe)[0]
        for size in _PROBES:
            u = size * probe if size < 1 else np.clip(nominal + size * probe, *bounds) - nominal
            measured = (_response(calm, nominal + u)[0] - at_rest)[1:]
            states = itertools.accumulate(u, lambda x, row: a @ x + b @ row, initial=0 * b[:, 0])
            predicted = np.array(list(states)[1:]) @ model.c.T
            if np.abs(measured - predicted).max() <= _LIKE * np.abs(measured).max():
                return
    require_same(measured, predicted, _LIKE)


def check_excitation(excitation: object, dt: float = 1.0) -> None:
    """Check the shape of an excitation's signal, and that the seed fixes it."""
    it = built("excitation", excitation)
    for channels in (1, 2):
        with rule("generate returns finite values, shaped (samples, channels)"):
            first = finite(it.generate(500, channels, dt, 1), 500, channels)
        with rule("the same seed gives the same signal"):
            require_same(first, np.reshape(it.generate(500, channels, dt, 1), first.shape), 0)
        with rule("every channel moves"):
            require(np.ptp(first, axis=0).all())
