"""What limits a tuning or keeps it from its target, in words, and what would help."""

import math
from collections.abc import Sequence

from ddc_plugins.robust._requirements import Assessment
from ddc_plugins.robust._targets import HIGHEST_TARGET

_LIMITS = {
    "sensitivity": "controller.max_sensitivity",
    "noise": "the sensor noise that controller.max_input_noise lets through",
    "excitation": "the test, which shows too little of the plant at higher frequencies",
    "dead time": "a margin for a wrong dead time, which narrows with a higher max_sensitivity",
}
NO_STATIC_GAIN = (
    "The plant shows no significant static gain, so offset-free tracking is off: the controller "
    "damps the plant, but cannot hold it at another set point. If damping is the aim, say so with "
    "controller.offset_free=false. Otherwise choose another output, or record longer steps."
)


def limit_of(assessment: Assessment) -> list[str]:
    """Return a sentence that names the requirements which bind, if any does."""
    usage = assessment.usage
    binding = [
        _LIMITS[name] for name in usage if usage[name] > max(0.9, 0.95 * min(assessment.worst, 1))
    ]
    return [f"Its speed is limited by {', and by '.join(binding)}."] if binding else []


def missed(assessment: Assessment, target: float, fixed: Sequence[str]) -> str:
    """Return the warning for a tuning that fails. ``fixed`` names the options that the user set."""
    remedy = "Record a longer test with larger steps, so that the plant is better known"
    if fixed:
        remedy = f"Leave {' and '.join(f'controller.{name}' for name in fixed)} unset"
    usage, peak = assessment.usage, assessment.max_sensitivity
    if assessment.tightest == "noise":
        return (
            f"Sensor noise moves the input {usage['noise']:.2g} times as much as its limit "
            f"allows, and no gentler tuning stabilises the plant. {remedy}, filter the sensor, or "
            "raise controller.max_input_noise."
        )
    if assessment.tightest == "excitation":
        return f"The loop must act at frequencies of which the test shows little. {remedy}."
    if math.isinf(peak):
        return f"No tuning was found that stabilises nine in ten plausible models. {remedy}."
    if assessment.reachable > 0.99 * HIGHEST_TARGET:
        return f"No tuning was found that tolerates a third more or less dead time. {remedy}."
    return (
        f"No tuning meets the target Ms {target:g} with the plant's uncertainty "
        f"and a wrong dead time. This one has {peak:.3g}. {remedy}, or accept less robustness "
        f"with controller.max_sensitivity={math.ceil(10 * assessment.reachable) / 10:g}."
    )
