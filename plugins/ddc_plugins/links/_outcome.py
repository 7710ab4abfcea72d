"""How a run on a plant is going, and how it went."""

import math
from collections.abc import Iterator

import numpy as np

from ddc_plugins.links._driver import Driver, no_reading_of
from ddc_plugins.links._limits import LimitReached
from ddc_plugins.links._log import LogWriter
from ddc_plugins.links._row import Row
from framework import Error, Finding, Message, Report, Setting
from framework.live import PacedLoop, Sample
from framework.reporting import counted, in_seconds_too, label_of, listed

# Lateness is counted in bins that are 2 % wide, from a microsecond to a quarter of an hour.
_FINEST, _WIDTH, _BINS = 1e-6, math.log(1.02), 1040
# Fewer faulty samples than this share are noted, and cast no doubt on the run.
_FEW = 0.01
_LEFT = {
    "untouched": "No input was written.",
    "disabled": "The enable flag was off at the end, so no safe value was written.",
    "unknown": "THE SAFE VALUES COULD NOT BE CONFIRMED. Check the plant now.",
}


class Tally:
    """Counts in constant memory."""

    def __init__(self, loop: PacedLoop, driver: Driver) -> None:
        self.loop, self.driver = loop, driver
        self.samples = self.lost = self.offline = 0
        self.lateness = [0] * _BINS
        self._row: Row | None = None
        self._is_gap = False
        self._state, self._is_lost, self._refusals = "ready", False, 0

    def add(self, sample: Sample, row: Row) -> Iterator[str]:
        """Yield what has changed."""
        self._row, self.samples, loop = row, self.samples + 1, self.loop
        if sample.state != "offline":
            self.lateness[min(int(math.log1p(sample.late / _FINEST) / _WIDTH), _BINS - 1)] += 1
        self.offline += sample.state == "offline"
        if sample.state == "missed":
            if sample.is_after_gap and not self._is_gap:
                yield f"Many samples are missed. {loop.fault}"
            self._is_gap = sample.is_after_gap
            return
        self._is_gap = False
        # A flag that cannot be read is told of as a lost reading.
        state = "ready" if sample.state == "disabled" and loop.is_enabled else sample.state
        if state != self._state:
            yield {
                "offline": f"The connection is lost. {loop.fault}",
                "disabled": "The plant does not allow writing.",
                "ready": "The connection is back."
                if self._state == "offline"
                else "The plant allows writing.",
            }[state]
        lost = [name for name, value in sample.values.items() if math.isnan(value)]
        lost += [f"the set point of {x}" for x, at in sample.set_points.items() if math.isnan(at)]
        lost += ["the enable flag"] * (state != sample.state)
        if is_lost := bool(lost) and sample.state != "offline":
            self.lost += 1
            if not self._is_lost:
                yield no_reading_of(lost)
        if loop.refusals > self._refusals:
            yield loop.fault
        self._state, self._is_lost, self._refusals = state, is_lost, loop.refusals

    def status(self) -> str:
        if (row := self._row) is None:
            return ""
        driver, parts = self.driver, [f"{row.time:.10g} s", row.mode]
        parts += [each.upper() for each in driver.warnings()]
        parts += [counted(self.loop.overruns, "overrun")] * bool(self.loop.overruns)
        for name, value, wanted in zip(driver.outputs, row.y, row.set_point, strict=True):
            parts.append(
                f"{name} {value:.5g}" + f" (set point {wanted:.5g})" * math.isfinite(wanted)
            )
        for name, value, move in zip(driver.inputs, row.u, row.move, strict=True):
            is_shown = row.mode == "shadow" and math.isfinite(move)
            parts.append(f"{name} {value:.5g}" + f" (would be {move:.5g})" * is_shown)
        return " | ".join(parts).replace(" nan", " lost")

    def late_ms(self, share: float) -> float:
        """Return the lateness that this share of the steps stayed within."""
        counts = np.cumsum(self.lateness)
        above = int(np.searchsorted(counts, share * counts[-1]))
        return 1e3 * _FINEST * math.expm1(_WIDTH * (above + 1)) if above else 0.0


