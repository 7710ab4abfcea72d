"""From a nested mapping of choices and options to a checked job.

A value comes from the user if given, else from the plant's defaults, else from the dataclass.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from framework._components.capabilities import supports
from framework._components.defaults import (
    create_suited,
    defaults_of,
    suited_signal,
    suited_to,
    usable_suggestions,
)
from framework._components.description import (
    NAME,
    describe,
    described,
    options_of,
    parts_of,
    uses_predictor,
)
from framework._components.extras import HasHomePlant, ModelDesigned, NamesPredictor
from framework._data.recording import Recording
from framework._data.reference import Reference
from framework._errors import Error
from framework._experiment.closing import closing
from framework._experiment.experiment import (
    ChecksExperiment,
    Experiment,
    Settings,
    Task,
    configuration_of,
)
from framework._experiment.log_study import LogStudy, LogTask, MayReadOutputsAlone, Rivals
from framework._experiment.report import Report, worded_report
from framework._interface import Interface
from framework._messages import Message, Setting
from framework._registry.components import installed, label_of, lookup, name_of
from framework._registry.hooks import KINDS, UNCHOSEN, lacking_methods
from framework._registry.option_checks import construct, default_of, option_fields, validate_option
from framework._registry.traits import traits_of
from framework._tasks.data_source import data_and_memory
from framework.live import Link, LiveStudy, LiveTask, SimulatesPlant
from framework.verdict._preview import CLOSED_LOOP_ERROR

INITIAL = "initial_controller"
# The choices that a command makes, and the kind of component that each names.
GROUPS = {kind: kind for kind in KINDS if kind not in UNCHOSEN} | {INITIAL: "controller"}


@dataclass(frozen=True)
class Job:
    task: Task
    experiment: Experiment
    interface: Interface

    def run(self) -> Report:
        with closing(self.experiment.plant):
            return _worded(lambda: self.task.run(self.experiment), self.interface)

    @property
    def objective(self) -> str | None:
        return defaults_of(self.experiment.plant).objective

    @property
    def has_foreign_fit(self) -> bool:
        """Whether `fit/` scores a predictor that the controller does not use."""
        controller, predictor = self.experiment.controller, self.experiment.predictor
        return predictor is not None and not uses_predictor(controller, predictor)

    def configuration(self) -> dict[str, Any]:
        """Every choice and option as it was resolved. Assembling it gives the same job."""
        return {"task": describe("task", self.task), **configuration_of(self.experiment)}


@dataclass(frozen=True)
class LogJob:
    """A job that has a log in place of a plant."""

    task: LogTask
    study: LogStudy
    interface: Interface

    def run(self) -> Report:
        return _worded(lambda: self.task.run_on(self.study), self.interface)

    @property
    def objective(self) -> str:
        """Stands for that metric of the first output, whose name only the log can tell."""
        return CLOSED_LOOP_ERROR if self.has_foreign_fit else "fit/"

    @property
    def has_foreign_fit(self) -> bool:
        """Whether `fit/` scores a predictor that the controller does not use."""
        is_used = uses_predictor(self.study.controller, self.study.predictor)
        return traits_of(self.task).scores_predictor and not is_used

    def configuration(self) -> dict[str, Any]:
        study = self.study
        return {
            **described(
                task=self.task,
                predictor=study.predictor,
                identifier=study.identifier,
                controller=study.controller,
            ),
            "data": options_of(study.data),
            "reference": dict(study.reference),
            "duration": study.duration,
        }


@dataclass(frozen=True)
class LiveJob:
    """A job that reaches a plant through a link."""

    task: LiveTask
    study: LiveStudy
    interface: Interface
    simulation: Mapping[str, Any]
    """The options of the plant behind a simulated link."""
    objective = None
    has_foreign_fit = False

    def run(self) -> Report:
        return _worded(lambda: self.task.run_live(self.study), self.interface)

    def configuration(self) -> dict[str, Any]:
        parts = {"task": describe("task", self.task), "link": describe("link", self.study.link)}
        return {**parts, **self.simulation, "duration": self.study.duration}


def _worded(run: Callable[[], Report], interface: Interface) -> Report:
    """Run a task, with the settings in its warnings, its error and its report as the user's."""
    with interface.in_use():
        report = run()
    return worded_report(report, interface) if isinstance(report, Report) else report


