"""One trial: log an axis, design from the log alone, and judge the design on the true axis."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.servo._axis import ServoAxis
from ddc_plugins.servo._controller import Servo
from ddc_plugins.servo._demands import Demands, Responses
from ddc_plugins.servo._law import feedback_law
from ddc_plugins.servo._running import Running
from ddc_plugins.servo._search import tuned
from ddc_plugins.servo._tuning import Tuning
from framework.arrays import Array
from framework.contracts import Linearisable, supports
from framework.identification import MeasuredResponse
from framework.lti import DelayedModel, FeedbackLoop, FrequencyResponse, nyquist_contour
from framework.reporting import counted
from framework.verdict import fit_controller

# A good design has a true Ms below the first, and at most the second times the yardstick's error
# after a load, which is about 30 % less bandwidth.
GOOD_MS, GOOD_ERROR = 2.0, 3.0
# The load is this share of the torque limit, and acts for so many seconds.
_LOAD, _SECONDS = 0.1, 1.0
# The yardstick may let the steps of the encoder move the torque by this share of its limit.
_NOISE = 0.01
# The axis has settled if the error in the last fifth of that time is within this share of its peak.
_SETTLED = 0.25


@dataclass(frozen=True, kw_only=True)
class Trial:
    """What the design task said of a log, and what became of its controller on the true axis."""

    draw: int
    kind: str
    test: str
    verdict: str = "no_design"
    findings: str = ""
    claimed_ms: float = math.nan
    true_ms: float = math.nan
    """Without the dry friction. It is infinite if that loop is unstable."""
    settles: bool = False
    load_error: float = math.inf
    """The integral of the absolute error after a load, over the yardstick's."""
    move_error: float = math.nan
    """The peak error in the axis's usual move, when only the present set point is known."""
    move_error_with_preview: float = math.nan
    move_error_without_feedforward: float = math.nan
    coverage: float = math.nan
    """The share of the frequencies at which the 95 % band holds the true response."""
    error: str = ""

    @property
    def good(self) -> bool:
        is_sound = self.settles and not self.true_ms >= GOOD_MS and self.load_error < GOOD_ERROR
        return self.verdict in ("no_finding", "doubtful") and is_sound


def trial_on(axis: ServoAxis, controller: framework.Controller) -> Trial:
    """Design this unfitted controller from the axis's log with ``task=design``, and judge it."""
    own, draw = axis.mechanics, axis.draw or 0
    kind = f"{counted(len(own.springs), 'resonance')}, {own.sensor} sensor"
    trial = Trial(draw=draw, kind=kind, test=own.test + (", moving" if own.jog else ", at rest"))
    try:
        task = "design", {"rivals": False}
        report = framework.run(task=task, data=axis.log(draw), controller=controller)
        # An unstable controller may overflow, which is a result and not a fault.
        with np.errstate(all="ignore"):
            return dataclasses.replace(trial, **_claims(report), **_truths(axis, report))
    except framework.Error as error:
        return dataclasses.replace(trial, error=" ".join(str(error).split()))


def true_peak(axis: ServoAxis, controller: Linearisable) -> float:
    """Return Ms on the true model. It is infinite if the loop is unstable."""
    law, model = controller.linearise(), axis.model()
    strictly_proper = DelayedModel.of(dataclasses.replace(law, d=0 * law.d))
    poles = np.append(model.poles, strictly_proper.poles)
    z = nyquist_contour(1 / axis.dt, axis.mechanics.delay, poles, density=200)
    values, characteristic = strictly_proper.response(z)
    feedback = FrequencyResponse(values + law.d, characteristic)
    return float(FeedbackLoop(model.response(z), feedback, z).max_sensitivity)


