"""controller=servo: a PID with notches and a low-pass, tuned on the measured response."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.servo import _law
from ddc_plugins.servo._demands import AMPLIFICATION, Demands, Responses
from ddc_plugins.servo._report import Outcome, report_of
from ddc_plugins.servo._running import Running
from ddc_plugins.servo._search import tuned
from ddc_plugins.servo._tuning import LowPass, Notch, Tuning
from framework import Message, Setting
from framework.arrays import Array, as_bounds, as_reference, as_sample
from framework.deployment import ExplicitLaw, PidLoop, ServoLaw, Wiring, as_history
from framework.identification import Identification
from framework.lti import FrequencyResponse, LinearModel, Margins, TransferFunction
from framework.options import Finite, NonNegative, Positive
from framework.supervision import bounded
from framework.tuning import (
    LoopData,
    LoopDesign,
    MaxSensitivity,
    SingleLoopController,
    alternatives,
    usual_noise_limit,
)

_PLAUSIBLE_MODELS = 30
_GIVEN = ("position_gain", "integral_time", "low_pass", "notches")
_AS_MATRICES = (
    "As matrices, the law has no feedforward and does not brake early, and its derivative acts on "
    "the measurement alone. So it lags behind a set point that moves."
)


class _ServoData(LoopData):
    """The margins come from the law's matrices. Its polynomials lack the digits near z = 1."""

    tuning: Tuning

    def margins(self, controller: TransferFunction | LinearModel) -> Margins:
        feedback = _law.linear_part(_law.feedback_law(self.tuning), 1, 1)[0]
        return super().margins(LinearModel(*feedback[:4]))