def assemble(given: Mapping[str, Any], from_python: bool = False) -> Job | LogJob | LiveJob:
    """Build everything that ``given`` describes. Nothing is simulated or read, so this is quick."""
    sections = {name: section(given, name) for name in GROUPS}
    task, data = class_of("task", sections["task"].get(NAME, "simulate")), section(given, "data")
    interface = _interface_of(sections, from_python)
    if supports(task, LiveTask):
        with interface.in_use():
            return _live_job(given, sections, interface)
    if sections["link"]:
        tasks = (name for name, x in installed()["task"].items() if supports(x.cls, LiveTask))
        raise Error(f"A link is chosen, but only these tasks use one: {', '.join(tasks)}.")
    if supports(task, LogTask) and (data or not supports(task, Task)):
        return _log_job(given, sections, interface)
    if data:
        names = (name for name, each in installed()["task"].items() if supports(each.cls, LogTask))
        readers = Message.joined((Message(Setting("task", value=each)) for each in names), " or ")
        which = "data" if from_python else f"data.{next(iter(data))}"
        text = Message(f"{which} is set, but this task reads no log. Add ", readers, ".")
        raise Error(interface.worded(text))
    return _experiment_job(given, sections, interface)


def _interface_of(sections: Mapping[str, Mapping[str, Any]], from_python: bool) -> Interface:
    chosen, classes = {}, {}
    for group, options in sections.items():
        choice = options.get(NAME)
        if name := choice if isinstance(choice, str) else name_of(GROUPS[group], choice):
            chosen[group] = name
        elif choice is not None:
            classes[group] = type(choice).__name__
    return Interface(from_python=from_python, chosen=chosen, classes=classes)


def _experiment_job(
    given: Mapping[str, Any], sections: dict[str, dict[str, Any]], interface: Interface
) -> Job:
    fallback = section(given, "fallback")
    sections["controller"].setdefault(NAME, fallback.get("controller", ""))
    home = fallback.get("plant", "")
    for kind in ("controller", "predictor"):
        cls = class_of(kind, sections[kind][NAME]) if NAME in sections[kind] else None
        home = cls.home_plant if supports(cls, HasHomePlant) else home
    plant = build("plant", sections["plant"], home)
    defaults = defaults_of(plant)
    suited = suited_to(plant, _name_in(sections["controller"]))
    controller, predictor = _controller_and_predictor(sections, suited, suited)
    metric = build("metric", sections["metric"], defaults.metric)
    for_initial = suited_to(plant, _name_in(sections[INITIAL]))
    initial = build(INITIAL, sections[INITIAL], None, for_initial)

    settings = {name: given[name] for name in option_fields(Settings) if name in given}
    reference = _reference(section(given, "reference"), defaults.reference)
    # A table of set points has a length of its own.
    for name in ("samples", "excite", *["duration"] * (reference.shape != "table")):
        if settings.get(name) is None and getattr(defaults, name) is not None:
            settings[name] = getattr(defaults, name)
    signal = defaults.excitation or fallback.get("excitation", "")
    experiment = Experiment(
        plant=plant,
        excitation=build("excitation", sections["excitation"], signal, suited_signal(plant)),
        controller=controller,
        predictor=predictor,
        reference=reference,
        metrics=[] if metric is None else [metric],
        initial_controller=initial,
        **settings,
    )
    name = sections["task"].get(NAME, "simulate")
    for_task = defaults.by_task.get(name, {}) if isinstance(name, str) else {}
    task = build("task", sections["task"], name, for_task)
    if supports(task, ChecksExperiment):
        task.check(experiment)
    return Job(
        task,
        experiment,
        dataclasses.replace(interface, controller_options=[*options_of(controller)]),
    )


