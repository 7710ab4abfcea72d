"""What would make a loop more robust. Only options that this controller has are named."""

import dataclasses

from framework import Message, Setting
from framework.contracts import OffersAlternatives, supports
from framework.verdict import Evidence

# A dead time of fewer samples lies well within the usual horizons.
_LONG_DEAD_TIME = 10


def has_options(controller: object, *names: str) -> bool:
    fields = dataclasses.fields(controller) if dataclasses.is_dataclass(controller) else ()
    return set(names) <= {each.name for each in fields if each.init}


def for_more_robustness(evidence: Evidence) -> list[str]:
    controller, models = evidence.controller, evidence.models
    remedies: list[str] = []
    if supports(controller, OffersAlternatives):
        # The most robust one, since a small step may leave another limit the one that binds.
        for options in filter(None, list(controller.alternatives())[:1]):
            settings = (Setting("controller", name, value) for name, value in options.items())
            remedies.append(Message("Ask for more robustness with ", *settings, "."))
        remedies.append("Leave the options that it can tune itself unset.")
        if sum(map(len, evidence.learned_from)) < sum(map(len, evidence.log.recordings)):
            remedies.append(
                Message("Learn from the whole log with ", Setting("task", "refit", True), ".")
            )
        return remedies
    samples = models.time_scales.dead_time - 1 if models else 0
    if models and samples > _LONG_DEAD_TIME and has_options(controller, "past", "future"):
        remedies.append(
            Message(
                f"The plant's apparent dead time is {samples * models.log.dt:.3g} s, or "
                f"{samples:.0f} samples, which ",
                Setting("controller", "past"),
                " and ",
                Setting("controller", "future"),
                " must both exceed.",
            )
        )
    return [
        *remedies,
        "Make the controller more cautious, or name no controller, to get one that is tuned for "
        "robustness.",
    ]
