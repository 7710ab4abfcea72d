"""Models that are fitted to the measured frequency response, and judged by it.

The error of a free axis wanders like noise that is integrated twice, and rings with its modes. So
the comparison in time, under the noise of a process, would not tell its models apart.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from framework._data.response import MeasuredResponse
from framework.arrays import Array
from framework.hankel import windows
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.noise import NoisyRegression
from framework.identification._fitting.screened_log import Excerpt, ScreenedLog
from framework.identification._fitting.sensor_faults import resolution
from framework.identification._models.comparison import Comparison, Scored, response_to, slow_modes
from framework.identification._models.first_order import FirstOrder
from framework.identification._models.residuals import ResidualTests, tests_of
from framework.identification._models.result import Identification
from framework.identification._models.simulation import Simulation, simulation_of
from framework.identification._models.time_scales import TimeScales
from framework.lti import DelayedModel, modes
from framework.lti._frequency import Complex

# Above the band, a resonance may lift the gain by this factor. Below it, the model may be wrong by
# the first share, or by the second if it is a rigid body's.
_UNSEEN_PEAK, _BELOW, _BELOW_IF_RIGID = 8.0, 0.3, 0.05
# The order of the filter that whitens the errors, and the most rows that it is fitted to.
_WHITENING, _MOST_ROWS = 40, 30_000
# The least load makes a free axis wander. A polynomial allows for that. Within these limits, it has
# a degree for so many periods of the lowest frequency of the test.
_DEGREES, _PERIODS = (8, 40), 3
# A loop may take so many times as long as the fastest motion that it can rely on.
_SLOWER = 60.0
# The log must last so many time constants of the viscous friction to show a steady speed.
_STEADY = 5


class ResponseFit(NamedTuple):
    """What an identifier makes of a log's frequency response."""

    log: ScreenedLog
    """The log with its inputs as they act, such as less the dry friction."""
    response: MeasuredResponse
    """The response to those."""
    estimates: Sequence[tuple[Estimate, float]]
    """Each with its information criterion, the best first."""


class FitsResponses(Protocol):
    """An identifier that fits the frequency response. `auto` runs it where that suits better."""

    def suits(self, log: ScreenedLog, /) -> bool:
        """Return whether the log is of a kind that should be fitted in this way from the start."""

    def fit_response(self, log: ScreenedLog, /) -> ResponseFit | None:
        """Return its models, or None if the log shows too little."""


class ChoosesDomain(Protocol):
    """An identifier that decides between models in time and on the response, as `auto` does."""

    def choose_domain(
        self,
        log: ScreenedLog,
        in_time: Callable[[], Identification],
        on_response: Callable[[Sequence[FitsResponses]], Identification | None],
        /,
    ) -> Identification:
        """Return the result of one of these functions, each of which runs an identification."""


