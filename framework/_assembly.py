"""From a nested mapping of choices and options to a checked experiment.

A value comes from the user if given, else from the plant's defaults, else from the dataclass.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from framework._contracts import Task
from framework._defaults import create_suited, defaults_of, suited_to
from framework._description import NAME, describe, options_of, parts_of
from framework._errors import Error
from framework._experiment import Experiment, Settings
from framework._hooks import KINDS
from framework._reference import Reference
from framework._registry import lookup
from framework._validation import construct, default_of, option_fields

INITIAL = "initial_controller"
# The choices that a command makes, and the kind of component that each names.
GROUPS = {kind: kind for kind in KINDS} | {INITIAL: "controller"}


@dataclass(frozen=True)
class Job:
    task: Task
    experiment: Experiment

    def configuration(self) -> dict[str, Any]:
        """Every choice and option as it was resolved. Assembling it gives the same job."""
        experiment = self.experiment
        components = {
            "task": self.task,
            "plant": experiment.plant,
            "excitation": experiment.excitation,
            "predictor": experiment.predictor,
            "controller": experiment.controller,
            "metric": next(iter(experiment.metrics), None),
        }
        sections = {
            kind: describe(kind, each) for kind, each in components.items() if each is not None
        }
        for kind in parts_of(type(experiment.controller)):
            if (part := sections["controller"].pop(kind)) is not None:
                sections[kind] = part
        if experiment.initial_controller is not None:
            sections[INITIAL] = describe("controller", experiment.initial_controller)
        settings = {name: getattr(experiment, name) for name in option_fields(Settings)}
        return sections | {"reference": options_of(experiment.reference)} | settings


def assemble(given: Mapping[str, Any]) -> Job:
    """Build everything that ``given`` describes. Nothing is simulated, so this is quick."""
    sections = {name: section(given, name) for name in GROUPS}
    controller_class = lookup("controller", sections["controller"].get(NAME, ""))
    fallback = section(given, "fallback")
    home = getattr(controller_class, "home_plant", fallback.get("plant", ""))
    if NAME in sections["predictor"]:
        home = getattr(lookup("predictor", sections["predictor"][NAME]), "home_plant", home)
    plant = _build("plant", sections["plant"], home)
    defaults = defaults_of(plant)
    suited = suited_to(plant, sections["controller"][NAME])

    held = parts_of(controller_class)
    parts = {}
    for kind in ("solver", "predictor"):
        usual = default_of(option_fields(controller_class)[kind]) if kind in held else None
        name = usual if isinstance(usual, str) else None
        parts[kind] = _build(kind, sections[kind], name, suited if kind == "predictor" else {})
        if kind in held and kind in sections["controller"]:
            raise Error(f"Choose the {kind} with {kind}=NAME, not with controller.{kind}.")
    chosen = {kind: parts[kind] for kind in held if parts[kind] is not None}
    if "predictor" in chosen:
        # Or the plant's suggestion would overrule, through the controller, what the user set.
        suited = {name: suited[name] for name in suited if name not in sections["predictor"]}
    controller = _build("controller", sections["controller"] | chosen, None, suited)
    metric = _build("metric", sections["metric"], defaults.metric)
    for_initial = suited_to(plant, sections[INITIAL].get(NAME))
    initial = _build(INITIAL, sections[INITIAL], None, for_initial)

    settings = {name: given[name] for name in option_fields(Settings) if name in given}
    for name in ("samples", "duration", "excite"):
        if settings.get(name) is None and getattr(defaults, name) is not None:
            settings[name] = getattr(defaults, name)
    signal = defaults.excitation or fallback.get("excitation", "")
    experiment = Experiment(
        plant=plant,
        excitation=_build(
            "excitation", sections["excitation"], signal, defaults.excitation_options
        ),
        controller=controller,
        predictor=controller.predictor if "predictor" in chosen else parts["predictor"],
        reference=_reference(section(given, "reference"), defaults.reference),
        metrics=[] if metric is None else [metric],
        initial_controller=initial,
        **settings,
    )
    name = sections["task"].get(NAME, "simulate")
    task = _build("task", sections["task"], name, defaults.by_task.get(name, {}))
    if hasattr(task, "check"):
        task.check(experiment)
    return Job(task, experiment)


def section(given: Mapping[str, Any], name: str) -> dict[str, Any]:
    options = given.get(name, {})
    if not isinstance(options, Mapping):
        raise Error(f"{name} is a group of options. Set one of them, as in {name}.OPTION=VALUE.")
    return dict(options)


def _build(
    kind: str, given: Mapping[str, Any], default: str | None, suited: Mapping[str, Any] = {}
) -> Any:
    options = dict(given)
    name = options.pop(NAME, default)
    if name is None:
        if options:
            raise Error(f"{kind}.{next(iter(options))} is set, but no {kind}. Add {kind}=NAME.")
        return None
    return create_suited(GROUPS[kind], name, options, suited)


def _reference(given: Mapping[str, Any], default: Reference) -> Reference:
    reference: Reference = construct(
        Reference, {**dataclasses.asdict(default), **given}, "reference"
    )
    if given and "shape" not in given and reference.shape == "none":
        raise Error(
            "This plant has no reference by default. Add reference.shape=step, square or sine."
        )
    return reference
