"""task=modes: the plant's modes, and where a controller moves them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.model_based._measured.report import report_on
from ddc_plugins.model_based._models import (
    Band,
    closed_loop,
    linearisation,
    require_linearisation,
)
from ddc_plugins.model_based._modes import Analysis, Mode, in_words, is_stable, modes_of, successors
from ddc_plugins.model_based._modes_figures import draw_poles, draw_shapes
from framework.channels import as_channels
from framework.contracts import Linearisable, supports
from framework.options import Component
from framework.reporting import aligned, columns_of, label_of

_TASK = "task=modes"


@dataclass(kw_only=True)
class Modes(Component):
    """Frequency, damping and shape of modes: from a plant's model, or from a log.

    With a plant, they are given in open loop and under the controller. With the ``data`` options,
    they are estimated from a probing test, a frequency response or outputs alone, with confidence
    intervals and a stabilisation diagram.
    """

    vary: dict[str, list[Any]] = field(default_factory=dict)
    """Values of the plant's options to go through. The controller is fitted only once."""
    band: Band = None
    """List only modes from `[low,high]` Hz. Unset: all, with real poles at frequency 0. For a log,
    it also narrows the fit."""
    max_damping: Annotated[float, Field(gt=0, le=1)] = 1.0
    """List only modes with at most this damping ratio in open loop."""
    order: Annotated[int, Field(ge=2, le=40)] | None = field(
        default=None, metadata={"if_missing": None}
    )
    """For a log: the states of the model, two for each mode. Unset: chosen from the data."""

    reads_outputs_alone: ClassVar[bool] = True

    def run_on(self, study: framework.LogStudy) -> framework.Report:
        if self.vary:
            raise framework.Error("task.vary changes the options of a plant, and a log has none.")
        low, high = self.band or (0.0, np.inf)
        return report_on(study, self.order, (low, high), self.max_damping)

    def check(self, experiment: framework.Experiment) -> None:
        require_linearisation(experiment.plant, _TASK)
        experiment.cases(self.vary)

    def run(self, experiment: framework.Experiment) -> framework.Report:
        self.check(experiment)
        name = label_of("controller", experiment.controller)
        controller: Any = None
        law, remark = None, f"Open loop only: the controller '{name}' offers no linearisation."
        if supports(experiment.controller, Linearisable):
            controller, _ = experiment.fit(experiment.record())
            law, remark = (
                controller.linearise(),
                f"Closed loop: {name}, while no constraint is active.",
            )
        cases = {
            label: self._analyse(case.plant, law)
            for label, case in experiment.cases(self.vary).items()
        }
        own = self._analyse(experiment.plant, law)
        tables = {"modes": _mode_table(cases), "mode_shapes": _shape_table(cases)}
        if law is not None:
            tables["closed_loop_poles"] = self._pole_table(cases)
        figures = {"poles": functools.partial(draw_poles, cases, own, name, self.band)}
        if any(case.modes for case in cases.values()):
            figures["mode_shapes"] = functools.partial(draw_shapes, cases)
        return framework.Report(
            metrics=_metrics(own),
            summary=[
                f"Modes of {label_of('plant', experiment.plant)} at its starting point",
                *([] if name == "none" else [remark]),
                "",
                *_summary(cases),
            ],
            tables={name: columns_of(rows) for name, rows in tables.items() if rows},
            figures=figures,
            controller=controller,
        )

    def _in_band(self, mode: Mode) -> bool:
        return self.band is None or self.band[0] <= mode.frequency <= self.band[1]

    def _analyse(self, plant: framework.Plant, law: framework.LinearModel | None) -> Analysis:
        model = linearisation(plant, _TASK)
        poles = modes_of(model.a, None if model.continuous else plant.dt)
        modes = [each for each in poles if self._in_band(each) and each.damping <= self.max_damping]
        names = list(model.shape_states) or [each.name for each in as_channels(plant.outputs)]
        shown = np.eye(len(model.a))[list(model.shape_states.values())]
        shapes = []
        for mode in modes:
            shape = (shown if model.shape_states else model.c) @ mode.right
            shape /= shape[np.argmax(np.abs(shape))] or 1.0
            shapes.append(dict(zip(names, shape, strict=True)))
        if law is None:
            return Analysis(poles, modes, shapes, None, {})
        if law.continuous or law.d.shape != model.d.T.shape:
            raise framework.Error(
                "The controller's linearisation must be in discrete time, from the plant's "
                "outputs to its inputs."
            )
        closed = modes_of(closed_loop(model.sampled(plant.dt), law), plant.dt)
        return Analysis(poles, modes, shapes, closed, successors(modes, closed))

    def _pole_table(self, cases: Mapping[str, Analysis]) -> list[dict[str, Any]]:
        return [
            {"case": label, **_place(pole)}
            for label, case in cases.items()
            for pole in case.closed or []
            if self._in_band(pole) or pole.damping < 0
        ]


def _place(mode: Mode) -> dict[str, float]:
    return {"frequency_hz": mode.frequency, "damping": mode.damping, "real": mode.pole.real}


def _places(case: Analysis, index: int) -> dict[str, float]:
    places = _place(case.modes[index])
    if case.closed is not None:
        after = _place(case.moved[index]) if index in case.moved else dict.fromkeys(places, np.nan)
        places |= {f"closed_loop_{name}": value for name, value in after.items()}
    return places


def _metrics(case: Analysis) -> dict[str, float]:
    metrics = {"stable": float(is_stable(case.poles))}
    if case.closed is not None:
        metrics["closed_loop_stable"] = float(is_stable(case.closed))
    for index in range(len(case.modes)):
        for name, value in _places(case, index).items():
            if not name.endswith("real"):
                metrics[f"{name}/mode_{index + 1}"] = value
    return metrics


def _mode_table(cases: Mapping[str, Analysis]) -> list[dict[str, Any]]:
    return [
        {"case": label, "mode": index + 1, **_places(case, index)}
        for label, case in cases.items()
        for index in range(len(case.modes))
    ]


def _shape_table(cases: Mapping[str, Analysis]) -> list[dict[str, Any]]:
    return [
        {
            "case": label,
            "mode": index + 1,
            "signal": name,
            "magnitude": abs(value),
            "degrees": np.angle(value, deg=True),
        }
        for label, case in cases.items()
        for index, shape in enumerate(case.shapes)
        for name, value in shape.items()
    ]


def _summary(cases: Mapping[str, Analysis]) -> list[str]:
    def place(mode: Mode | None) -> str:
        return "-" if mode is None else f"{mode.frequency:.3g} Hz {100 * mode.damping:6.2f} %"

    def verdict(poles: list[Mode]) -> str:
        return "stable" if is_stable(poles) else "NOT STABLE"

    table = []
    for label, case in cases.items():
        closed = case.closed is not None
        table.append([label, f"open loop {verdict(case.poles)}", "shape"])
        table[-1] += [f"closed loop {verdict(case.closed or [])}"] * closed
        for index, (mode, shape) in enumerate(zip(case.modes, case.shapes, strict=True)):
            row = [f"  mode {index + 1}", place(mode), in_words(shape)]
            table.append(row + [place(case.moved.get(index))] * closed)
    return aligned(table)