@dataclass(kw_only=True)
class Servo(SingleLoopController):
    """A PID with notches, a low-pass and feedforward, tuned on the measured frequency response.

    It has the most integral action for which the peaks of the sensitivity and the complementary
    sensitivity stay within ``max_sensitivity``: on the measured response, on nine in ten plausible
    models, and with resonances that have moved and are sharper. The PID's zeros are real, so it is
    also a position loop around a velocity PI.

    Example:
        >>> from ddc_plugins.servo import ServoAxis
        >>> given = Servo(position_gain=50, velocity_gain=0.1, integral_time=0.04)
        >>> given.fit(ServoAxis().log()).servo_law().kc
        5.0
    """

    max_sensitivity: MaxSensitivity = 1.6
    """The peak sensitivity Ms to tune for. 1.3 is very robust, and 2 is fast."""
    max_input_noise: Positive | None = None
    """Limit on the input's standard deviation due to sensor noise. Unset: the least of a tenth of
    the test signal's amplitude, 1.5 % of the input's range, and 50 times what Kc alone passes."""
    resonance_shift: Annotated[float, Field(ge=0, le=30)] = 5.0
    """How far each resonance may move up or down, in % of its frequency."""
    resonance_peak: Annotated[float, Field(ge=1, le=100)] = 2.0
    """How many times as high as it looked a resonance may be. Dry friction damps it in a test."""
    max_notches: Annotated[int, Field(ge=0, le=8)] = 4
    """The most notches. Each must raise the integral action by 15 %."""
    feedforward: bool = True
    """Add the input that the inertia and the viscous and dry friction need to follow the set point.
    It takes a plant that acts as an inertia below the crossover."""
    friction: NonNegative | None = None
    """The dry friction to feed forward, in units of u. Unset: as identified. If the axis ran one
    way in the test, a small steady input against the motion counts as friction."""
    velocity_gain: Finite | None = None
    """Set this and `integral_time` to judge gains of your own, in place of a tuning. It is the gain
    of the velocity PI, in units of u per unit of velocity."""
    integral_time: Positive | None = None
    """With gains of your own: the velocity PI's integral time in seconds."""
    position_gain: Positive | None = None
    """With gains of your own: the position loop's gain in 1/s. Unset: the PI acts on the output."""
    low_pass: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    """With gains of your own: the second-order low-pass, as `[hertz,damping]`."""
    notches: list[Annotated[list[Positive], Field(min_length=3, max_length=3)]] = field(
        default_factory=list
    )
    """With gains of your own: `[[hertz,width,depth],...]`, with widths in Hz and depths in dB."""
    identifier: str | framework.Identifier = "auto"
    """The method that identifies the model and its uncertainty."""

    home_plant: ClassVar[str] = "servo_axis"

    def __post_init__(self) -> None:
        super().__post_init__()
        is_given = self.velocity_gain is not None or any(getattr(self, name) for name in _GIVEN)
        if is_given and not (self.velocity_gain and self.integral_time):
            raise framework.Error(
                "Gains of your own need an integral_time, and a velocity_gain that is not zero."
            )
        self.identification: Identification | None = None
        """The models that it was tuned for. A controller that was loaded from a file has none."""
        self._known: Sequence[Identification] = ()
        self._outcome: Outcome | None = None
        self._running: Running | None = None

    def reuse_models(self, known: Sequence[Identification]) -> None:
        """Spare ``fit`` the identification if one of these is of the same data."""
        self._known = known

    def select_loop(
        self, recordings: Sequence[framework.Recording], input_: int, output: int
    ) -> LoopData:
        self._data = _ServoData(
            recordings, input_, output, identifier=self.identifier, known=self._known
        )
        return self._data

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """Identify the loop, tune it, and add the feedforward of its rigid body."""
        recordings, self._running = framework.as_recordings(recording), None
        super().fit(recordings)
        data, outcome = self._data, self._outcome
        assert outcome is not None
        u_op, y_op = data.operating_point()
        law = self._law_for(outcome, data)
        feedback, from_set_point = _law.linear_part(law, len(u_op), len(y_op))
        self.set_law(feedback, u_op, y_op, Wiring.of(recordings[0]), from_set_point, recordings)
        self._run(outcome.tuning, law)
        return self

    def tune(self, data: LoopData) -> LoopDesign:
        found = self.identification = data.identification
        body, demands = found.rigid_body, self._demands(data)
        if self.velocity_gain and self.integral_time:
            tuning = self._own_tuning(self.velocity_gain, self.integral_time, data.dt)
        elif not (body or demands.responses.is_strongest_at_rest or _can_be_held(found)):
            raise framework.Error(
                "The plant shows no significant static gain, so a servo's integral action would "
                "drive the input to a bound. Choose another output, or test at lower frequencies."
            )
        elif best := tuned(demands, self.max_notches, not (body and body.measures_speed)):
            tuning = best
        else:
            raise framework.Error(
                "No PID with notches was found that stabilises the plant. Record a longer and "
                + Message("larger test, or try ", Setting("controller", value="robust_mpc"), ".")
            )
        self._outcome = Outcome(found, demands, tuning, is_tuned=not self.velocity_gain)
        self._data.tuning = tuning
        return LoopDesign(tuning.transfer_function(), data.dt)

    def concerns(self, design: LoopDesign) -> list[str]:
        """Return a warning if the loop is doubtful, or the tuning misses its demands by much."""
        return [*super().concerns(design), *(self._outcome.misses() if self._outcome else ())]

    def alternatives(self) -> list[dict[str, Any]]:
        """Return the options of more robust and of faster designs."""
        if (outcome := self._outcome) is None or not outcome.is_tuned:
            return []
        limit = np.array([outcome.demands.max_input_noise])
        return alternatives(self.max_sensitivity, limit, outcome.assessment.usage["noise"])

    def fit_report(self) -> framework.Report:
        """Return the gains in each form, the margins, the error of a move, and the open loop."""
        law, notes = self.servo_law(), list(self._feedforward_notes())
        return report_of(self._tuning, law, self.margins, self._outcome, notes)

    def servo_law(self) -> ServoLaw:
        """Return the gains, the filters and the feedforward."""
        return self._started().law

    def sections(self) -> Array:
        """Return the feedback from r - y to u as rows for ``scipy.signal.sosfilt``."""
        self._started()
        return self._tuning.biquads()

    def pid_loops(self) -> list[PidLoop]:
        """Return nothing: a plain PID lacks the filters and the feedforward."""
        return []

    def explicit_law(self) -> ExplicitLaw:
        """Return the feedback alone as matrices."""
        return dataclasses.replace(super().explicit_law(), caveat=_AS_MATRICES)

    @property
    def preview(self) -> int:
        """The rows of the reference with which the feedforward makes up for the plant's lag."""
        return self._running.law.lead + 1 if self._running and self._running.law.lead else 0

    def reset(self) -> None:
        """Start again at the operating point's input, wherever the first reading finds the axis."""
        super().reset()
        if self._running:
            self._rest_at(self._running.law, self._point[0], self._point[1], is_measured=False)

    def start(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start again as if the plant had rested at the last of these rows, which is k-1."""
        law, (inputs, outputs) = self.servo_law(), map(len, self._point)
        y, u = np.split(as_history(u_past, y_past, inputs, outputs)[-1], [outputs])
        self._rest_at(law, u, y, is_measured=True)
        self.reset_status(y)

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """Return u(k) from y(k). ``reference`` is r(k), or the rows r(k), r(k+1), ..."""
        if disturbance is not None:
            self.refuse_disturbance()
        running, supervisor, (u_op, y_op) = self._started(), self.supervisor, self._point
        self.adopt_assignments()
        law, given = running.law, as_sample(y, "y", len(y_op), finite=False)
        rows = y_op[None] if reference is None else bounded(as_reference(reference, len(y_op)))
        measured = supervisor.screened(given, None if reference is None else rows[0])
        self.note_step(measured is not given and bool(np.isnan(measured).any()))
        reading: float | None = measured.item(law.output)
        if math.isnan(measured.item(law.output)):
            reading = None if self.hold_when_lost else running.last_y
        wanted = running.wanted(reading, rows[: law.lead + 1, law.output].tolist())
        move = u_op.tolist()
        move[law.input] = wanted
        u = self.limited(self.recent_inputs[2] if reading is None else move)
        if reading is not None:
            running.tracked = wanted
            running.track(u[law.input] - wanted)
        return np.array(u)

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        running = self._started()
        running.track(self.note_applied(u).item(running.law.input))

    def release(self, inputs: Array) -> None:
        running = self._started()
        if inputs[running.law.input]:
            running.resume(self.recent_inputs[2][running.law.input])

    def get_state(self) -> dict[str, Array]:
        running = self._started()
        return super().get_state() | {
            "servo.tuning": self._tuning.as_array(),
            "servo.law": _law.as_array(running.law),
            "servo.state": running.as_array(),
            "servo.input": np.array(self.recent_inputs[2]),
            "servo.tracked": np.array(running.tracked),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._running = None
        super().set_state(state)
        tuning = Tuning.from_array(state["servo.tuning"])
        self._run(tuning, _law.from_array(tuning, state["servo.law"]))
        running, u = self._started(), state["servo.input"]
        running.restore(state["servo.state"])
        running.tracked = float(state.get("servo.tracked", u[running.law.input]))
        self.start_limits(state.get("recent_inputs", u))

    def _started(self) -> Running:
        if self._running is None:
            raise framework.Error("The controller 'servo' has no law yet. Call its fit first.")
        return self._running

    def _run(self, tuning: Tuning, law: ServoLaw) -> None:
        linear, self._tuning = self.explicit_law(), tuning
        self._point = linear.u_op, linear.y_op
        self._rest_at(law, linear.u_op, linear.y_op, is_measured=False)

    def _rest_at(self, law: ServoLaw, u: Array, y: Array, is_measured: bool) -> None:
        self.start_limits(u)
        self._running = Running(law, u.item(law.input), y.item(law.output), is_measured)

    def _law_for(self, outcome: Outcome, data: LoopData) -> ServoLaw:
        law = _law.feedback_law(outcome.tuning, data.input, data.output)
        found, model, crossover = outcome.found, outcome.model, outcome.crossover
        if (body := found.rigid_body or _law.inertia_of(model, data.dt, crossover)) is None:
            return law
        low, high = self._bounds_on(data)
        law = _law.with_braking(law, body, min(high - body.offset, body.offset - low))
        if not self.feedforward:
            return law
        friction = body.friction or _law.drag_of(found)
        if self.friction is not None:
            friction = math.copysign(self.friction, body.inertia)
        return _law.with_feedforward(law, body._replace(friction=friction), model, crossover)

    def _feedforward_notes(self) -> Iterator[str]:
        law, option = self.servo_law(), Setting("controller", "friction")
        if self.feedforward and not law.inertia:
            yield "There is no feedforward: the plant does not act as an inertia."
        elif not self.feedforward or self.friction is not None:
            return
        elif not law.friction:
            yield Message("The data show no dry friction. If you know it, set ", option, ".")
        elif self.identification and _law.drag_of(self.identification):
            yield Message(
                "The axis ran one way in the test, so the input that it took to do so counts as "
                "dry friction. If that is a load, set ",
                option,
                ".",
            )

    def _bounds_on(self, data: LoopData) -> tuple[float, float]:
        low, high = as_bounds(self.u_min, self.u_max, "u", len(data.recordings[0].inputs))
        return low.item(data.input), high.item(data.input)

    def _demands(self, data: LoopData) -> Demands:
        found = data.identification
        model, slowest = found.model.first_inputs(1), float(found.time_scales.duration.max())
        changes = self.resonance_shift / 100, self.resonance_peak
        known = Responses.around(model, data.dt, slowest, *changes, found)
        plausible = found.plausible_models(_PLAUSIBLE_MODELS)
        known = dataclasses.replace(
            known,
            plausible=FrequencyResponse.stacked(
                e.first_inputs(1).response(known.z) for e in plausible
            ),
            errors=found.unexcited_error(known.z)[:, 0, 0],
            noise=found.sensor_noise.item(),
        )
        usual = usual_noise_limit(found, *np.reshape(self._bounds_on(data), (2, 1))).item()
        return Demands(
            known,
            self.max_sensitivity,
            self.max_input_noise or usual,
            math.inf if self.max_input_noise and known.noise else AMPLIFICATION,
            # An unstable pole forces Mt up, and holding it down would leave no integral action.
            complementary=bool(np.abs(model.poles).max() < 1 + 1 / found.log.samples),
        )

    def _own_tuning(self, velocity_gain: float, integral_time: float, dt: float) -> Tuning:
        low_pass = LowPass(*self.low_pass) if self.low_pass else None
        notches = [Notch(*each) for each in self.notches]
        for each in filter(None, [low_pass, *notches]):
            if each.hertz * dt >= 0.5:
                raise framework.Error(
                    f"A filter at {each.hertz:g} Hz must lie below half the sampling frequency, "
                    f"which is {0.5 / dt:g} Hz."
                )
        gains = self.position_gain, velocity_gain, integral_time
        return Tuning.of_cascade(*gains, low_pass, notches, dt)


def _can_be_held(found: Identification) -> bool:
    return bool(np.abs(found.model.poles).max() >= 1) or found.has_static_gain()
