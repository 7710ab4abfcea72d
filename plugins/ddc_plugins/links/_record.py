"""task=record: log a plant, or play a test on it."""

import math
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddc_plugins.links._driver import Driver, no_reading_of, pick
from ddc_plugins.links._limits import ByName, OutputLimits
from ddc_plugins.links._row import Mode, Row
from ddc_plugins.links._run import OnPlant
from ddc_plugins.links._simulated import Simulated
from ddc_plugins.links._test_table import PlantTest
from ddc_plugins.links._watching import review
from framework import Error, Finding, Message, Report, Setting
from framework.live import Link, LiveStudy, PacedLoop, Sample
from framework.options import Positive
from framework.reporting import unknown


@dataclass(kw_only=True)
class Record(OnPlant):
    """Log a plant through a link, or play a test on it. The log is ready for `task=design`."""

    test: str | Path | None = None
    """The table of a test, such as that of `task=plan`. Unset: the plant is only logged."""
    dt: Positive | None = None
    """The sample time in seconds. Unset: that of the test, or of a simulated plant."""
    y_change: ByName = None
    """The run stops if an output moves further than this from where it was at the start."""

    def run_live(self, study: LiveStudy) -> Report:
        link, test = study.link, PlantTest.read(self.test) if self.test else None
        dt = self.dt or (test.dt if test else None)
        if isinstance(link, Simulated) and not self.dt:
            dt = link.plant.dt * max(math.floor((dt or 0) / link.plant.dt + 1e-6), 1)
        if dt is None:
            needed = Setting("task", "dt", placeholder="SECONDS")
            raise Error(Message("Give the sample time: ", needed, "."))
        limits = self.limits(link, test, y_change=self.y_change)
        driver = _Player(link, dt, limits, test) if test else _Logger(link, dt, limits)
        return self.drive(study, driver)


class _Logger(Driver):
    title = "A recording"

    def __init__(self, link: Link, dt: float, limits: OutputLimits) -> None:
        super().__init__(link, dt, limits)
        self.is_closed_loop = link.set_points.keys() == link.outputs.keys()
        self._no_move = np.full(len(self.inputs), np.nan)

    def act(self, sample: Sample, loop: PacedLoop) -> tuple[Row, Sequence[str]]:
        if lost := self.limits.lost(sample.values):
            loop.note_outage(no_reading_of(lost))
        else:
            self.limits.begin(sample.values)
        self.error = self.limits.breach(sample.values)
        return self._row(sample, "read"), ()

    def review(self, rows: Iterable[Row], count: int, log: str) -> Report:
        report, words = review(None, self.channels(), rows, count), [f"data.path={log}"]
        bounds = [self.link.bounds_of(x, *self.bounds.get(x, ())) for x in self.inputs]
        for option, values in zip(("u_min", "u_max"), zip(*bounds, strict=True), strict=False):
            if all(map(math.isfinite, values)):
                listed = ",".join(f"{each:.10g}" for each in values)
                words.append(f"controller.{option}={listed if len(values) == 1 else f'[{listed}]'}")
        command = "python -m framework task=design " + " ".join(map(_quoted, words))
        report.summary = [
            *report.summary,
            *["", "To design from it:", f"  {command}"] * bool(bounds),
        ]
        return report

    def _row(self, sample: Sample, mode: Mode) -> Row:
        set_points = pick(sample.set_points, self.outputs)
        mode = "offline" if sample.state == "offline" else mode
        return Row(sample.time, *self.readings(sample), set_points, self._no_move, mode)