def _log_job(
    given: Mapping[str, Any], sections: dict[str, dict[str, Any]], interface: Interface
) -> LogJob:
    task = build("task", sections["task"], None)
    chosen = f"task={label_of('task', task)}"
    for name in ("plant", "excitation", "metric", INITIAL, "samples", "repeats", "excite"):
        if given.get(name):
            raise Error(f"{name} has no meaning for {chosen}, whose data come from a log.")
    fallback = section(section(given, "fallback"), "design")
    suited = fallback.get("options", {})
    name = sections["controller"].setdefault(NAME, fallback.get("controller", ""))
    cls = class_of("controller", name)
    if supports(cls, ModelDesigned):
        raise Error(f"The controller '{name}' is designed from a model, which a log does not give.")
    # A controller that holds a predictor leaves the horizons to it, whatever it makes of them.
    theirs = {"past"} if "predictor" in parts_of(cls) else set()
    for_controller = {option: suited[option] for option in suited.keys() - theirs}
    for_controller |= usable_suggestions(cls, fallback.get("preferred", {}))
    controller, predictor = _controller_and_predictor(sections, for_controller, suited)
    baseline = create_suited("predictor", fallback.get("predictor", ""), {}, suited)
    if predictor is None and supports(cls, NamesPredictor):
        predictor = create_suited("predictor", cls.predicts_with, {}, options_of(controller))

    needs_inputs = not (supports(task, MayReadOutputsAlone) and task.reads_outputs_alone)
    data, in_memory = data_and_memory(section(given, "data"), needs_inputs)
    has_recordings = any(isinstance(each, Recording) for each in in_memory)
    interface = dataclasses.replace(
        interface, has_recordings=has_recordings, controller_options=[*options_of(controller)]
    )
    if traits_of(task).needs_log and not (data.path or in_memory):
        needed = {"path": "FILE", "inputs": "NAME", "outputs": "NAME"}
        settings = (Setting("data", option, placeholder=each) for option, each in needed.items())
        named = Setting("task", value=label_of("task", task))
        raise Error(interface.worded(Message(named, " needs a log: ", *settings)))
    construct(Reference, section(given, "reference"), "reference")
    study = LogStudy(
        data=data,
        controller=controller,
        predictor=predictor or baseline,
        baseline_predictor=baseline,
        identifier=build("identifier", sections["identifier"], fallback.get("identifier")),
        reference=section(given, "reference"),
        duration=validate_option(Settings, "duration", given.get("duration"), "The simulation"),
        _in_memory=in_memory,
        _interface=interface,
        _needs_inputs=needs_inputs,
        _rivals=_rivals(fallback),
    )
    return LogJob(task, study, interface)


def _live_job(
    given: Mapping[str, Any], sections: dict[str, dict[str, Any]], interface: Interface
) -> LiveJob:
    task, link = build("task", sections["task"], None), build("link", sections["link"], None)
    chosen, used = f"task={label_of('task', task)}", ["task", "link", "duration", "config_format"]
    if not isinstance(link, Link):
        raise Error(
            f"{chosen} needs a link to the plant, one of: {', '.join(installed()['link'])}."
        )
    used += ["plant", "seed"] * supports(link, SimulatesPlant)
    for name in (*GROUPS, "data", "reference", *option_fields(Settings)):
        if name not in used and given.get(name):
            options = ", ".join(option_fields(type(task)))
            raise Error(f"{name} has no meaning for {chosen} on this link. The task has {options}.")
    settings = construct(
        Settings, {k: given[k] for k in ("seed", "duration") if k in given}, chosen
    )
    simulation = {}
    if supports(link, SimulatesPlant):
        link.simulate(plant := build("plant", sections["plant"], link.home_plant), settings.seed)
        simulation = {"plant": describe("plant", plant), "seed": settings.seed}
    return LiveJob(task, LiveStudy(link=link, duration=settings.duration), interface, simulation)


