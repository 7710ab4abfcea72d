"""Running a controller on a plant's samples: taking over, tracking, and bridging what is lost."""

import collections
import copy
import inspect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ddc_plugins.links._driver import Driver, no_reading_of
from ddc_plugins.links._limits import OutputLimits
from ddc_plugins.links._move import move_of
from ddc_plugins.links._row import Channels, Mode, Row
from ddc_plugins.links._set_points import SetPoints
from ddc_plugins.links._watching import Watch, review
from ddc_plugins.links._wiring import Wired
from framework import Controller, Error, Finding, Report, Setting
from framework.arrays import Array
from framework.contracts import Bumpless, CountsMissingMeasurements, TracksInput, supports
from framework.live import Link, PacedLoop, Sample
from framework.reporting import label_of
from framework.supervision import Supervised

# The rows from which a controller learns how a plant is moving when it takes over.
_HISTORY = 100
# A first move by more than this share of the input's range is a bump. Such a controller, which has
# no integrator or finds the plant in motion, is faded in over so many samples at most.
_BUMP, _FADE = 0.01, 20


class Control(Driver):
    def __init__(
        self,
        controller: Controller,
        wiring: Wired,
        link: Link,
        limits: OutputLimits,
        set_points: SetPoints,
        ramp_time: float,
    ) -> None:
        own = wiring.inputs, wiring.outputs, wiring.disturbances
        super().__init__(link, wiring.dt, limits, [name for side in own for name in side])
        self._controller, self._wiring, self._set_points = controller, wiring, set_points
        self._ramp_time, self._sizes, self.ends_with_test = ramp_time, [*map(len, own)], False
        self._is_followed = np.isin(wiring.outputs, wiring.followed)
        self._supervised = controller if isinstance(controller, Supervised) else None
        self._tell_applied = controller.applied if supports(controller, TracksInput) else None
        self._bridges = supports(controller, CountsMissingMeasurements)
        self.title = f"The controller {label_of('controller', controller)}"
        self.title, self.is_closed_loop = self.title + " in shadow" * (not link.write), link.write
        self._take_bounds()
        self._as_loaded = copy.deepcopy(controller)
        self._watch = Watch(self._as_loaded, self._own_channels())
        self._history: collections.deque[tuple[Array, Array, Array]]
        self._history = collections.deque(maxlen=_HISTORY)
        self._since, self._takeovers = math.nan, 0
        self._fades: bool | None = None
        if not link.write:
            self.notes.append(
                f"To let the controller act, set {Setting('link', 'write', True).word}."
            )
        self.notes += self._watch.notes
        self._rehearse()

    def act(self, sample: Sample, loop: PacedLoop) -> tuple[Row, Sequence[str]]:
        events, readings = list(self._set_points.update(sample)), self.readings(sample)
        u, y, d = (each[:size] for each, size in zip(readings, self._sizes, strict=True))
        is_acting = self.link.write and sample.state == "ready"
        self.error = self.limits.breach(sample.values) if is_acting else None
        if sample.is_after_gap and not math.isnan(self._since):
            self._since = math.nan
            self._history.clear()
        if math.isnan(self._since) and not self.error:
            events += self._try_to_take_over(sample, loop, u, y, d)
        set_point, move = np.full(len(self.outputs), np.nan), np.full(len(self.inputs), np.nan)
        mode: Mode = sample.state if sample.state in ("offline", "disabled") else "read"
        if not (math.isnan(self._since) or self.error):
            mode = "control" if self.link.write else "shadow"
            set_point[: len(y)], move[: len(u)] = self._control(sample, loop, u, y, d)
            self.is_done = self.ends_with_test and self._set_points.is_over(sample.time)
        row = Row(sample.time, *readings, set_point, move, mode)
        return row, [*events, *map(str, self._watch.observe(self._own_part(row)))]

    def review(self, rows: Iterable[Row], count: int, log: str) -> Report:
        report = review(self._as_loaded, self._own_channels(), map(self._own_part, rows), count)
        report.metrics = {**report.metrics, "live/takeovers": self._takeovers}
        return report

    def findings(self) -> Sequence[Finding]:
        never = Finding(
            "never_started", "The controller never had the readings and the permission to start."
        )
        return [*[never] * (not self._takeovers), *self._watch.findings]

    def warnings(self) -> Sequence[str]:
        return self._watch.active

    def _try_to_take_over(
        self, sample: Sample, loop: PacedLoop, u: Array, y: Array, d: Array
    ) -> list[str]:
        """It starts only from readings that it would believe while it runs."""
        if self._supervised is not None:
            if not self._history:
                self._supervised.supervisor.reset()
            y = self._supervised.supervisor.screened(y, None)
        if np.isnan(np.append(u, y)).any() or self.limits.lost(sample.values):
            self._history.clear()
            loop.note_outage("The controller lacks a valid reading to start from.")
            return []
        if unknown := self._set_points.unknown():
            loop.note_outage(f"There is no valid set point of {', '.join(unknown)} to start with.")
        if sample.state != "ready" or unknown:
            self._history.append((u.copy(), y.copy(), d.copy()))
            return []
        events = ["The controller starts from the plant's present state.", *self._jumps(loop, u)]
        self.limits.begin(sample.values)
        self._set_points.take_over(sample)
        _start(self._controller, *map(np.array, zip(*self._history or [(u, y, d)], strict=True)))
        self._since, self._takeovers = sample.time, self._takeovers + 1
        self._first_output, self._fades = y.copy(), None
        self._offset = y - self._set_points.at(sample.time)
        self._asked = self._expected = self._last_input = u.copy()
        return events

    def _jumps(self, loop: PacedLoop, u: Array) -> Iterator[str]:
        """Tell of each input that must jump to a bound. The first take-over refuses that."""
        for (name, each), value in zip(loop.actuators.items(), u.tolist(), strict=False):
            slack, (least, most) = _BUMP * (each.high - each.low), each.widest
            where = f"'{name}' is at {value:g}, and its bounds are {each.low:g} to {each.high:g}."
            if not (self._takeovers or least - slack <= value <= most + slack):
                raise Error(f"{where} To take over without a bump, move it there or widen them.")
            if not each.low - slack <= value <= each.high + slack:
                yield f"{where} It jumps to the nearer one."

    def _control(
        self, sample: Sample, loop: PacedLoop, u: Array, y: Array, d: Array
    ) -> tuple[Array, Array]:
        """Return the set points and the move. ``u`` becomes what the plant has after the write."""
        self._track(u)
        elapsed = sample.time - self._since
        left = max(1 - elapsed / self._ramp_time, 0.0) if self._ramp_time else 0.0
        set_point = self._set_points.at(sample.time)
        if left:
            ends = np.sort([self._first_output, set_point], axis=0)
            set_point = np.clip(set_point + left * self._offset, *ends)
        shown = np.where(self._is_followed, set_point, np.nan)
        if not self._bridges and np.isnan(np.append(y, d)).any():
            loop.note_outage("A reading is lost, and the controller cannot bridge that.")
            return shown, np.full(len(u), np.nan)
        self._asked = move = move_of(self._controller, y, set_point, d, len(u))
        if self._fades is None:
            self._fades = bool(np.any(abs(move - u) > _BUMP * (self._high - self._low)))
        if self._fades and elapsed < (fade := min(self._ramp_time, _FADE * self.dt)):
            move = self._last_input + elapsed / fade * (move - self._last_input)
        self._note_blindness(sample, loop, y)
        names = self._wiring.inputs
        if (read := loop.write(dict(zip(names, move.tolist(), strict=True)))) is not None:
            u[:] = [read[name] for name in names]
            self._last_input = np.where(np.isnan(u), self._last_input, u)
            # An integrator would lose every move that is smaller than the actuator's resolution.
            held = np.array([loop.actuators[x].last for x in names])
            is_whole = (move == self._asked) & (self._low <= move) & (move <= self._high)
            self._expected = np.where(is_whole, held, np.nan)
        else:
            self._expected = self._asked
        return shown, move

    def _track(self, u: Array) -> None:
        """Tell the controller what the plant got in the last sample, if that was not its move."""
        self._last_input = np.where(np.isnan(u), self._last_input, u)
        is_own = np.abs(self._last_input - self._expected) <= 1e-6 * np.abs(self._expected)
        if self._tell_applied and not is_own.all():
            self._tell_applied(np.where(is_own, self._asked, self._last_input))
            self._asked = self._expected = self._last_input

    def _note_blindness(self, sample: Sample, loop: PacedLoop, y: Array) -> None:
        """A controller with a ``max_blind_time`` has its own rule for how long it goes on."""
        if (own := self._supervised) is None:
            is_blind = bool(np.isnan(y).any())
        else:
            is_blind = own.max_blind_time is None and own.supervisor.blind_samples > 0
        if lost := self.limits.lost(sample.values):
            loop.note_outage(no_reading_of(lost))
        elif is_blind:
            loop.note_outage("The controller has no valid reading of an output.")

    def _take_bounds(self) -> None:
        """A controller that can be told the link's narrower bounds plans within them."""
        wiring = self._wiring
        self.bounds = dict(
            zip(wiring.inputs, zip(wiring.low, wiring.high, strict=True), strict=True)
        )
        narrowed = [self.link.narrowed(name, *each) for name, each in self.bounds.items()]
        self._low, self._high = np.transpose(narrowed)
        own: Any = self._supervised
        is_narrower = np.any(self._low > wiring.low) or np.any(self._high < wiring.high)
        if is_narrower and own and "u_min" in own.adjustable and np.all(self._low <= self._high):
            own.u_min, own.u_max = self._low.tolist(), self._high.tolist()
            own.adopt_assignments()

    def _rehearse(self) -> None:
        """A first step may compile for seconds, which must not happen while the plant waits."""
        spare, (inputs, outputs, measured) = copy.deepcopy(self._controller), self._sizes
        y = np.zeros(outputs) if self._wiring.y_op is None else self._wiring.y_op
        u, d = np.clip(np.zeros(inputs), self._low, self._high), np.zeros(measured)
        _start(spare, u[np.newaxis], y[np.newaxis], d[np.newaxis])
        for set_point in (y, y + 1 + np.abs(y), y):
            move_of(spare, y, set_point, d, inputs)
            if supports(spare, TracksInput):
                spare.applied(u)

    def _own_channels(self) -> Channels:
        dt, *sides = self.channels()
        return Channels(dt, *(side[:size] for side, size in zip(sides, self._sizes, strict=True)))

    def _own_part(self, row: Row) -> Row:
        inputs, outputs, measured = self._sizes
        time, u, y, d, set_point, move, mode = row
        return Row(
            time, u[:inputs], y[:outputs], d[:measured], set_point[:outputs], move[:inputs], mode
        )


def _start(controller: Controller, u: Array, y: Array, d: Array) -> None:
    if not supports(controller, Bumpless):
        controller.reset()
        return
    takes_d = d.size and "d_past" in inspect.signature(controller.start).parameters
    controller.start(u, y, **{"d_past": d} if takes_d and np.isfinite(d).all() else {})
