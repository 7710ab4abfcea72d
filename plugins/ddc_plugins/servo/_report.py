"""A servo's gains in each form, its margins, and what limits it."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.servo._demands import Assessment, Demands
from ddc_plugins.servo._figures import draw_move, draw_open_loop
from ddc_plugins.servo._move import Move, move_on
from ddc_plugins.servo._tuning import Tuning
from framework import Message, Setting
from framework.deployment import ServoLaw
from framework.identification import Identification
from framework.lti import DelayedModel, FeedbackLoop, Margins
from framework.reporting import aligned, listed

# A demand limits the speed from this share of its allowance on, and is missed from the second.
_BINDING, _MISSED = 0.95, 1.2
_TARGET, _NOISE = Setting("controller", "max_sensitivity"), Setting("controller", "max_input_noise")
_LIMITS = {
    "sensitivity": Message(_TARGET),
    "noise": Message("the sensor noise that ", _NOISE, " lets through"),
    "amplification": Message("its gain for noise, which is capped while ", _NOISE, " is unset"),
    "excitation": "the test, which shows too little of the plant at some frequencies",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What ``fit`` found besides the law. A saved controller does not keep it."""

    found: Identification
    demands: Demands
    tuning: Tuning
    is_tuned: bool

    @property
    def model(self) -> DelayedModel:
        return self.found.model.first_inputs(1)

    @functools.cached_property
    def assessment(self) -> Assessment:
        return self.demands.assess(self.tuning)

    @functools.cached_property
    def loop(self) -> FeedbackLoop:
        """On the measured response."""
        known = self.demands.responses
        return FeedbackLoop(known.measured, self.tuning.feedback(known.z), known.z)

    @functools.cached_property
    def crossover(self) -> float:
        """The angle per sample at which the loop's gain first falls below 1."""
        gain = np.log(np.abs(self.loop.plant.values * self.loop.controller.values).ravel() + 1e-300)
        at = max(int(np.argmax(gain < 0)), 2)
        angles = np.log(self.demands.responses.angles[[at, at - 1]])
        return float(np.exp(np.interp(0.0, gain[[at, at - 1]], angles)))

    def misses(self) -> Iterator[str]:
        """Yield a warning if the loop oversteps a demand by much."""
        usage, peak = self.assessment
        if not self.is_tuned or self.assessment.worst <= _MISSED:
            return
        if usage["sensitivity"] > _MISSED:
            reached = f"This one has {peak:.3g}" if peak < math.inf else "This one may be unstable"
            yield Message(
                f"No tuning was found that meets Ms {self.demands.max_sensitivity:g} with the "
                f"plant's uncertainty and with its resonances moved and sharpened. {reached}. "
                "Record a longer and larger test, or lower ",
                Setting("controller", "resonance_shift"),
                ".",
            )
        else:
            limit = _LIMITS[max(usage, key=usage.__getitem__)]
            yield Message("No stable tuning was found that keeps to the limit set by ", limit, ".")

    def notes(self) -> Iterator[str]:
        usage, peak = self.assessment
        yield (
            "With the resonances moved and sharpened, and on nine in ten plausible models, "
            + (f"the peaks stay within {peak:.2f}." if peak < math.inf else "it may be unstable.")
        )
        if not self.is_tuned:
            yield "These gains were given, and not tuned."
        elif binding := [_LIMITS[name] for name in usage if usage[name] > _BINDING]:
            yield Message("Its speed is limited by ", Message.joined(binding, ", and by "), ".")


def report_of(
    tuning: Tuning,
    law: ServoLaw,
    margins: Margins | None,
    outcome: Outcome | None,
    on_feedforward: Sequence[str],
) -> framework.Report:
    metrics = _gain_metrics(tuning, law)
    report = framework.Report(metrics=metrics, tables={"sections": _section_table(tuning)})
    lines = [f"Gains, for a sample time dt of {tuning.dt:g} s", *_gain_lines(tuning, law)]
    if law.inertia:
        lines += ["", "Feedforward of the set point's motion", *_feedforward_lines(law)]
    lines += listed(on_feedforward)
    rows = [[f"{number:.12g}" for number in row] for row in np.delete(tuning.biquads(), 3, axis=1)]
    lines += ["", "The feedback as biquads (b0 + b1 q^-1 + b2 q^-2) / (1 + a1 q^-1 + a2 q^-2)"]
    lines += aligned([["b0", "b1", "b2", "a1", "a2"], *rows])
    if margins:
        for name in ("confidence", "modulus", "modulus_low", "gain", "phase"):
            metrics[f"margin/{name}"] = getattr(margins, name)
        lines += ["", "Estimated from the data alone", *listed(_margin_notes(margins))]
    if outcome:
        metrics["crossover"] = hertz = outcome.crossover / math.tau / tuning.dt
        metrics["varied_peak"] = outcome.assessment.peak
        crossover = f"On the measured response, the loop crosses over at {hertz:.3g} Hz."
        lines += listed([crossover, *outcome.notes()])
        draw = functools.partial(draw_open_loop, outcome.demands, tuning, outcome.found.response)
        report.figures = {"open_loop": draw}
        if law.inertia and outcome.loop.stable:
            move = move_on(outcome.found, law, outcome.crossover)
            metrics |= {f"move/{name}": peak for name, peak in move.peaks.items()}
            lines += ["", *_move_lines(move)]
            report.figures = {**report.figures, "move": functools.partial(draw_move, move)}
    report.summary = lines
    return report