def yardstick(axis: ServoAxis) -> Tuning:
    """Return the servo that is tuned on the true model, for Ms 1.6 and a shift of 5 %."""
    known = Responses.around(axis.model(), axis.dt, 1 / axis.dt, shift=0.05, sharper=1.0)
    count = math.tau / (axis.counts or math.inf) / (axis.dt if axis.measures == "speed" else 1.0)
    known = dataclasses.replace(known, noise=count / math.sqrt(12))
    demands = Demands(known, 1.6, _NOISE * axis.torque_limit)
    if tuning := tuned(demands, 4, derivative=axis.measures == "position"):
        return tuning
    raise framework.Error("No PID with notches stabilises the true axis, so nothing is judged.")


def _claims(report: framework.Report) -> dict[str, Any]:
    codes = sorted({each.code for each in report.findings if each.severity != "note"})
    verdict = "doubtful" if report.metrics["findings"] else "no_finding"
    peaks = [each.robustness.peak for each in report.evidence.loops if each.robustness]
    return {
        "verdict": verdict if report.metrics["supported"] else "unsupported",
        "findings": " ".join(codes),
        "claimed_ms": max(peaks, default=math.nan),
    }


def _truths(axis: ServoAxis, report: framework.Report) -> dict[str, Any]:
    controller = report.controller
    assert controller is not None
    error, settles = _after_a_load(axis, controller)
    truths = {
        "true_ms": true_peak(axis, controller) if supports(controller, Linearisable) else math.nan,
        # Dry friction may stop a loop that would swing without it.
        "settles": settles and _after_a_load(dataclasses.replace(axis, friction=0), controller)[1],
        "load_error": error / _after_a_load(axis, _Feedback(yardstick(axis)))[0],
        "move_error": _in_a_move(axis, controller, preview=False),
        "move_error_with_preview": _in_a_move(axis, controller, preview=True),
        "coverage": _coverage(axis, report.identification.response),
    }
    if isinstance(controller, Servo) and controller.identification:
        plain = dataclasses.replace(controller, feedforward=False)
        fitted = fit_controller(plain, report.evidence.learned_from, [controller.identification])
        truths["move_error_without_feedforward"] = _in_a_move(axis, fitted.controller, False)
    return truths


def _errors(
    axis: ServoAxis, controller: framework.Controller, set_points: Array, preview: bool
) -> Array:
    rest = np.zeros((1, 1)), np.zeros((1, 1))
    run = framework.run_loop(axis, controller, set_points, history=rest, look_ahead=preview)
    return np.full(len(set_points), np.inf) if run.diverged else np.abs(run.y - run.reference)[:, 0]


def _after_a_load(axis: ServoAxis, controller: framework.Controller) -> tuple[float, bool]:
    loaded = dataclasses.replace(axis, load=_LOAD * axis.torque_limit, load_time=0.0)
    errors = _errors(loaded, controller, np.zeros((round(_SECONDS / axis.dt), 1)), False)
    return float(errors.sum()), bool(errors[-len(errors) // 5 :].max() < _SETTLED * errors.max())


def _in_a_move(axis: ServoAxis, controller: framework.Controller, preview: bool) -> float:
    usual = axis.defaults()
    set_points = usual.reference.generate(round((usual.duration or 0) / axis.dt), 1, axis.dt)
    # The error is so small that the steps of the encoder could hide it.
    return float(_errors(axis.without_noise(), controller, set_points, preview).max())


def _coverage(axis: ServoAxis, measured: MeasuredResponse | None) -> float:
    if measured is None or measured.radius is None:
        return math.nan
    true = axis.model().response(np.exp(2j * np.pi * measured.hertz * axis.dt)).values
    return float(np.mean(np.abs(measured.values - true) <= measured.radius))


class _Feedback:
    """Runs a tuning that comes from no data."""

    def __init__(self, tuning: Tuning) -> None:
        self._law = feedback_law(tuning)

    def fit(self, recording: object) -> Self:
        return self

    def reset(self) -> None:
        self._running = Running(self._law, 0.0, 0.0)

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        return np.array([self._running.wanted(np.asarray(y).item(), [0.0])])
