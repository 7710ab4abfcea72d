"""What speaks against the closed loop, and where in the logged range."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ddc_plugins.checks._bounds import hard_bounds_reached, holding_bounds
from ddc_plugins.checks._remedies import for_more_robustness, has_options
from ddc_plugins.checks._response import on_the_measured_response, remedy_for_the_band
from framework import Finding, Message, Run, Setting
from framework.verdict import Evidence, JudgedLoop, Preview

_HIGHEST_OVERSHOOT = 100.0
# Noise in an input, and its steady distance from its operating point, in its standard deviations.
_NOISY, _FAR = 0.4, 8.0
# A finding names at most so many of the points at which it holds.
_MOST_PLACES = 3

# A rule yields each finding with the channel that it is about, if it is about one.
_Rule = Callable[[JudgedLoop, Evidence], Iterator[tuple[str, Finding]]]


@dataclass
class ControllerWarnings:
    """Whatever the controller warned of while it was fitted."""

    def findings(self, evidence: Evidence) -> list[Finding]:
        return [Finding("controller_warning", each) for each in evidence.warnings]


@dataclass
class Margins:
    """A loop that is unstable or close to it at any operating point, or that amplifies noise."""

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        return _across_the_range(_about_the_margins, evidence)


@dataclass
class Simulation:
    """A simulated loop that does not settle, overshoots much, or fails to solve its program."""

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        return _across_the_range(_about_the_simulation, evidence)


def _across_the_range(rule: _Rule, evidence: Evidence) -> Iterator[Finding]:
    """Yield each finding once, as it is at its worst point. It says where, unless that is all."""
    found: dict[tuple[str, str], list[tuple[JudgedLoop, Finding]]] = {}
    for loop in sorted(evidence.loops, key=lambda each: each.risk, reverse=True):
        for channel, finding in rule(loop, evidence):
            found.setdefault((finding.code, channel), []).append((loop, finding))
    for places in found.values():
        worst = places[0][1]
        if len(places) < len(evidence.loops):
            named = [evidence.place_of(loop.point) for loop, _ in places[:_MOST_PLACES]]
            named += [f"{len(places) - len(named)} more points"] * (len(places) > len(named))
            where = f" That is so at {', and at '.join(named)}."
            worst = dataclasses.replace(worst, text=worst.text + where)
        yield worst


def _about_the_margins(loop: JudgedLoop, evidence: Evidence) -> Iterator[tuple[str, Finding]]:
    if doubt := loop.doubt:
        text, *remedies = _in_words(doubt.code, loop, evidence)
        remedies += for_more_robustness(evidence)
        yield "", Finding(doubt.code, text, "fatal" if doubt.fatal else "doubt", remedies)
    if loop.robustness is None or _is_unstable(loop):
        return
    if not doubt or not doubt.fatal:
        yield from (("", each) for each in on_the_measured_response(loop, evidence))
    noises = zip(evidence.inputs, loop.robustness.input_noise, _spreads(evidence), strict=False)
    for channel, noise, spread in noises:
        if noise > _NOISY * spread:
            text = (
                f"Sensor noise gives '{channel.name}' a standard deviation of {noise:.3g}, which "
                f"would wear the actuator: the whole test had {spread:.3g}."
            )
            yield channel.name, Finding("noisy_input", text, remedies=for_more_robustness(evidence))


def _in_words(code: str, loop: JudgedLoop, evidence: Evidence) -> list[str]:
    """The text for a doubt, and any remedy of its own."""
    if code == "unstable":
        return [
            "The loop is UNSTABLE. Do not deploy it. It fails on the best model of the log, and is "
            f"stable on {100 * loop.held:.0f} % of the plausible ones."
        ]
    if code == "maybe_unstable" or loop.robustness is None:
        how = "is unstable" if loop.robustness else "does not come to rest in a simulation"
        share = f"{100 * (1 - loop.held):.0f} %"
        text = f"The loop {how} on {share} of the models that the log leaves plausible."
        return [text, *["A longer test with larger steps would rule some out."] * (loop.held > 0)]
    if code == "low_margin":
        return [
            f"The loop is close to instability: Ms is {loop.robustness.peak:.3g}, and up to "
            f"{loop.robustness.usual_peak:.3g} on plausible models, where 1.2 to 2 is usual."
        ]
    return [
        "The loop acts at frequencies which the test hardly excited, so its margins rest on the "
        "model's form alone.",
        remedy_for_the_band(loop.robustness, evidence),
    ]


def _about_the_simulation(loop: JudgedLoop, evidence: Evidence) -> Iterator[tuple[str, Finding]]:
    if (preview := loop.preview) is None:
        return
    run = preview.run
    if run.solver_failures:
        yield "", _failed_solves(run, evidence)
    if _is_unstable(loop) or preview.reference.shape not in ("none", "step"):
        return
    for finding in _about_the_end(preview, evidence):
        yield "", finding
    arrives = preview.settles(run) and not preview.stays_far
    response = preview.step_response(run) if arrives else None
    if response and response.overshoot > _HIGHEST_OVERSHOOT:
        text = f"In the simulation an output overshoots its step by {response.overshoot:.0f} %."
        pairing = "With several loops, check that each output has an input that acts on it soon."
        yield "", Finding("overshoot", text, remedies=[pairing, *for_more_robustness(evidence)])
    for channel, u, spread in zip(run.inputs, run.u.T, _spreads(evidence), strict=False):
        if abs(u[-1] - (channel.nominal or 0.0)) > _FAR * spread:
            text = (
                f"In the simulation '{channel.name}' ends at {u[-1]:.4g}, far beyond what the log "
                "covers."
            )
            remedy = _without_integral_action(evidence.controller)
            yield channel.name, Finding("input_beyond_log", text, remedies=[remedy])


def _about_the_end(preview: Preview, evidence: Evidence) -> Iterator[Finding]:
    """Yield why the loop does not arrive at its set point, with any bound that is the cause."""
    run = preview.run
    # A design that only damps is not meant to bring its outputs back.
    held = None if preview.damping or run.diverged else holding_bounds(run, evidence)
    cause = held.text if held else ""
    if not preview.settles(run):
        longer = Setting("duration", value=float(f"{3 * len(run.y) * run.dt:.2g}"))
        # The user's duration is that of the test at the middle.
        if_slow = [Message("If it is only slow, set ", longer, ".")] * (preview.beside is None)
        text = Message.joined(["In the simulation the loop does not settle.", cause])
        remedies = [*if_slow, *(held.remedies if held else for_more_robustness(evidence))]
        yield Finding("does_not_settle", text, remedies=remedies)
    elif preview.stays_far:
        remedy = (
            "Check that the controller has integral action, and that it looks further ahead than "
            "the dead time."
        )
        text = Message.joined(
            ["In the simulation the outputs stay far from their references.", cause]
        )
        yield Finding("far_from_reference", text, remedies=held.remedies if held else [remedy])
    elif held:
        text = Message("In the simulation an output falls short of its set point. ", cause)
        yield dataclasses.replace(held, text=text)


def _failed_solves(run: Run, evidence: Evidence) -> Finding:
    text = f"In the simulation {run.solver_failures} of {len(run.u)} solves failed."
    if reached := hard_bounds_reached(run, evidence):
        soft = Message("Set ", Setting("controller", "y_bounds", "soft"), ", or loosen the bound.")
        text = Message.joined([text, *reached, "A hard bound that cannot be kept is made soft."])
        return Finding("failed_solves", text, remedies=[soft])
    text += " The controller then falls back on its last plan, and soon on its clipped law."
    return Finding("failed_solves", text, remedies=["Try another solver."])


def _without_integral_action(controller: object) -> str:
    if has_options(controller, "offset_free") and vars(controller)["offset_free"] is not False:
        setting = Setting("controller", "offset_free", False)
        return Message("If the plant has little static gain, set ", setting, ".")
    return "If the plant has little static gain, no controller can hold it at another set point."


def _is_unstable(loop: JudgedLoop) -> bool:
    """Nothing else is worth saying of such a loop."""
    return loop.doubt is not None and loop.doubt.code == "unstable"


def _spreads(evidence: Evidence) -> list[float]:
    assert evidence.models is not None
    return list(evidence.models.log.spreads[0])
