"""From the options that a job was given to what it is asked to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from framework._cli.arguments.user_code import anchored, with_code
from framework._cli.tracking.tracker import Tracking
from framework._components.description import NAME
from framework._data.logs.options import Data, as_list
from framework._data.reference import Reference
from framework._errors import Error, unknown
from framework._experiment.experiment import Settings
from framework._registry.components import lookup
from framework._registry.option_checks import (
    construct,
    option_fields,
    validate_option,
    values_if_missing,
)
from framework._tasks.assembly import GROUPS, Job, LiveJob, LogJob, assemble, section
from framework.sweeps import Objective

SECTIONS = {"data": Data, "reference": Reference, "sweep": Objective, "tracking": Tracking}
TOP_LEVEL = [*GROUPS, *SECTIONS, *option_fields(Settings), "fallback"]
# In the repeat of a sweep, this option is swept. It picks the stored job.
STORED_JOB = "stored_job"


@dataclass(frozen=True)
class Request:
    """One job of the command, fully checked."""

    job: Job | LogJob | LiveJob
    tracking: Tracking
    objective: Objective

    @property
    def touches_plant(self) -> bool:
        return isinstance(self.job, LiveJob) and not self.job.study.link.is_simulated


@dataclass(frozen=True)
class Stored:
    """A job that is repeated."""

    configuration: dict[str, Any]
    metrics: dict[str, float]
    varied: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Reader:
    """What all the jobs of a command share. It is pickled for a sweep's workers."""

    home: Path
    swept: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By group, the components that the command goes through."""
    stored: Sequence[Stored] = ()
    is_sweep: bool = False

    def request(self, given: Mapping[str, Any]) -> Request:
        options = self.options(given)
        for name in options:
            if name not in TOP_LEVEL:
                raise unknown("option", name, TOP_LEVEL)
        tracking = construct(Tracking, section(options, "tracking"), "tracking")
        objective = construct(Objective, section(options, "sweep"), "sweep")
        request = Request(assemble(options), tracking, objective)
        if request.touches_plant and (self.stored or self.is_sweep):
            what = "A repeat" if self.stored else "A sweep"
            raise Error(f"{what} never touches a plant. Give each run there a command of its own.")
        return request

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        options = dict(given)
        if original := self.original(given):
            # The task is the one choice that Hydra makes by default.
            options["task"] = {k: v for k, v in section(given, "task").items() if k != NAME}
            options.pop(STORED_JOB, None)
            options = merged(_to_repeat(upgraded(original.configuration)), options)
        for group in self.swept:
            spare = self.spare(group, options)
            options[group] = {k: v for k, v in section(options, group).items() if k not in spare}
        data = section(options, "data")
        if path := validate_option(Data, "path", data.get("path"), "data"):
            # Absolute, so that the run can be repeated from any folder.
            paths = [str(self.home / Path(each).expanduser()) for each in as_list(path)]
            options["data"] = data | {"path": paths[0] if isinstance(path, str) else paths}
        if isinstance(file := section(options, "reference").get("path"), str):
            options["reference"] = options["reference"] | {
                "path": str(self.home / Path(file).expanduser())
            }
        return with_code(options, lambda where: anchored(where, self.home))

    def for_workers(self) -> "Reader":
        """Return it without any stored address of a store, which may hold a password."""
        stored = [
            replace(each, configuration={**each.configuration, "tracking": {}})
            for each in self.stored
        ]
        return replace(self, stored=stored)

    def original(self, given: Mapping[str, Any]) -> Stored | None:
        return self.stored[given.get(STORED_JOB, 0)] if self.stored else None

    def spare(self, group: str, given: Mapping[str, Any]) -> set[str]:
        """The options that are meant for the other components of the sweep."""
        chosen = section(given, group)
        if NAME not in chosen:
            return set()
        fields = {name: option_fields(lookup(GROUPS[group], name)) for name in self.swept[group]}
        theirs = {option for each in fields.values() for option in each}
        return theirs.intersection(chosen).difference(fields.get(chosen[NAME], theirs))


def upgraded(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Add the options that are newer than a stored configuration, with their old values."""
    whole = values_if_missing(Settings) | dict(stored)
    for name in stored.keys() & {*GROUPS, *SECTIONS}:
        options = section(stored, name)
        # A task that reads a log stores only the reference options that the user set.
        is_whole = not (name == "reference" and "data" in stored)
        if is_whole and (name in SECTIONS or NAME in options):
            cls = SECTIONS.get(name) or lookup(GROUPS[name], options[NAME])
            whole[name] = values_if_missing(cls) | options
    return whole


def _to_repeat(stored: dict[str, Any]) -> dict[str, Any]:
    """A task that keeps results says with ``metadata["in_a_repeat"]`` how to make them anew."""
    task = section(stored, "task")
    fields = option_fields(lookup("task", task[NAME])).values() if NAME in task else ()
    anew = {x.name: x.metadata["in_a_repeat"] for x in fields if "in_a_repeat" in x.metadata}
    return stored | {"task": task | anew}


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    whole = dict(base)
    for name, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(name), Mapping)
        whole[name] = merged(base[name], value) if nested else value
    return whole
