"""The page's gains, margins and responses, for more robust and for faster designs too."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from framework._components.capabilities import supports
from framework._components.extras import OffersAlternatives
from framework._errors import Error
from framework._experiment.report import fit_report_of
from framework._messages import Message, Setting
from framework._page.layout import Section, Slider, Stop
from framework._registry.components import label_of, name_of
from framework.reporting import listed, progress
from framework.tuning._response_figures import draw_step_test, shown_samples
from framework.verdict._fitting import fit_controller
from framework.verdict._judge import Judge, Judged
from framework.verdict._report.comparison import (
    cautions,
    closing_notes,
    distinct,
    gain_sections,
    gains_of,
    options_set,
    side_by_side,
    tuning_notes,
)
from framework.verdict._report.contents import Contents
from framework.verdict._report.lines import joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With more paths from an input to an output, tuning again would take minutes.
_MOST_PATHS = 9
# The charts are at most this many times as long as the design that was made needs.
_LONGEST_CHART = 2.0
_CHARTS = {"The response to a load step": False, "The response to a set point step": True}


class _Variant(NamedTuple):
    judged: Judged
    options: Mapping[str, Any]


def designs(contents: Contents, with_slider: bool) -> Sequence[Section | Slider]:
    """Return a slider, or the sections of the design alone if it has no alternatives."""
    label, judge = label_of("controller", contents.controller), contents.judge
    made = {label: contents.design, **contents.rivals.judged}
    paths = len(judge.tests.load) * len(judge.tests.set_point)
    with_slider &= paths <= _MOST_PATHS
    ladders = {name: _ladder(each, judge) if with_slider else {} for name, each in made.items()}
    places = sorted({0, *(place for each in ladders.values() for place in each)})
    variants = [
        {name: ladders[name].get(place, _Variant(each, {})) for name, each in made.items()}
        for place in places
    ]
    lineups = [{name: each.judged for name, each in variant.items()} for variant in variants]
    charts = _charts(lineups, places.index(0), judge)
    sections = [_sections(*each, contents) for each in zip(lineups, charts, strict=True)]
    if len(places) == 1:
        return sections[0]
    options = [{k: _settings(v) for k, v in each.items() if v.options} for each in variants]
    return [Slider(list(map(Stop, options, sections)), places.index(0))]


def _ladder(made: Judged, judge: Judge) -> dict[int, _Variant]:
    """The controller's alternatives, by how many places faster than it they are."""
    controller: Any = made.controller
    choices = list(controller.alternatives()) if supports(controller, OffersAlternatives) else []
    if {} not in choices:
        return {}
    names = (name for each in choices for name in each)
    present = {name: value for name in names if (value := getattr(controller, name)) is not None}
    ladder = {0: _Variant(made, present)}
    for place, options in enumerate(
        progress(choices, "Tuning for the slider", "designs"), -choices.index({})
    ):
        with contextlib.suppress(Error):
            if options:
                other = dataclasses.replace(controller, **options)
                fitted = fit_controller(other, judge.learned_from, made.fitted.known)
                ladder[place] = _Variant(judge.judged(fitted, simulate=False), options)
    return ladder


def _settings(variant: _Variant) -> Message:
    """All of them, since a rival lacks some options of the design, and shares others."""
    controller = variant.judged.controller
    chosen = {"": name_of("controller", controller), **options_set(controller), **variant.options}
    return Message(*(Setting("controller", k, v) for k, v in chosen.items() if k or v))


def _sections(
    lineup: Mapping[str, Judged], charts: Mapping[str, Figure], contents: Contents
) -> list[Section]:
    (label, own), *others = lineup.items()
    rivals = dict(others)
    if own.pid_loops:
        described = [f"The gains of {label}, for a sample time of {contents.channels.dt:g} s"]
        described += [*gains_of(own, contents.channels), *listed(tuning_notes(own))]
    else:
        described = list(fit_report_of(own.controller).summary)
    described = described or [f"The controller {label} has no gains to show."]
    doubts = listed(cautions(own) if own is not contents.design else ())
    gains = [[*described, *doubts], *gain_sections(rivals, contents)]
    compared = side_by_side(own, rivals, contents.judge)
    caveat = "These hold on the models of the whole log, while no constraint is active."
    return [
        Section("The controller and its gains", joined([*gains, closing_notes(contents)])),
        *[Section("Margins and errors", compared)] * bool(compared),
        *[Section("Predicted responses", [caveat], charts=charts)] * bool(charts),
    ]


def _charts(
    lineups: Sequence[Mapping[str, Judged]], chosen: int, judge: Judge
) -> list[dict[str, Figure]]:
    """All stops get the same axes, so that only the curves move."""
    results = [
        {name: each.performance for name, each in distinct(lineup).items() if each.performance}
        for lineup in lineups
    ]
    lengths = [shown_samples(judge.tests, each.values()) for each in results]
    samples = int(min(max(lengths), _LONGEST_CHART * lengths[chosen]))
    charts = [
        {
            what: draw_step_test(judge.tests, each, samples, of_set_point)
            for what, of_set_point in _CHARTS.items()
            if any(one.set_point if of_set_point else one.load for one in each.values())
        }
        for each in results
    ]
    for what in _CHARTS:
        for same in zip(*(each[what].axes for each in charts if what in each), strict=True):
            limits = [limit for axes in same for limit in axes.get_ylim()]
            for axes in same:
                axes.set_ylim(min(limits), max(limits))
    return charts
