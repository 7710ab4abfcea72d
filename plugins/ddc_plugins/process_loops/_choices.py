"""From the controller of an experiment to the words that give it to the design task.

An experiment holds a built controller, in which the user's options are mixed with the plant's
suggestions. Building it again without options shows which of them are the user's.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

import framework
from ddc_plugins.process_loops._process import U_MAX, U_MIN
from framework.reporting import label_of

_BOUNDS = {"u_min": U_MIN, "u_max": U_MAX}
_PARTS = ("solver", "predictor")


@dataclass
class _Assembly:
    """A task that only keeps what it is given."""

    experiment: Any = None

    def run(self, experiment: framework.Experiment) -> framework.Report:
        self.experiment = experiment
        return framework.Report(metrics={})

    def run_on(self, study: framework.LogStudy) -> framework.Report:
        return framework.Report(metrics={}, controller=study.controller)


def is_general_default(experiment: framework.Experiment) -> bool:
    """Return whether the controller is of the kind that a simulation gets when none is named."""
    return type(experiment.controller) is type(_assembled(experiment.plant).controller)


def users_choices(experiment: framework.Experiment, named: bool = True) -> dict[str, Any]:
    """Return the arguments of ``framework.run`` that the user gave for the controller.

    Unless it was ``named``, only its options are kept. One that is not installed is kept as built.
    """
    controller, predictor = experiment.controller, experiment.predictor
    names = {"controller": label_of("controller", controller)}
    if predictor is not None:
        names["predictor"] = label_of("predictor", predictor)
    try:
        plain = _assembled(experiment.plant, **names)
    except framework.Error:
        return {"controller": controller, "predictor": predictor}
    options = _differences(controller, plain.controller)
    parts = {kind: options.pop(kind, None) for kind in _PARTS}
    if predictor is not None:
        parts["predictor"] = names["predictor"], _differences(predictor, plain.predictor)
    return {"controller": (names["controller"], options) if named else options, **parts}


def designed_controller(choices: dict[str, Any]) -> framework.Controller:
    """Return the unfitted controller that the design task makes of these choices."""
    unread = framework.Recording(np.zeros(2), np.zeros(2))
    controller = framework.run(task=_Assembly(), data=unread, **choices).controller
    assert controller is not None
    return controller


def with_input_bounds(choices: dict[str, Any]) -> dict[str, Any]:
    """Add the bounds 0 and 100, where the controller has such options and they are unset."""
    controller = designed_controller(choices)
    unset = [name for name, value in _options_of(controller).items() if value is None]
    bounds = {name: bound for name, bound in _BOUNDS.items() if name in unset}
    bounded: object
    match choices.get("controller"):
        case None:
            bounded = bounds
        case str(name):
            bounded = name, bounds
        case (str(name), dict(options)):
            bounded = name, bounds | options
        case dict(options):
            bounded = bounds | options
        case built:
            bounded = dataclasses.replace(built, **bounds) if bounds else built
    return choices | {"controller": bounded}


def _assembled(plant: framework.Plant, **names: str) -> framework.Experiment:
    framework.run(task=(assembly := _Assembly()), plant=plant, **names)
    experiment: framework.Experiment = assembly.experiment
    return experiment


def _options_of(component: object) -> dict[str, Any]:
    fields = dataclasses.fields(component) if dataclasses.is_dataclass(component) else ()
    return {each.name: getattr(component, each.name) for each in fields if each.init}


def _differences(component: object, plain: object) -> dict[str, Any]:
    # An option may hold an array, which == would not compare as a whole.
    usual = {name: repr(value) for name, value in _options_of(plain).items()}
    return {k: value for k, value in _options_of(component).items() if repr(value) != usual.get(k)}