def report_of(tally: Tally, log: LogWriter, ended_by: BaseException | None) -> Report:
    loop, driver = tally.loop, tally.driver
    own = driver.review(log.read_again() if log.rows else (), log.rows, str(log.path))
    findings = [*_about_the_end(loop, ended_by), *driver.findings(), *_about_the_link(tally)]
    verdict, left = _ending(loop, ended_by), how_left(loop)
    if loop.left == "unknown":
        ended_by = Error(f"{verdict} {left}")
    elif isinstance(ended_by, Error):
        ended_by = type(ended_by)(Message("The run was stopped. ", ended_by, f" {left}"))
    link, lasted = label_of("link", loop.link), in_seconds_too(tally.samples * loop.dt)
    late, overruns = tally.late_ms(0.99), counted(loop.overruns, "overrun")
    summary = [
        f"{driver.title} on the link {link}: {counted(tally.samples, 'sample')} in {lasted}.",
        *listed(
            [
                f"{verdict} {left}",
                f"99 % of the steps began within {late:.2g} ms of their time, with {overruns}.",
                *driver.notes,
            ]
        ),
        *(["", "Warnings:"] if (shown := [x for x in findings if not x.fatal]) else []),
        *listed(each.message for each in shown),
        *own.summary,
    ]
    metrics = {
        "live/samples": tally.samples,
        "live/overruns": loop.overruns,
        "live/lost_samples": tally.lost,
        "live/offline_samples": tally.offline,
        "live/reconnections": loop.reconnections,
        "live/refused_writes": loop.refusals,
        "time/late_p99_ms": late,
        "time/late_max_ms": tally.late_ms(1.0),
    }
    return Report(
        metrics={**own.metrics, **metrics},
        summary=summary,
        figures=own.figures,
        tables=own.tables,
        verdict=f"{verdict} {left}",
        findings=findings,
        ended_by=ended_by,
    )


def _ending(loop: PacedLoop, error: BaseException | None) -> str:
    if isinstance(error, KeyboardInterrupt):
        how = "Ctrl-C" if loop.stopped_by in ("", "SIGINT") else f"the signal {loop.stopped_by}"
        return f"The run was ended by {how}."
    if error is None:
        return "The run came to its end."
    kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
    return f"The run was stopped. {kind}{error}"


def how_left(loop: PacedLoop) -> str:
    if loop.left != "safe":
        return _LEFT[loop.left] + f" {loop.fault}" * (loop.left == "unknown")
    values = {name: each.safe() for name, each in loop.actuators.items()}
    return " ".join(
        f"'{name}' is held." if value is None else f"'{name}' was left at {value:g}."
        for name, value in values.items()
    )


def _about_the_end(loop: PacedLoop, error: BaseException | None) -> Iterator[Finding]:
    if loop.left == "unknown":
        yield Finding("not_left_safe", how_left(loop), "fatal")
    if isinstance(error, Exception):
        code = "output_limit" if isinstance(error, LimitReached) else "stopped"
        yield Finding(code, _ending(loop, error), "fatal")


def _about_the_link(tally: Tally) -> Iterator[Finding]:
    loop = tally.loop
    patience = Message("If the plant only answers slowly, raise ", Setting("link", "timeout"), ".")
    slower = "Use a longer sample time, or a computer and a network with less else to do."
    for code, count, what, remedies in (
        ("overruns", loop.overruns, "The step was too late", [slower]),
        ("lost_readings", tally.lost, "A reading was bad or stale", []),
        ("connection_lost", tally.offline, "There was no connection", [patience]),
        ("write_refused", loop.refusals, "The plant refused a write", []),
        (
            "write_differs",
            loop.differences,
            "An input read back as another value than was written",
            [],
        ),
    ):
        if count:
            text = f"{what} in {count} of {counted(tally.samples, 'sample')}."
            yield Finding(code, text, "doubt" if count > _FEW * tally.samples else "note", remedies)
