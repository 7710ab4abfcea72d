"""The PI and the PID that stand beside the design of a single loop, and what it gains over them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from framework._components.defaults import usable_suggestions
from framework._components.description import NAME
from framework._components.protocols import Controller
from framework._errors import Error
from framework._registry.components import create, installed, label_of, lookup
from framework._tasks.design.judged import Judge, Judged
from framework._tasks.design.loop_findings import HIGHEST_PEAK, SURELY_HELD
from framework.reporting import listed
from framework.tuning._comparison import comparison_lines, performance_metrics
from framework.tuning._gain_forms import gain_metrics
from framework.tuning._performance import Transient
from framework.tuning._single_loop import gains_with_notes, spans_of

# A rival is held to the same demands as the design, where both have these options.
_SHARED = ("u_min", "u_max", "u_span", "y_span", "max_sensitivity", "max_input_noise", "identifier")
# Errors within this factor count as the same.
_ALIKE = 1.05


@dataclass(frozen=True)
class Rivals:
    judged: Mapping[str, Judged]
    words: Mapping[str, str]
    """By name, the words of the command that choose each."""
    notes: Sequence[str] = ()


def rivals_of(
    controller: Controller, described: Mapping[str, Mapping[str, Any]], judge: Judge
) -> Rivals:
    """``described`` holds the name and the options of each, by what the report calls it."""
    judged, words = {}, {}
    refused: dict[str, list[str]] = {}
    shared = {name: _single(getattr(controller, name, None)) for name in _SHARED}
    given = {key: value for key, value in shared.items() if value is not None}
    for label, description in described.items() if judge.tests.is_single else ():
        name, options = description[NAME], {k: v for k, v in description.items() if k != NAME}
        if name not in installed()["controller"] or name == label_of("controller", controller):
            continue
        try:
            usable = usable_suggestions(lookup("controller", name), given)
            judged[label] = judge.fitted(create("controller", name, **usable | options))
        except Error as error:
            refused.setdefault(str(error), []).append(label)
        words[label] = " ".join(
            [f"controller={name}", *(f"controller.{k}={v}" for k, v in options.items())]
        )
    notes = [
        f"There is no {' or '.join(each)} to compare with. {why}" for why, each in refused.items()
    ]
    return Rivals(judged, words, notes)


def rival_metrics(rivals: Mapping[str, Judged]) -> dict[str, float]:
    metrics: dict[str, float] = {}
    for name, each in rivals.items():
        own = performance_metrics(each.performance) if each.performance else {}
        if each.pid and each.gains:
            own |= gain_metrics(each.gains, spans_of(each.pid))
        metrics |= {f"compared/{name}/{key}": value for key, value in own.items()}
    return metrics


def gain_sections(rivals: Mapping[str, Judged], words: Mapping[str, str]) -> Iterator[list[str]]:
    """The gains of each rival. One that only repeats an earlier one has just its notes."""
    for name, each in rivals.items():
        heading = f"A {name} for the same loop, from {words[name]}"
        if each.pid and name in distinct(rivals):
            yield [heading, *gains_with_notes(each.pid), *listed(cautions(each))]
        elif each.pid:
            yield [heading, *listed(each.pid.tuning_notes()[:1])]


def side_by_side(own: Judged, rivals: Mapping[str, Judged], judge: Judge) -> list[str]:
    """A table of margins and errors, and what the design gains over each rival."""
    label, others = label_of("controller", own.controller), distinct(rivals)
    everyone = {label: own, **others}
    results = {name: each.performance for name, each in everyone.items() if each.performance}
    gains = {name: each.gains for name, each in everyone.items() if each.gains}
    notes = [text for name, each in others.items() if (text := _gained(label, own, name, each))]
    if judge.tests.is_single:
        notes.append("IAE is the integral of the absolute error over time in seconds.")
    return [*comparison_lines(results, gains, judge.tests.found), *listed(notes)] if results else []


def distinct(lineup: Mapping[str, Judged]) -> dict[str, Judged]:
    """Leave out a PID that came out as the PI."""
    kept: dict[str, Judged] = {}
    for name, each in lineup.items():
        if each.gains is None or all(each.gains != other.gains for other in kept.values()):
            kept[name] = each
    return kept


def _single(value: object) -> object:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def cautions(rival: Judged) -> Iterator[str]:
    yield from rival.doubts
    robustness = rival.robustness
    if robustness and (robustness.held < SURELY_HELD or robustness.peak > HIGHEST_PEAK):
        yield (
            "Do not deploy this controller without a verdict of its own. On the models of the "
            f"whole log its Ms is {robustness.peak:.3g}, and the loop is stable on "
            f"{100 * robustness.held:.0f} %."
        )


def _gained(label: str, own: Judged, name: str, rival: Judged) -> str | None:
    if own.performance is None or rival.performance is None:
        return None
    pairs = {
        "a load step": (own.performance.load, rival.performance.load),
        "a set point step": (own.performance.set_point, rival.performance.set_point),
    }
    parts = [
        f"{_change(a, b)} after {what}" for what, (a, b) in pairs.items() if a and b and b.peak
    ]
    return f"Against the {name}, {label} has {' and '.join(parts)}." if parts else None


def _change(own: Transient, other: Transient) -> str:
    if math.isinf(own.integral) or math.isinf(other.integral):
        return "a steady-state offset" if math.isinf(own.integral) else "no steady-state offset"
    ratio = own.integral / other.integral
    if 1 / _ALIKE < ratio < _ALIKE:
        return "about the same error"
    if ratio > 2:
        return f"{ratio:.3g} times the error"
    return f"{100 * abs(1 - ratio):.0f} % {'less' if ratio < 1 else 'more'} error"
