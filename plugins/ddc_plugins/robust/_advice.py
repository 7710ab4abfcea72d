"""What limits a tuning or keeps it from its target, in words, and what would help."""

import math
from collections.abc import Sequence

from ddc_plugins.robust._requirements import Assessment
from framework import Message, Setting
from framework.tuning import HIGHEST_TARGET

_LIMITS = {
    "sensitivity": Message(Setting("controller", "max_sensitivity")),
    "noise": Message(
        "the sensor noise that ", Setting("controller", "max_input_noise"), " lets through"
    ),
    "excitation": "the test, which shows too little of the plant at higher frequencies",
    "dead time": "a margin for a wrong dead time, which narrows with a higher max_sensitivity",
}
NO_STATIC_GAIN = Message(
    "The plant shows no significant static gain, so offset-free tracking is off: the controller "
    "damps the plant, but cannot hold it at another set point. If damping is the aim, say so with ",
    Setting("controller", "offset_free", False),
    ". Otherwise choose another output, or record longer steps.",
)


def limit_of(assessment: Assessment) -> list[str]:
    """Return a sentence that names the requirements which bind, if any does."""
    usage = assessment.usage
    binding = [
        _LIMITS[name] for name in usage if usage[name] > max(0.9, 0.95 * min(assessment.worst, 1))
    ]
    limits = Message.joined(binding, ", and by ")
    return [Message("Its speed is limited by ", limits, ".")] if binding else []


def missed(assessment: Assessment, target: float, fixed: Sequence[str]) -> str:
    """Return the warning for a tuning that fails. ``fixed`` names the options that the user set."""
    remedy = "Record a longer test with larger steps, so that the plant is better known"
    if fixed:
        options = (Message(Setting("controller", name)) for name in fixed)
        remedy = Message("Leave ", Message.joined(options, " and "), " unset")
    usage, peak = assessment.usage, assessment.max_sensitivity
    if assessment.tightest == "noise":
        return Message(
            f"Sensor noise moves the input {usage['noise']:.2g} times as much as its limit "
            "allows, and no gentler tuning stabilises the plant. ",
            remedy + ", filter the sensor, or raise ",
            Setting("controller", "max_input_noise"),
            ".",
        )
    if assessment.tightest == "excitation":
        cause = "The loop must act at frequencies of which the test shows little. "
    elif math.isinf(peak):
        cause = "No tuning was found that stabilises nine in ten plausible models. "
    elif assessment.reachable > 0.99 * HIGHEST_TARGET:
        cause = "No tuning was found that tolerates a third more or less dead time. "
    else:
        cause = (
            f"No tuning meets the target Ms {target:g} with the plant's uncertainty "
            f"and a wrong dead time. This one has {peak:.3g}. "
        )
        reachable = math.ceil(10 * assessment.reachable) / 10
        remedy += Message(
            ", or accept less robustness with ", Setting("controller", "max_sensitivity", reachable)
        )
    return Message(cause, remedy, ".")
