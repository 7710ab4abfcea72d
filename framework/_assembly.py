"""From a nested mapping of choices and options to a checked experiment.

A value comes from the user if given, else from the plant's defaults, else from the dataclass.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from framework._channels import as_channels, input_bounds
from framework._contracts import Plant, Task
from framework._description import NAME, describe, options_of, parts_of
from framework._errors import Error
from framework._experiment import Defaults, Experiment, Settings
from framework._hooks import KINDS
from framework._reference import Reference
from framework._registry import create, lookup
from framework._validation import construct, default_of, option_fields, validate_option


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
        settings = {name: getattr(experiment, name) for name in option_fields(Settings)}
        return sections | {"reference": options_of(experiment.reference)} | settings


def assemble(given: Mapping[str, Any]) -> Job:
    """Build everything that ``given`` describes. Nothing is simulated, so this is quick."""
    sections = {name: section(given, name) for name in KINDS}
    controller_class = lookup("controller", sections["controller"].get(NAME, ""))
    fallback = section(given, "fallback")
    home = getattr(controller_class, "home_plant", fallback.get("plant", ""))
    plant = _build("plant", sections["plant"], home)
    defaults = plant.defaults() if hasattr(plant, "defaults") else Defaults()
    suited = {**_bounds_of(plant), **defaults.controller_options}

    held = parts_of(controller_class)
    parts = {}
    for kind in ("solver", "predictor"):
        usual = default_of(option_fields(controller_class)[kind]) if kind in held else None
        parts[kind] = _build(
            kind, sections[kind], usual if isinstance(usual, str) else None, suited
        )
        if kind in held and kind in sections["controller"]:
            raise Error(f"Choose the {kind} with {kind}=NAME, not with controller.{kind}.")
    chosen = {kind: parts[kind] for kind in held if parts[kind] is not None}
    metric = _build("metric", sections["metric"], None)

    settings = {name: given[name] for name in option_fields(Settings) if name in given}
    for name in ("samples", "duration"):
        if settings.get(name) is None and getattr(defaults, name) is not None:
            settings[name] = getattr(defaults, name)
    signal = defaults.excitation or fallback.get("excitation", "")
    experiment = Experiment(
        plant=plant,
        excitation=_build(
            "excitation", sections["excitation"], signal, defaults.excitation_options
        ),
        controller=_build("controller", sections["controller"] | chosen, None, suited),
        predictor=parts["predictor"],
        reference=_reference(section(given, "reference"), defaults.reference),
        metrics=[] if metric is None else [metric],
        **settings,
    )
    return Job(_build("task", sections["task"], "simulate"), experiment)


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
    cls = lookup(kind, name)
    usable = {option: value for option, value in suited.items() if _takes(cls, option, value)}
    return create(kind, name, **(usable | options))


def _reference(given: Mapping[str, Any], default: Reference) -> Reference:
    reference: Reference = construct(
        Reference, {**dataclasses.asdict(default), **given}, "reference"
    )
    if given and "shape" not in given and reference.shape == "none":
        raise Error(
            "This plant has no reference by default. Add reference.shape=step, square or sine."
        )
    return reference


def _takes(cls: type, option: str, value: Any) -> bool:
    if option not in option_fields(cls):
        return False
    try:
        validate_option(cls, option, value)
    except Error:
        # A stranger's option may share a name with a plant's default and mean something else.
        return False
    return True


def _bounds_of(plant: Plant) -> dict[str, Any]:
    low, high = input_bounds(as_channels(plant.inputs))
    bounds = {"u_min": low.tolist(), "u_max": high.tolist()}
    return {
        name: values[0] if len(set(values)) == 1 else values
        for name, values in bounds.items()
        if any(abs(value) != float("inf") for value in values)
    }
