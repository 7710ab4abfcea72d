"""The conformance checks of checks, exporters and log formats."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from framework._components.capabilities import supports
from framework._components.description import options_of
from framework._data.logs.log import Log, ResponseFormat
from framework._data.logs.opening import log_file, opened
from framework._data.logs.options import Data, Reading
from framework._data.logs.table import Table
from framework._data.recording import Recording
from framework._data.reference import Reference
from framework._deploy.export import checked_files, exported_law
from framework._experiment.report import Report
from framework._messages import Finding, Setting, collected_warnings
from framework._registry.components import create, installed
from framework._registry.option_checks import construct, validate_option
from framework._registry.traits import traits_of
from framework._tasks.arguments import as_given
from framework._tasks.assembly import assemble, class_of
from framework.arrays import Array
from framework.lti import Gains
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import Lag, built, experiment_with, require, rule
from framework.tuning import LoopData, SingleLoopController
from framework.verdict import Evidence

_AWKWARD = 'A remark with "quotes", */ and <b>, in °C, on\ntwo lines.'
_OTHER_FILES = {"log.csv": b"time,u,y\n0,1,2\n1,2,3\n", "empty": b"", "noise": bytes(range(256))}


@dataclass(kw_only=True)
class _PI(SingleLoopController):
    gain: float = 0.3

    def tune(self, data: LoopData) -> Gains:
        return Gains(kp=self.gain, ki=self.gain / data.dt, kd=0.0, tf=0.0, dt=data.dt)


@dataclass
class _Relay:
    def fit(self, recording: object) -> Self:
        return self

    def reset(self) -> None:
        pass

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        return np.asarray(np.sign(np.subtract(0.0 if reference is None else reference, y)))


def check_check(check: object, **choices: Any) -> None:
    """Check the findings of a check: on a sound loop, an unstable one, and one without margins.

    With ``data`` or ``controller``, as ``framework.run`` takes them, that design is used too. Give
    one on which the check finds something, so that its remedies are checked.
    """
    it, log = built("check", check), _recording()
    warn_of_near_misses("check", it)
    designs = [{"controller": each} for each in (_PI(), _PI(gain=5.0), _Relay())]
    for design in designs + [choices] * bool(choices):
        given = as_given({"task": ("design", {"rivals": False}), "data": log, **design})
        evidence = assemble(given, from_python=True).run().evidence
        with rule("findings gives Findings, also where a loop is unstable or has no margins"):
            found = _findings(it, evidence)
            require(all(isinstance(each, Finding) for each in found))
        with rule("the same evidence gives the same findings"):
            require(_findings(it, evidence) == found)
        with rule("it reads no more evidence than its traits say that it needs"):
            list(it.findings(_only(evidence, traits_of(it).needs)))
        with rule("each setting in a remedy is an option of this job, with a value that it takes"):
            for setting in (each for finding in found for each in finding.settings):
                _require_valid(setting, evidence)


def check_exporter(exporter: object, **choices: Any) -> None:
    """Check an exporter's files for a PI and for a predictive controller.

    With ``controller``, and any ``plant`` for it, that controller is used in place of the second.
    """
    it, experiment = built("exporter", exporter), experiment_with({"plant": Lag(), **choices})
    warn_of_near_misses("exporter", it)
    with collected_warnings():
        controllers = _PI().fit(_recording()), experiment.fit(experiment.record())[0]
    laws = [exported_law(each, [_AWKWARD]) for each in controllers]
    with rule("accepts says True or False, and True for one of these laws"):
        answers = [it.accepts(each) for each in laws]
        require(all(isinstance(each, bool | np.bool_) for each in answers), f"It says {answers}.")
        require(any(answers), "Name a controller that it accepts.")
    for law in (each for each, accepted in zip(laws, answers, strict=True) if accepted):
        with rule("files returns texts or bytes by plain names, whatever the remarks hold"):
            files = checked_files(it.files(law))
            require(files and all(files.values()), "There is none, or an empty one.")
        with rule("the same law gives the same files"):
            require(dict(it.files(law)) == files)


def check_log_format(format: object, path: str | os.PathLike[str], **options: Any) -> None:
    """Check that a format reads this sample file, and leaves the files of others alone.

    The ``options`` are those of ``read_recording``.
    """
    it, reading = built("log_format", format), construct(Reading, options, "The check")
    warn_of_near_misses("log_format", it)
    if supports(it, ResponseFormat):
        _check_response_format(it, Path(path), reading)
        return
    with log_file(Path(path), reading) as file:
        with rule("recognises is true for the sample file"):
            require(it.recognises(file))
        with rule("read returns a Table with a heading and the first cells of each column"):
            table = it.read(file)
            require(isinstance(table, Table), f"It is a {type(table).__name__}.")
            require(0 < len(table.headings) == len(table.top()))
        with rule("a table's read gives a cell for each row and each position that is asked for"):
            blocks = list(table.read([len(table.headings) - 1]))
            require(any(len(each.places) for each in blocks), "It has no rows.")
            require(all([len(each.places)] == list(map(len, each.columns)) for each in blocks))
    with tempfile.TemporaryDirectory() as folder:
        for name, content in _OTHER_FILES.items():
            (other := Path(folder, name)).write_bytes(content)
            with rule("recognises is false for other files"), log_file(other, Reading()) as file:
                is_last_resort = traits_of(it).precedence < 0
                require(not it.recognises(file) or is_last_resort, f"It takes {content[:20]!r}.")


def _check_response_format(it: ResponseFormat, path: Path, reading: Reading) -> None:
    with rule("holds_response is true for the sample file"), opened(path, reading) as table:
        require(it.holds_response(table, reading))
    with rule("read_response returns a Log with a response"), opened(path, reading) as table:
        log = it.read_response(table, reading)
        require(isinstance(log, Log) and log.response is not None)
    with rule("holds_response is false for other data"):
        signals = Table.of({"u": [0.0, 1.0], "y": [1.0, 2.0]}, "signals")
        require(not any(it.holds_response(each, Reading()) for each in (signals, object())))


def _recording() -> Recording:
    recording = experiment_with({"plant": Lag(), "samples": 300}).record()
    noise = 0.01 * np.random.default_rng(0).normal(size=recording.y.shape)
    return recording.replace(y=recording.y + noise)


def _findings(it: Any, evidence: Evidence) -> list[Finding]:
    return [each for each in it.findings(evidence) if not isinstance(each, Report)]


def _only(evidence: Evidence, needs: str) -> Evidence:
    if needs == "loops":
        return evidence
    return Evidence(log=evidence.log, models=evidence.models if needs == "models" else None)


def _require_valid(setting: Setting, evidence: Evidence) -> None:
    owners = {"data": Data(), "reference": Reference(), "task": create("task", "design")}
    owner = evidence.controller if setting.group == "controller" else owners.get(setting.group)
    if not setting.option and setting.group in installed() and setting.value is not ...:
        class_of(setting.group, setting.value)
    elif setting.option and owner is not None:
        require(setting.option in options_of(owner), f"There is no option {setting.word}.")
        if setting.value is not ...:
            validate_option(type(owner), setting.option, setting.value)
