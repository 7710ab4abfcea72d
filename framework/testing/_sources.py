"""Plants and excitations."""

import itertools
from typing import Any

import numpy as np

from framework._components.defaults import Defaults, defaults_of
from framework._components.disturbances import disturbances_of
from framework.arrays import Array, as_forecast, per_channel
from framework.channels import as_channels, input_bounds, nominal_inputs, require_distinct
from framework.contracts import HasTrueOutput, Linearisable, supports
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import built, finite, require, require_same, rule

_STEPS = 20


def check_plant(plant: object) -> None:
    """Its channels, the shapes of its outputs, its seed, and any linearisation."""
    it = built("plant", plant)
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
        require((_response(it, np.tile(nominal, (_STEPS, 1)))[0] != first).any())
    if disturbances := disturbances_of(it):
        with rule("measure_disturbances returns one value for each disturbance, or rows of them"):
            require_distinct(inputs + outputs + disturbances)
            it.reset(1)
            as_forecast(it.measure_disturbances(), len(disturbances))
    if supports(it, Linearisable):
        with rule("linearise() describes the answer to small inputs"):
            _check_linearisation(it, nominal, 1e-3 * (u - nominal))


def _response(plant: Any, u: Array) -> tuple[Array, list[Any]]:
    """Copies taken at once, and the objects themselves."""
    copies, returned = [], []
    for y in itertools.chain([plant.reset(1)], map(plant.step, u)):
        copies.append(finite(y, len(as_channels(plant.outputs))))
        returned.append(y if np.ndim(y) else [y])
    return np.array(copies), returned


def _check_linearisation(plant: Any, nominal: Array, u: Array) -> None:
    from scipy.signal import cont2discrete

    model = plant.linearise()
    a, b = model.a, model.b
    if model.continuous:
        a, b = cont2discrete((a, b, model.c, model.d), plant.dt)[:2]
    x, predicted = np.zeros(len(a)), []
    for row in u:
        x = a @ x + b @ row
        predicted.append(model.c @ x)
    calm = plant.without_noise() if supports(plant, HasTrueOutput) else plant
    measured = _response(calm, nominal + u)[0] - _response(calm, nominal + 0 * u)[0]
    require_same(measured[1:], predicted, 0.05)


def check_excitation(excitation: object, dt: float = 1.0) -> None:
    """The shape of its signal, and its seed."""
    it = built("excitation", excitation)
    for channels in (1, 2):
        with rule("generate returns finite values, shaped (samples, channels)"):
            first = finite(it.generate(500, channels, dt, 1), 500, channels)
        with rule("the same seed gives the same signal"):
            require_same(first, np.reshape(it.generate(500, channels, dt, 1), first.shape), 0)
        with rule("every channel moves"):
            require(np.ptp(first, axis=0).all())
