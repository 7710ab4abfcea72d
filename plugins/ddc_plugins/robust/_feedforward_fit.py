"""The error of closed PID loops after a step of a measured disturbance, and blocks that cut it.

Feedforward does not change the loop, so the error is that of feedback alone plus a term that is
linear in each block's frequency response.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddc_plugins.robust._requirements import Complex
from framework.arrays import Array
from framework.deployment import LeadLag, PidLoop
from framework.identification import Identification
from framework.lti import DelayedModel, FeedbackLoop, FrequencyResponse, StepResponses

# A response is over once it stays below this share of its peak. It is followed at so many points,
# and for at most so many times as long as the loops' own times suggest.
_OVER, _POINTS, _LENGTHENINGS = 0.02, 384, (1, 3, 9, 27)
# The corner of the absolute value is rounded over this share of the peak error, for the search.
_CORNER = 1e-3
# A model on which the disturbance has no effect counts as one with this share of the largest error.
_NEXT_TO_NONE = 1e-3
# On a model where feedforward adds to the error, what it adds counts so many times more.
_HARM = 3.0
# A gain that is far too high can pass for more lead after a step, but leaves an offset on a ramp.
# The square of that offset has this weight.
_OFFSET = 200.0
# The search starts from the best of these lags and dead times, as multiples of the plant's times.
_LAGS, _DEAD_TIMES = (0.1, 0.5, 2.5), (0.0, 0.5, 1.0)


class Case(NamedTuple):
    """The loops as they act at one operating point, and the models there. The best is the first."""

    loops: Sequence[PidLoop]
    models: Sequence[DelayedModel]
    factor: float = 1.0
    """By this a characteriser multiplies there what a block adds."""


class Terms(NamedTuple):
    """What a block has besides its gain."""

    lead: bool
    lag: bool
    dead_time: bool


def controlled(loops: Sequence[PidLoop]) -> list[int]:
    """Return the positions of the loops whose set point no other loop gives."""
    return [i for i in range(len(loops)) if all(each.inner != i for each in loops)]


def injection(loops: Sequence[PidLoop], place: int, inputs: int, z: Complex) -> Complex:
    """Return the inputs' response to what is added to one PID's output, with the loops open."""
    if (inner := loops[place].inner) is None:
        return np.outer(np.ones_like(z), np.eye(inputs)[loops[place].input])
    through = loops[inner].gains.from_set_point().at(1 / z)
    return through[:, np.newaxis] * injection(loops, inner, inputs, z)


def feedback_of(loops: Sequence[PidLoop], inputs: int, outputs: int, z: Complex) -> Complex:
    """Return the response from y to u, shaped (points, inputs, outputs)."""
    values = np.zeros((len(z), inputs, outputs), dtype=np.complex128)
    for place, loop in enumerate(loops):
        pid = loop.gains.transfer_function().at(1 / z)
        values[:, :, loop.output] -= pid[:, np.newaxis] * injection(loops, place, inputs, z)
    return values


def with_stable_loops(case: Case, inputs: int, z: Complex) -> Case:
    """Leave out the models on which feedback fails, as no feedforward can mend that."""
    values = feedback_of(case.loops, inputs, case.models[0].outputs, z)
    integrators = sum(bool(each.gains.ki) for each in case.loops)
    law = FrequencyResponse(values, (1 - 1 / z) ** integrators)
    plants = FrequencyResponse.stacked(e.first_inputs(inputs).response(z) for e in case.models)
    return case._replace(
        models=list(itertools.compress(case.models, FeedbackLoop(plants, law, z).stable))
    )


class DisturbanceStep:
    """The errors of the controlled outputs, each in its spread, on the models of all the cases.

    A block is searched as four numbers: its gain in spreads, the ratio of its lead to its lag, the
    logarithm of its lag in samples, and its dead time as a multiple of the plant's.
    """

    def __init__(self, cases: Sequence[Case], found: Identification, disturbance: int) -> None:
        """``disturbance`` is its position among those of the models."""
        self._found, self._disturbance, self._dt = found, disturbance, found.log.dt
        self._source, times = found.log.moved_inputs + disturbance, found.time_scales
        self._unit = times.dead_time
        self._later = float(found.model.delays[found.model.sources == self._source].max())
        ti = max(abs(e.gains.ti) for case in cases for e in case.loops if e.gains.ki) / self._dt
        first = self._later + 12 * times.dead_time + 5 * ti
        for factor in _LENGTHENINGS:
            self._steps = StepResponses(factor * first, _POINTS)
            alone = self._closed(cases[0], cases[0].models[0])[-1]
            size = np.abs(self._steps.of(alone)).max(axis=0)
            if size[-len(size) // 4 :].max() <= _OVER * size.max():
                break
        paths = np.stack([self._closed(e, model) for e in cases for model in e.models], 1)
        self._through, self._alone = paths[:-1], paths[-1]
        self._offsets = np.abs(self._errors({}).sum(axis=2)).sum(axis=1)
        errors = np.abs(self._errors({}))
        without = errors.sum(axis=(1, 2))
        self._corner = _CORNER * errors.max() + 1e-300
        self._yardstick = np.maximum(without, _NEXT_TO_NONE * without.max() + 1e-300)
        # The step response is linear in the frequency response, so a gradient can pass back.
        unit = np.eye(len(self._steps.z), dtype=np.complex128)
        self._transform = self._steps.of(unit) - 1j * self._steps.of(1j * unit)
        energies = np.square(self._steps.of(self._through)).sum(axis=(1, 2, 3))
        self._gain_units = np.sqrt(np.square(errors).sum() / (energies + 1e-300))

    def remaining(self, blocks: Mapping[int, LeadLag]) -> Array:
        """Return the share of its error that each model keeps with blocks on these loops."""
        return np.asarray(np.abs(self._errors(blocks)).sum(axis=(1, 2)) / self._yardstick)

    def cost(self, blocks: Mapping[int, LeadLag]) -> float:
        """Return what the search minimises. It is 1 without feedforward."""
        return _cost_of(self.remaining(blocks), self._added_offset(self._errors(blocks)))

    def fitted(self, ratios: Mapping[int, float], terms: Terms) -> dict[int, LeadLag]:
        """Return the best blocks with these terms, for loops with these limits on lead / lag."""
        places, longest = list(ratios), self._steps.times[-1] / 3
        latest = terms.dead_time * longest / self._unit
        low, high = np.zeros((2, len(places), 4))
        low[:], high[:] = (-np.inf, 0, 0, 0), (np.inf, 0, math.log(longest), latest)
        # A lag is at least one sample long, as a PLC's block may discretise it in another way.
        if terms.lead:
            high[:, 1] = list(ratios.values())
        if not terms.lag:
            low[:, 1:3] = high[:, 1:3] = 1
        starts = [
            np.clip([0, ratio, math.log(lag * self._unit), late], low, high)
            for ratio in (0, 1, np.inf)
            for lag in _LAGS
            for late in np.multiply(_DEAD_TIMES, self._later / self._unit)
        ]
        tried = [self._with_best_gains(places, each) for each in np.unique(starts, axis=0)]
        tried.sort(key=lambda each: self._smooth_cost(places, each)[0])
        results = (self._descended(places, each, low, high) for each in tried[:2])
        x = min(results, key=lambda each: each[0])[1]
        if terms.dead_time:
            x[:, 3] = low[:, 3] = high[:, 3] = np.round(x[:, 3] * self._unit) / self._unit
            x = self._descended(places, x, low, high)[1]
        return {place: self._block(place, row) for place, row in zip(places, x, strict=True)}

    def _errors(self, blocks: Mapping[int, LeadLag]) -> Array:
        total, shift = self._alone, 1 / self._steps.z
        for place, block in blocks.items():
            total = total + self._through[place] * block.transfer_function(self._dt).at(shift)
        return self._steps.of(total)

    def _added_offset(self, errors: Array) -> float:
        """What the blocks add to the error's plain integral, which is the offset on a ramp."""
        added = np.abs(errors.sum(axis=2)).sum(axis=1) - self._offsets
        return max(float(np.mean(added / self._yardstick)), 0.0)

    def _closed(self, case: Case, model: DelayedModel) -> Complex:
        """The errors' response to what is added to each PID's output, and last to the step."""
        z, moved, loops = self._steps.z, self._found.log.moved_inputs, case.loops
        values = model.response(z).values
        plant = values[..., :moved]
        added = np.stack([injection(loops, i, moved, z) for i in range(len(loops))], axis=2)
        difference = np.eye(model.outputs) - plant @ feedback_of(loops, moved, model.outputs, z)
        causes = np.concatenate([case.factor * plant @ added, values[..., [self._source]]], axis=2)
        errors = np.linalg.solve(difference, causes) / self._found.log.spreads[1][:, np.newaxis]
        return np.asarray(errors[:, [loops[i].output for i in controlled(loops)]].T, np.complex128)

    def _shapes(self, places: Sequence[int], x: Array) -> tuple[Complex, Complex]:
        """The blocks' responses, and their derivatives by each of the four numbers."""
        z = self._steps.z
        gain, ratio, log_lag, late = x.T[:, :, np.newaxis]
        s_lag, whole = np.exp(log_lag) * (1 - 1 / z), np.floor(late * self._unit)
        fast = s_lag / (1 + s_lag)
        shape = 1 + (ratio - 1) * fast
        # Between whole samples, a dead time is a blend of its two neighbours.
        earlier = self._gain_units[places, np.newaxis] * np.exp(-whole * np.log(z))
        delay = earlier * (1 + (late * self._unit - whole) * (1 / z - 1))
        slopes = [
            shape * delay,
            gain * fast * delay,
            gain * (ratio - 1) * fast / (1 + s_lag) * delay,
            gain * shape * earlier * (1 / z - 1) * self._unit,
        ]
        return gain * slopes[0], np.stack(slopes, axis=1)

    def _smooth_cost(self, places: Sequence[int], x: Array) -> tuple[float, Array]:
        """The cost with a rounded corner, and its gradient."""
        (values, slopes), through = self._shapes(places, x), self._through[places]
        errors = self._steps.of(self._alone + np.einsum("pmoz,pz->moz", through, values))
        sizes = np.hypot(errors, self._corner)
        shares = sizes.sum(axis=(1, 2)) / self._yardstick
        offset, each_model = self._added_offset(errors), (slice(None), np.newaxis, np.newaxis)
        by_error = errors / sizes * (1 + _HARM * (shares > 1))[each_model]
        by_error += 2 * _OFFSET * offset * np.sign(errors.sum(axis=2, keepdims=True))
        by_error /= len(shares) * self._yardstick[each_model]
        by_response = (by_error.reshape(-1, errors.shape[-1]) @ self._transform.T).reshape(
            self._alone.shape
        )
        by_block = np.einsum("pmoz,moz->pz", through, by_response)
        return _cost_of(shares, offset), np.einsum("pz,pkz->pk", by_block, slopes).real

    def _with_best_gains(self, places: Sequence[int], x: Array) -> Array:
        """The gains with the least squared error, for the other numbers as they are."""
        shapes = self._shapes(places, x)[1][:, 0, np.newaxis, np.newaxis]
        columns = self._steps.of(self._through[places] * shapes).reshape(len(places), -1)
        alone = self._steps.of(self._alone).ravel()
        gains = np.linalg.lstsq(columns @ columns.T, -columns @ alone)[0]
        return np.column_stack([gains, x[:, 1:]])

    def _descended(
        self, places: Sequence[int], start: Array, low: Array, high: Array
    ) -> tuple[float, Array]:
        from scipy.optimize import Bounds, minimize

        def cost(x: Array) -> tuple[float, Array]:
            value, gradient = self._smooth_cost(places, x.reshape(start.shape))
            return value, gradient.ravel()

        options = {"ftol": 1e-5, "maxfun": 80 + 20 * len(places)}
        bounds = Bounds(low.ravel(), high.ravel())
        found = minimize(  # type: ignore[call-overload]
            cost, start.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.fun, found.x.reshape(start.shape)

    def _block(self, place: int, x: Array) -> LeadLag:
        """With three digits, so that the numbers which are typed in are those that were judged."""
        lag = 0.0 if x[1] == 1 else math.exp(x[2]) * self._dt
        numbers = (x[0] * self._gain_units[place], x[1] * lag, lag)
        gain, lead, lag = (float(f"{each:.3g}") for each in numbers)
        return LeadLag(self._disturbance, gain, lead, lag, round(x[3] * self._unit) * self._dt)


def _cost_of(shares: Array, added_offset: float) -> float:
    return float(np.mean(shares + _HARM * np.maximum(shares - 1, 0)) + _OFFSET * added_offset**2)
