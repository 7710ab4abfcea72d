"""What is known of a controller's design, for the channels of a run."""

import math
from dataclasses import dataclass

import numpy as np

from ddc_plugins.links._row import Channels
from framework import Error
from framework.arrays import Array
from framework.channels import input_bounds
from framework.contracts import (
    HasPidLoops,
    Linearisable,
    bounds_of,
    supports,
    traits_of,
)
from framework.deployment import DesignBasis, basis_of
from framework.models import OperatingPoint
from framework.supervision import Supervised

# In samples. A loop is usually sampled some tens of times in its response time.
_USUAL_RESPONSE, _SHORTEST_RESPONSE = 50.0, 6.0
# In a response time, the slowest mode of a lag decays by over one time constant.
_SETTLING = 0.5
# A loop has responded after so many times the inverse of its crossover frequency.
_CROSSOVERS = 3.0


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays have an entry for each input, disturbance and output of the run, in this order."""

    low: Array
    high: Array
    """The logged range. It is infinite where that is not known."""
    response_time: float
    """In samples."""
    basis: DesignBasis | None = None
    """One with exactly the run's channels, if there is a model of them."""

    @property
    def span(self) -> Array:
        """NaN for a channel that did not move, or whose range is not known."""
        return _spans(self.low, self.high, math.nan)


def scales_of(basis: DesignBasis) -> Array:
    """Return the logged range of each channel, or 1 where there is none."""
    return _spans(basis.low, basis.high, 1.0)


def _spans(low: Array, high: Array, otherwise: float) -> Array:
    return np.where((low < high) & np.isfinite(high - low), high - low, otherwise)


def design_of(controller: object, channels: Channels) -> Design:
    names = [each.name for each in channels.inputs + channels.disturbances + channels.outputs]
    low, high = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    if (basis := basis_of(controller)) is None:
        if isinstance(controller, Supervised):
            first_d, first_y = len(channels.inputs), len(names) - len(channels.outputs)
            checks = controller.supervisor.disturbances, controller.supervisor.outputs
            for part, check in zip(np.s_[first_d:first_y, first_y:], checks, strict=True):
                centre, span = check.expected.centre, check.expected.span
                if len(span) == len(low[part]):
                    low[part], high[part] = centre - span / 2, centre + span / 2
        return Design(low, high, _response_of_law(controller, channels.dt))
    response_time = max(basis.response_time, _SHORTEST_RESPONSE)
    if fitting := _for_channels(basis, channels):
        return Design(fitting.low, fitting.high, response_time, fitting)
    # The model is that of one loop of a larger plant, whose channels only their names identify.
    for name, *ends in zip(basis.names, basis.low, basis.high, strict=True):
        if name in names:
            low[names.index(name)], high[names.index(name)] = ends
    return Design(low, high, response_time)


def time_to_compare(controller: object, basis: DesignBasis, response_time: float) -> float:
    """Return the samples over which a plant is compared with its model.

    A plant that does not settle has no response time, and drifts far on the least load. So it gets
    the time in which its loop responds.
    """
    model, moved = basis.models[0], len(basis.points[0].u)
    settles = np.abs(1 - model.poles).min() * response_time > _SETTLING
    if settles or not supports(controller, Linearisable):
        return response_time
    try:
        law = controller.linearise()
    except Error:
        return response_time
    if law.d.shape != (moved, model.outputs):
        return response_time
    rates = np.geomspace(_CROSSOVERS / response_time, _CROSSOVERS / _SHORTEST_RESPONSE, 40)
    z = np.exp(1j * rates)
    resolvents = z[:, np.newaxis, np.newaxis] * np.eye(len(law.a)) - law.a
    feedback = law.c @ np.linalg.solve(resolvents, law.b[np.newaxis]) + law.d
    gains = np.linalg.eigvals(model.first_inputs(moved).response(z).values @ feedback)
    return float(_CROSSOVERS / rates[np.append(np.abs(gains[:-1]).max(axis=1) < 1, True).argmax()])


def _response_of_law(controller: object, dt: float) -> float:
    """An integral time is of the order of the time in which its plant responds."""
    loops = controller.pid_loops() if supports(controller, HasPidLoops) else ()
    times = [each.gains.ti / dt for each in loops if 0 < each.gains.ti < math.inf]
    return max([_USUAL_RESPONSE, *times])


def _for_channels(basis: DesignBasis, channels: Channels) -> DesignBasis | None:
    """Disturbances that the run does not measure are left out, and so count as loads."""
    point, inputs = basis.points[0], len(channels.inputs)
    if (len(point.u), len(point.y)) != (inputs, len(channels.outputs)):
        return None
    if len(point.d) == len(channels.disturbances):
        return basis
    if channels.disturbances:
        return None
    kept = np.r_[:inputs, len(point.inputs) : len(basis.names)]
    return DesignBasis(
        names=[basis.names[i] for i in kept],
        low=basis.low[kept],
        high=basis.high[kept],
        points=[OperatingPoint(each.u, each.y) for each in basis.points],
        models=[each.first_inputs(inputs) for each in basis.models],
        noise=basis.noise,
        response_time=basis.response_time,
        excerpt=basis.excerpt[:, kept],
    )


def allowed_inputs(controller: object, channels: Channels) -> Array:
    """Return the lowest and the highest inputs that both the channels and the controller allow."""
    own, given = bounds_of(controller, len(channels.inputs)), input_bounds(channels.inputs)
    return np.array([np.maximum(own[0], given[0]), np.minimum(own[1], given[1])])


def tracked_outputs(controller: object, channels: Channels) -> list[int]:
    """Return the positions of the outputs that have a set point, and not just a zone."""
    ignored = traits_of(controller).without_set_point
    return [i for i in range(len(channels.outputs)) if i not in ignored]
