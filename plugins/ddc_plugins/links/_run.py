"""What `task=record` and `task=operate` share: their options, and the run around the paced loop."""

import math
import shutil
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddc_plugins.links._console import Console
from ddc_plugins.links._driver import Driver
from ddc_plugins.links._limits import ByName, OutputLimits, by_name
from ddc_plugins.links._log import LogWriter
from ddc_plugins.links._outcome import Tally, how_left, report_of
from ddc_plugins.links._simulated import Simulated
from ddc_plugins.links._test_table import PlantTest
from framework import Error, Message, Report, Setting
from framework.live import Link, LiveStudy, PacedLoop
from framework.logs import Heading
from framework.options import Component
from framework.reporting import label_of, unknown

LOG = "log.csv"


@dataclass(kw_only=True)
class OnPlant(Component):
    """Base of the tasks that work through a link."""

    y_min: ByName = None
    """The run stops if an output falls below this: a number, or by name, as in
    `task.y_min.level=20`."""
    y_max: ByName = None
    """The run stops if an output rises above this."""
    log: str | Path | None = None
    """A new file for the log. The run folder gets a copy at the end. Unset: log.csv in the run
    folder."""

    def limits(self, link: Link, test: PlantTest | None, **more: ByName) -> OutputLimits:
        """Return the limits of the options, and where those give none, of the test."""
        if not link.outputs:
            raise Error(Message("Map an output: ", Setting("link", "outputs.NAME", "ADDRESS"), "."))
        for name in (*link.inputs, *link.outputs, *link.disturbances):
            if (plain := Heading.of(name).name) != name:
                unit = Setting("link", f"units.{plain}")
                raise Error(Message(f"Call '{name}' just '{plain}'. A unit goes in ", unit, "."))
        given = {}
        for option, value in {
            "y_min": self.y_min,
            "y_max": self.y_max,
            "y_change": None,
            **more,
        }.items():
            planned = test.limits.get(option, {}) if test else {}
            for name in planned.keys() - link.outputs.keys():
                raise unknown("output", name, link.outputs, " in the test, which the link lacks")
            given[option] = {**planned, **by_name(value, option, link.outputs)}
        return OutputLimits(link.outputs, given)

    def drive(self, study: LiveStudy, driver: Driver) -> Report:
        """Run until the duration or the driver ends it, or something cuts it short."""
        link, count = study.link, _samples(study, driver.dt)
        loop = PacedLoop(link, driver.dt, driver.bounds)
        for name in (each for each in link.safe if link.write and each not in driver.bounds):
            driver.notes.append(f"This run only reads '{name}', so its safe value is not written.")
        path = Path(self.log).expanduser() if self.log else study.folder / LOG
        log, tally = LogWriter(path, driver.channels(), driver.is_closed_loop), Tally(loop, driver)
        console, ended_by = Console(tally.status), None
        try:
            with log, console:
                try:
                    with loop:
                        console.say(*_announcement(loop, driver.notes, path))
                        _keep_driving(loop, count, driver, log, tally, console)
                finally:
                    # At once, since drawing the figures takes time and may be interrupted.
                    console.say(*[how_left(loop)] * (loop.left != "untouched"))
        except (Exception, KeyboardInterrupt) as error:
            if not log.rows and loop.left == "untouched":
                raise
            ended_by = error
        try:
            report = report_of(tally, log, ended_by)
        except BaseException as error:
            if loop.left == "unknown":
                raise Error(how_left(loop)) from error
            raise
        if not isinstance(ended_by, Error | KeyboardInterrupt | None):
            report.texts = {"error.txt": "".join(traceback.format_exception(ended_by))}
        if self.log and log.rows and study.folder.is_dir() and not (study.folder / LOG).exists():
            try:
                shutil.copyfile(path, study.folder / LOG)
            except OSError:
                (study.folder / LOG).unlink(missing_ok=True)
        report.written = [LOG] * (study.folder / LOG).exists()
        return report


def _keep_driving(
    loop: PacedLoop,
    count: int | None,
    driver: Driver,
    log: LogWriter,
    tally: Tally,
    console: Console,
) -> None:
    for sample in loop.samples(count):
        row, events = driver.act(sample, loop)
        log.add(row, sample.late)
        console.say(*(f"At {sample.time:g} s: {x}" for x in (*tally.add(sample, row), *events)))
        if driver.error:
            raise driver.error
        if driver.is_done:
            return


def _samples(study: LiveStudy, dt: float) -> int | None:
    if isinstance(link := study.link, Simulated):
        ratio = dt / link.plant.dt
        if round(ratio) < 1 or not math.isclose(ratio, round(ratio), rel_tol=1e-6):
            raise Error(
                f"The sample time of {dt:g} s is no multiple of the simulated plant's, which is "
                f"{link.plant.dt:g} s."
            )
    return None if study.duration is None else max(int(np.ceil(study.duration / dt - 1e-6)), 1)


def _announcement(loop: PacedLoop, notes: Sequence[str], path: Path) -> list[str]:
    link = loop.link
    safe: Mapping[str, object] = {"hold": "held", "start": "put back"}
    lines = [f"Connected by {label_of('link', link)}, with a sample every {loop.dt:g} s."]
    for name, each in loop.actuators.items():
        left = safe.get(str(link.safe[name])) or f"set to {link.safe[name]:g}"
        lines.append(
            f"'{name}' is written within {each.low:g} to {each.high:g}, and {left} at the end."
        )
    if not loop.actuators:
        lines.append("Nothing is written to the plant.")
    elif not (link.heartbeat or link.is_simulated):
        lines.append("There is no heartbeat, so the plant cannot tell if this program dies.")
    return [*lines, *notes, f"The log is {path}. Ctrl-C ends the run."]