def _gain_metrics(tuning: Tuning, law: ServoLaw) -> dict[str, float]:
    gains = dict(zip(("kp", "ki", "kd"), tuning.parallel, strict=True))
    gains |= {"velocity_gain": tuning.velocity_gain, "integral_time": tuning.ti}
    gains |= {"position_gain": tuning.position_gain} if tuning.position_gain else {}
    metrics = {f"gains/{name}": value for name, value in gains.items()}
    metrics["notches"] = len(tuning.notches)
    for name in ("inertia", "viscous", "friction") if law.inertia else ():
        metrics[f"feedforward/{name}"] = getattr(law, name)
    return metrics


def _section_table(tuning: Tuning) -> dict[str, list[float]]:
    return dict(zip(("b0", "b1", "b2", "a0", "a1", "a2"), tuning.biquads().T.tolist(), strict=True))


def _gain_lines(tuning: Tuning, law: ServoLaw) -> list[str]:
    kp, ki, kd = tuning.parallel
    pi = f"gain {tuning.velocity_gain:.6g}", f"integral time {tuning.ti:.6g} s"
    rows = [["PI", *pi, ""]]
    notes = ["The law is u = gain (1 + 1 / (integral time s)) F (r - y), where F is the filters."]
    if gain := tuning.position_gain:
        rows = [["Position loop", f"gain {gain:.6g} 1/s", "", ""], ["Velocity PI", *pi, ""]]
        notes = [
            "The velocity PI acts on position gain (r - y) + s r - s y, so a drive's velocity "
            "feedforward must be at 100 %. The filters are in series with it.",
            "The two PIDs are the same law, on r - y and with the same filters in series.",
        ]
    rows += [
        ["Parallel PID", f"Kp {kp:.6g}", f"Ki {ki:.6g} 1/s", f"Kd {kd:.6g} s"],
        ["Standard (ISA) PID", f"Kp {kp:.6g}", f"Ti {kp / ki:.6g} s", f"Td {kd / kp:.6g} s"],
    ]
    if low_pass := tuning.low_pass:
        rows += [["Low-pass", f"{low_pass.hertz:g} Hz", f"damping {low_pass.damping:g}", ""]]
    for i, (hertz, width, depth) in enumerate(tuning.notches, 1):
        rows += [[f"Notch {i}", f"{hertz:g} Hz", f"width {width:g} Hz", f"depth {depth:g} dB"]]
    notes.append(
        "s is the backward difference. The filters are of second order, by Tustin's rule with "
        "prewarping. A notch's poles have the damping ratio width / (2 frequency)."
    )
    if law.linear_range < math.inf:
        notes.append(
            f"From an error of {law.linear_range:.3g} on, the position loop asks for no more speed "
            "than the axis can brake from."
        )
    return [*aligned(rows, header=False), *listed(notes)]


def _feedforward_lines(law: ServoLaw) -> list[str]:
    hertz = math.atan(law.smoothing.tangent) / (math.pi * law.dt)
    rows = [
        ["Acceleration (inertia)", f"{law.inertia:g}"],
        ["Velocity (viscous friction)", f"{law.viscous:g}"],
        ["Sign of the velocity (dry friction)", f"{law.friction:g}"],
    ]
    note = (
        f"It is smoothed from {hertz:.3g} Hz on. It reads the set point {law.lead} samples ahead "
        "where that is known, and is extrapolated otherwise."
    )
    return [*aligned(rows, header=False), *listed([note])]


def _margin_notes(margins: Margins) -> Iterator[str]:
    if margins.stable:
        yield (
            f"Stable, with Ms {1 / margins.modulus:.2f}, gain margin {margins.gain:.3g} and phase "
            f"margin {margins.phase:.0f} degrees."
        )
    if margins.doubt:
        yield f"DOUBTFUL: {margins.doubt}."


def _move_lines(move: Move) -> list[str]:
    rows = [[name.replace("_", " "), f"{peak:.3g}"] for name, peak in move.peaks.items()]
    return [
        f"The peak error in a jerk-limited move of {move.set_points[-1]:.3g} within "
        f"{move.seconds:.3g} s, on the linear model",
        *aligned(rows, header=False),
    ]