def on_the_response(fitters: Sequence[FitsResponses], log: ScreenedLog) -> Identification | None:
    """Return the models of whichever identifier comes nearest to the measured response."""
    found = [
        _OnResponse(
            fit.log,
            Comparison(Excerpt.of(fit.log, 1)),
            [Scored(each, (), (), score) for each, score in fit.estimates],
            _response=fit.response,
        )
        for fit in filter(None, (each.fit_response(log) for each in fitters))
    ]
    return min(found, key=lambda each: each.misfit or (), default=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class _OnResponse(Identification):
    _response: MeasuredResponse

    @property
    def response(self) -> MeasuredResponse:
        return self._response

    @property
    def fits_response(self) -> bool:
        return True

    def errors_of(self, output: int) -> tuple[Excerpt, NoisyRegression]:
        scored = self._comparison.ranked([self._scored[0].estimate])
        return Identification(self.log, self._comparison, scored).errors_of(output)

    @functools.cached_property
    def time_scales(self) -> TimeScales:
        moved = self.log.moved_inputs
        model, spread = self.model.first_inputs(moved), self.log.spreads[0][:moved]
        times = TimeScales.of(model, spread, self._longest, has_inertia=self._integrates)
        if not self._integrates:
            return times
        # The loop of an axis must stay well below the end of the band, and below its resonances.
        top = 2 * np.pi * self.log.dt * self.response.band[1]
        limit = modes(model.poles).light().imag.min(initial=top)
        return times._replace(response_time=max(times.response_time, float(_SLOWER / limit)))

    def first_order(self, model: DelayedModel | None = None) -> FirstOrder | None:
        body, seconds = self.rigid_body, self._longest * self.log.dt
        is_unsteady = body and abs(body.viscous) * seconds < _STEADY * abs(body.inertia)
        return None if is_unsteady else super().first_order(model)

    def unexcited_error(self, z: Complex) -> Array:
        moved, measured = self.log.moved_inputs, self.response
        assert measured.radius is not None
        hertz, (low, high) = np.abs(np.angle(z)) / (2 * np.pi * self.log.dt), measured.band
        gain = np.abs(self.model.first_inputs(moved).response(z).values)
        errors = measured.radius[..., :moved] / measured.RADIUS
        inside = np.minimum(measured.interpolated(errors, hertz), gain)
        # The band may end in a dip, which says nothing of the gain beyond it.
        edge = np.abs(measured.values[measured.hertz >= high / 2, :, :moved]).min(axis=0)
        falling = edge * (high / np.maximum(hertz, high))[:, np.newaxis, np.newaxis] ** 2
        is_short = high * self.log.dt < measured.WHOLE_BAND
        places = hertz[:, np.newaxis, np.newaxis]
        above = _UNSEEN_PEAK * np.maximum(gain, falling) if is_short else _BELOW * gain
        below = gain * (_BELOW_IF_RIGID if self.rigid_body else _BELOW)
        return np.where(places < low, below, np.where(places > high, above, inside))

    @functools.cached_property
    def sensor_noise(self) -> Array:
        """The fourth difference leaves little but white noise, and 70 times its variance."""
        if not self._has_signals:
            return np.zeros(self.model.outputs)
        rough = np.vstack([np.diff(each, 4, axis=0) for each in self._errors])
        readings = self.log.recordings[0].y.T
        rounding = [resolution(each) / math.sqrt(12) for each in readings]
        return np.asarray(np.maximum(rough.std(axis=0) / math.sqrt(70), rounding))

    @functools.cached_property
    def evidence(self) -> Array:
        if not self._has_signals:
            return np.full(self.model.outputs, np.inf)
        return np.array([each[1] for each in self._whitened])

    @functools.cached_property
    def residuals(self) -> list[ResidualTests]:
        return [each[0] for each in self._whitened]

    @property
    def residual_dt(self) -> float:
        return self.log.dt

    @functools.cached_property
    def simulation(self) -> Simulation:
        if not self._integrates:
            return simulation_of(self._scored[0].estimate, self.log, [False] * self.model.outputs)
        left, sums = [], np.zeros((2, self.model.outputs))
        for each, errors in zip(self.log.recordings, self._errors, strict=True):
            degree = np.clip(len(each) * each.dt * self.response.band[0] // _PERIODS, *_DEGREES)
            slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(each)), int(degree))
            columns = np.hstack([slow, slow_modes(self.model, 0, len(each))[:, : len(each)].T])
            left.append(errors - columns @ np.linalg.lstsq(columns, errors)[0])
            moves = each.y - slow @ np.linalg.lstsq(slow, each.y)[0]
            sums += np.sum(np.square([left[-1], moves]), axis=1)
        y = np.vstack([each.y for each in self.log.recordings]) - np.vstack(left)
        fit, none = 100 * (1 - np.sqrt(sums[0] / (sums[1] + 1e-300))), 0 * sums[0]
        return Simulation(y, fit, np.ptp(y, axis=0), none, none)

    @property
    def _has_signals(self) -> bool:
        return self.log.recordings[0].response is None

    @property
    def _integrates(self) -> bool:
        return bool(self.rigid_body or np.abs(self.model.poles - 1).min() < 1e-9)

    @functools.cached_property
    def _errors(self) -> list[Array]:
        """The model starts from each input's mean, which keeps a free axis nearest to the log."""
        best, recordings = self._scored[0].estimate, self.log.recordings
        starts = (x.replace(u=np.vstack([x.u.mean(axis=0), x.u[1:]])) for x in recordings)
        return [each.y - response_to(best, each) for each in starts]

    @functools.cached_property
    def _whitened(self) -> list[tuple[ResidualTests, float]]:
        """For each output, the tests of its errors and how far the inputs lower their deviance."""
        longest = max(range(len(self._errors)), key=lambda i: len(self._errors[i]))
        recording, errors = self.log.recordings[longest][:_MOST_ROWS], self._errors[longest]
        order, found = min(_WHITENING, len(recording) // 8), []
        changes = np.diff(recording.u, axis=0)[order:].T[:, np.newaxis]
        for error, y in zip(errors[:_MOST_ROWS].T, recording.y.T, strict=True):
            rows, measured = (windows(np.diff(x)[:, np.newaxis], order + 1) for x in (error, y))
            rows, measured = rows - rows.mean(axis=0), measured - measured.mean(axis=0)
            weights = np.append(-np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0], 1.0)
            innovations = rows @ weights * self._has_signals
            ratio = (np.var(measured @ weights) + 1e-300) / (np.var(innovations) + 1e-100)
            tests = tests_of(innovations[np.newaxis], changes, len(rows))
            found.append((tests, len(rows) * math.log(ratio)))
        return found