class _Player(_Logger):
    """The test begins once the plant allows it, and all that the test needs has been read."""

    title = "A test"

    def __init__(self, link: Link, dt: float, limits: OutputLimits, test: PlantTest) -> None:
        super().__init__(link, dt, limits)
        self._test, self._begun = test, math.nan
        self._origin = dict.fromkeys(test.values, 0.0)
        for name in test.values:
            self.bounds[name] = self._bounds_of(name)
        if (shortest := np.diff(test.times).min()) < dt * (1 - 1e-6):
            raise Error(f"A row of the test lasts {shortest:g} s, which is less than a sample.")
        self.is_closed_loop &= not test.values.keys() & link.inputs.keys()
        if not test.is_relative:
            self._require_room()
        if not link.write:
            allow = Setting("link", "write", True)
            self.notes.append(f"The test is only shown, to follow by hand. {allow.word} plays it.")
        elif not limits.watched:
            self.notes.append("No output has a limit, so nothing stops the test.")
        elif "hold" in map(link.safe.get, test.values):
            self.notes.append(
                "If the test is stopped, `hold` keeps its last step. `start` undoes it."
            )

    def act(self, sample: Sample, loop: PacedLoop) -> tuple[Row, Sequence[str]]:
        is_waiting, lost = math.isnan(self._begun), self.limits.lost(sample.values)
        present = {x: sample.set_points.get(x, sample.values[x]) for x in self._origin}
        lost += [name for name, value in present.items() if is_waiting and math.isnan(value)]
        if lost:
            loop.note_outage(no_reading_of(lost))
        if is_waiting and (lost or sample.state != "ready"):
            return self._row(sample, "disabled" if sample.state == "disabled" else "read"), ()
        if is_waiting:
            self._begin(sample, present)
        self.error = self.limits.breach(sample.values)
        if sample.state == "disabled" and not loop.is_enabled:
            self.error = Error("The plant withdrew its enable flag during the test.")
        elapsed = sample.time - self._begun
        wanted = {name: self._origin[name] + x for name, x in self._test.at(elapsed).items()}
        row = self._row(sample, "test" if self.link.write else "shadow")
        # A move is made only while its effect on the limits can be seen.
        read = None if self.error or lost else loop.write(wanted)
        is_played = not self.link.write or (read is not None and not loop.has_failed)
        self.is_done = is_played and self._test.is_over(elapsed)
        u = pick({**sample.values, **(read or {})}, self.inputs)
        set_point = pick({**sample.set_points, **(read or {})}, self.outputs)
        return row._replace(u=u, set_point=set_point, move=pick(wanted, self.inputs)), ()

    def findings(self) -> Sequence[Finding]:
        if self.is_done or self.error:
            return ()
        how = "never began" if math.isnan(self._begun) else "was not played to its end"
        return [Finding("test_incomplete", f"The test {how}.")]

    def _begin(self, sample: Sample, present: dict[str, float]) -> None:
        self._begun = sample.time
        self.limits.begin(sample.values)
        if self._test.is_relative:
            self._origin = present
            self._require_room()

    def _bounds_of(self, name: str) -> tuple[float, float]:
        link, limits = self.link, self._test.limits
        if name in link.inputs:
            low, high = (limits.get(x, {}).get(name) for x in ("u_min", "u_max"))
            return -math.inf if low is None else low, math.inf if high is None else high
        if name not in link.outputs:
            raise unknown("channel", name, [*link.inputs, *link.outputs], " in the test")
        if name not in link.set_points:
            mapped = Setting("link", f"set_points.{name}", "ADDRESS")
            raise Error(
                Message(f"The test moves the set point of '{name}'. Give it as ", mapped)
                + Message(", or close the loop with ", Setting("task", value="operate"), ".")
            )
        return self.limits.low[name], self.limits.high[name]

    def _require_room(self) -> None:
        for name, column in self._test.values.items():
            low, high = self.link.narrowed(name, *self.bounds[name])
            values = self._origin[name] + column
            if values.min() < low or values.max() > high:
                raise Error(
                    f"The test would take '{name}' from {values.min():g} to {values.max():g}, and "
                    f"its bounds are {low:g} to {high:g}. Move the plant, or plan a smaller test."
                )


def _quoted(word: str) -> str:
    """Double quotes mean the same in the shells of all systems."""
    return word if shlex.quote(word) == word else f'"{word}"'
