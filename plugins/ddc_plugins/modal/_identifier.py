"""The identifier that fits a modal model to the measured frequency response."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddc_plugins.modal._estimate import estimate_of
from ddc_plugins.modal._fit import Fit, Points
from ddc_plugins.modal._form import Kind
from ddc_plugins.modal._friction import Friction, friction_in
from ddc_plugins.modal._response.estimate import estimated_response
from ddc_plugins.modal._response.excited_band import within_the_band
from ddc_plugins.modal._search import best_fits, scores_of
from ddc_plugins.modal._static_gain import is_hidden_by_ringing
from framework import Recording
from framework.arrays import Array
from framework.identification import (
    Estimate,
    MeasuredResponse,
    ResponseFit,
    ScreenedLog,
    measured_response,
)
from framework.lti import DelayedModel
from framework.options import Component

# The friction that is taken off the input is right to about this share.
_FRICTION_ERROR = 0.25
# From this share of the first resonance on, a motor may move against a sensor on its load. The
# friction may then have the other sign. Its error there, and that below.
_APART, _ERRORS_BEYOND_THE_MOTOR = 0.4, (2.5, 0.8)
# The response starts on an integrator's line if, up to this factor above the lowest frequency, it
# is within so much of that line's slope, and so many radians of its phase.
_START, _SLOPE, _PHASE = 2.5, 0.25, 0.45
# A resonance lifts the response by at least this factor above that line.
_PEAK = 3.0
# Peaks are counted among the values that are known to this share.
_KNOWN = 0.2
_MOST_PATHS = 36


@dataclass(kw_only=True)
class ModalIdentifier(Component):
    """A rigid body, as many modes as pay and a dead time, fitted to the frequency response.

    It needs a test with a band of frequencies, such as a chirp, a multisine or a PRBS.
    """

    friction: bool = True
    """Look for dry friction in a single axis, and model the plant behind it."""

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the models, or none if the log shows no frequency response."""
        found = self.fit_response(log)
        return [each for each, _ in found.estimates] if found else []

    def suits(self, log: ScreenedLog) -> bool:
        """Return whether the log is that of an axis that moves freely, or of a structure."""
        return self._axis_in(log)[0] is not None or _has_several_peaks(log.response, log.dt)

    def fit_response(self, log: ScreenedLog) -> ResponseFit | None:
        """Return the log behind any friction, its response, and the models of that."""
        body, friction = self._axis_in(log)
        acting = friction.removed_from(log) if friction else log
        inputs = [each.u for each in acting.recordings]
        plain = measured_response(log.recordings, inputs) if friction else log.response
        if plain is None or plain.values[0].size > _MOST_PATHS:
            return None
        response = _widened(plain, log.response, _FRICTION_ERROR) if friction else plain
        fits = _best_fits(response, log.dt, body, friction)
        if friction and (angle := fits[0].first_mode_against_the_body()):
            is_apart = plain.hertz > _APART * angle / (2 * np.pi * log.dt)
            response = _widened(plain, log.response, np.where(is_apart, *_ERRORS_BEYOND_THE_MOTOR))
            fits = _best_fits(response, log.dt, body, friction)
        ranked = sorted(zip(scores_of(fits), fits, strict=True), key=lambda each: each[0])
        estimates = [(estimate_of(fit, acting, friction), score) for score, fit in ranked]
        return ResponseFit(acting, response, estimates)

    def measure_response(
        self, recordings: Sequence[Recording], moved: int, acting: Sequence[Array] | None
    ) -> MeasuredResponse | None:
        """Return the frequency response, by local fits to the spectra."""
        return estimated_response(recordings, moved, acting)

    def corrected(self, estimate: Estimate, log: ScreenedLog) -> Estimate:
        """Return any identifier's estimate without the resonances that the test cannot show."""
        return within_the_band(estimate, log)

    def doubts_static_gain(self, model: DelayedModel, log: ScreenedLog) -> bool:
        """Return whether the log is mostly resonance, and does not show the model's static gain."""
        return is_hidden_by_ringing(model, log)

    def _axis_in(self, log: ScreenedLog) -> tuple[Kind | None, Friction | None]:
        """Return what the output of a free axis measures, and its friction."""
        look_for = functools.partial(friction_in, log) if self.friction else lambda _: None
        if friction := look_for(False):
            return "position", friction
        body = _starting_line(log.response) if log.response else None
        return body, look_for(True) if body == "speed" else None


def _best_fits(
    response: MeasuredResponse, dt: float, body: Kind | None, friction: Friction | None
) -> list[Fit]:
    """Where the kind of rigid body is not known, the fit decides whether there is one."""
    points = Points(response, dt, friction.corners if friction else None)
    bodies: list[Kind | None] = [body] if body else [None, "position"]
    searches = [best_fits(points, each) for each in bodies]
    return searches[int(np.argmin(scores_of([each[0] for each in searches])))]


def _widened(
    behind: MeasuredResponse, with_friction: MeasuredResponse | None, share: Array | float
) -> MeasuredResponse:
    """Allow for an error in the friction, which repeats and so does not show as noise."""
    if behind.radius is None or with_friction is None:
        return behind
    hertz, before = behind.hertz, with_friction.interpolated(with_friction.values, behind.hertz)
    shares = (share * np.isin(hertz, with_friction.hertz))[:, np.newaxis, np.newaxis]
    radius = np.hypot(behind.radius, shares * np.abs(behind.values - before))
    return dataclasses.replace(behind, radius=radius)


def _has_several_peaks(response: MeasuredResponse | None, dt: float) -> bool:
    """An ARX model does better with several inputs or outputs, or with a test of the whole band."""
    from scipy.signal import find_peaks

    if response is None or response.radius is None or response.values[0].size > 1:
        return False
    if response.band[1] * dt > response.WHOLE_BAND:
        return False
    gain, radius = np.abs(response.values).ravel(), response.radius.ravel()
    is_known = radius < _KNOWN * gain
    return len(find_peaks(np.log(gain[is_known]), prominence=np.log(_PEAK))[0]) > 1


def _starting_line(response: MeasuredResponse) -> Kind | None:
    """A single integrator is an axis only if it also resonates, since a tank's level is none."""
    assert response.radius is not None
    hertz = response.hertz
    count = max(int(np.sum(hertz <= _START * hertz[0])), 4)
    values, radius = (
        x.reshape(len(hertz), -1).T + 1e-300 for x in (response.values, response.radius)
    )
    best = int(np.median(radius / np.abs(values), axis=1).argmin())
    start, weights = values[best, :count], 1 / (0.02 + radius[best] / np.abs(values[best]))[:count]
    slope = np.polyfit(np.log(hertz[:count]), np.log(np.abs(start)), 1, w=weights)[0]
    order = round(-slope)
    # Twice the phase is the same for either sign of the gain.
    phase = np.angle(np.sum(weights * (start / np.abs(start) * 1j**order) ** 2)) / 2
    if order not in (1, 2) or abs(slope + order) > _SLOPE or abs(phase) > _PHASE:
        return None
    line = np.median(np.abs(start) * hertz[:count])
    resonates = np.any((np.abs(values[best]) - radius[best]) * hertz > _PEAK * line)
    return "position" if order == 2 else "speed" if resonates else None