def _rivals(fallback: Mapping[str, Any]) -> Rivals:
    def named(key: str) -> dict[str, tuple[str, dict[str, Any]]]:
        described = {label: dict(each) for label, each in fallback.get(key, {}).items()}
        return {label: (each.pop(NAME), each) for label, each in described.items()}

    shared = fallback.get("rivals_share", ())
    return Rivals(named("rivals"), shared, named("axis_rivals") or None, named("square_rivals"))


def _controller_and_predictor(
    sections: Mapping[str, dict[str, Any]],
    suited: Mapping[str, Any],
    for_predictor: Mapping[str, Any],
) -> tuple[Any, Any]:
    """The predictor is the one that the controller holds, or else any that the user chose."""
    cls = class_of("controller", sections["controller"][NAME])
    held = parts_of(cls)
    if not isinstance(built := sections["controller"][NAME], str):
        if sections["solver"]:
            raise Error("The controller is built already. Give the solver to its constructor.")
        predictor = build("predictor", sections["predictor"], None, for_predictor)
        return built, built.predictor if "predictor" in held else predictor
    parts = {}
    for kind, suggested in (("solver", {}), ("identifier", {}), ("predictor", for_predictor)):
        usual = default_of(option_fields(cls)[kind]) if kind in held else None
        parts[kind] = build(
            kind, sections[kind], usual if isinstance(usual, str) else None, suggested
        )
        if kind in held and kind in sections["controller"]:
            raise Error(f"Choose the {kind} with {kind}=NAME, not with controller.{kind}.")
    chosen = {kind: parts[kind] for kind in held if parts[kind] is not None}
    if "predictor" in chosen:
        # Or a suggestion would overrule, through the controller, what the user set.
        suited = {name: suited[name] for name in suited if name not in sections["predictor"]}
    controller = build("controller", sections["controller"] | chosen, None, suited)
    return controller, controller.predictor if "predictor" in chosen else parts["predictor"]


def section(given: Mapping[str, Any], name: str) -> dict[str, Any]:
    options = given.get(name, {})
    if not isinstance(options, Mapping):
        raise Error(f"{name} is a group of options. Set one of them, as in {name}.OPTION=VALUE.")
    return dict(options)


def _name_in(options: Mapping[str, Any]) -> str | None:
    """None if nothing is chosen, or a built component."""
    name = options.get(NAME)
    return name if isinstance(name, str) else None


def class_of(kind: str, choice: object) -> type:
    """From Python, a built component may stand in the place of a name."""
    if isinstance(choice, str):
        return lookup(kind, choice)
    if lacking := lacking_methods(kind, choice):
        raise Error(
            f"The {kind} {type(choice).__name__} has no method {', '.join(lacking)}. Give the name "
            f"of an installed {kind}, or an object that follows framework.{kind.title()}."
        )
    return type(choice)


def build(
    kind: str, given: Mapping[str, Any], default: str | None, suited: Mapping[str, Any] = {}
) -> Any:
    options = dict(given)
    name = options.pop(NAME, default)
    if name is None:
        if options:
            raise Error(f"{kind}.{next(iter(options))} is set, but no {kind}. Add {kind}=NAME.")
        return None
    kind = GROUPS.get(kind, kind)
    class_of(kind, name)
    return create_suited(kind, name, options, suited) if isinstance(name, str) else name


def _reference(given: Mapping[str, Any], default: Reference) -> Reference:
    reference: Reference = construct(
        Reference, {**dataclasses.asdict(default), **given}, "reference"
    )
    if given.keys() - {"preview"} and "shape" not in given and reference.shape == "none":
        raise Error(
            "This plant has no reference by default. Add reference.shape=step, ramp, square "
            "or sine."
        )
    return reference
