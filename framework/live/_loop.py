"""The paced loop. Every value reaches a real plant through it."""

import contextlib
import itertools
import math
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, Self

from framework._errors import Error
from framework.live._actuators import Actuator, agree
from framework.live._link import Link, LinkError
from framework.live._stop import StopRequest

# Seconds: between two heartbeats at least and at most, and between two attempts to connect.
_QUICKEST_BEAT, _SLOWEST_BEAT, _RETRY = 0.1, 0.3, 0.5
# Servers and firewalls drop an idle connection, so something is read after so many seconds.
_LONGEST_SILENCE = 2.0
# A controller can bridge so many missed samples. After more, it starts from the plant's state.
_LONGEST_BRIDGE = 10
# So many refused writes in a row are no passing state of the plant.
_MOST_REFUSALS = 5


class Sample(NamedTuple):
    """The readings of one sample. One that is bad, stale or late is NaN."""

    time: float
    """When it was due, in seconds from the start."""
    late: float
    """The seconds by which it began after that."""
    state: Literal["ready", "disabled", "missed", "offline"]
    """Only when it is `ready` can anything be written."""
    values: Mapping[str, float]
    """By name, the inputs as they are before any write, the outputs and the disturbances."""
    set_points: Mapping[str, float]
    is_after_gap: bool
    """Whether the plant has been out of reach or in other hands, so that old state is void."""


class PacedLoop:
    """Reads a plant once in every sample, writes to it safely, and leaves it safe.

    Entering it connects. Leaving it writes the safe values, if anything was written and the plant
    has not withdrawn its enable flag. Meanwhile Ctrl-C and `kill` raise ``KeyboardInterrupt`` from
    ``samples``.

    Args:
        link: The link. Nothing is written unless its ``write`` is set.
        dt: The sample time in seconds.
        bounds: The lowest and the highest value of each channel to write. The name of an output
            stands for its set point.

    Example:
        >>> from framework import create
        >>> link = create("link", "simulated", speed="max", write=True, safe={"u1": "hold"})
        >>> link.simulate(create("plant", "transfer_function"), 0)
        >>> with PacedLoop(link, 1.0, {"u1": (0.0, 1.0)}) as loop:
        ...     for sample in loop.samples(2):
        ...         print(sample.values["y1"], loop.write({"u1": 5.0}))
        0.0 {'u1': 1.0}
        0.1 {'u1': 1.0}
    """

    def __init__(
        self, link: Link, dt: float, bounds: Mapping[str, tuple[float, float]] = {}
    ) -> None:
        self.link, self.dt = link, dt
        self.actuators = {k: Actuator(link, k, *each) for k, each in bounds.items() if link.write}
        self.overruns = self.reconnections = self.refusals = self.differences = 0
        """The samples that were missed or whose write came too late, and the link's failures.
        A difference is a write that was accepted, and read back as another value."""
        self.is_enabled, self.has_failed = True, False
        """The enable flag as it was last read, and whether this sample counts as an outage."""
        self.fault, self.stopped_by = "", ""
        """The last thing that went wrong, and the name of any signal that ended the run."""
        self.left: Literal["untouched", "safe", "disabled", "unknown"] = "untouched"
        """How the plant was left. It is `unknown` if the safe values could not be confirmed."""
        self._addresses = list(dict.fromkeys(x for x in link.addresses() if x != link.heartbeat))
        self._is_online = self._is_driving = self._may_write = False
        self._is_after_gap, self._beats = True, 0
        self._refused: dict[bool, int] = {}
        self._due = self._sound_at = self._tended_at = self._changed_at = -math.inf
        self._stale_after = link.stale_after or max(2.0, 2 * dt)
        self._plant_beat, self._used_at = math.nan, math.inf

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.callback(self.link.disconnect)
            self._connect()
            for each in self.actuators.values():
                each.fit_to_address()
            if self.actuators and threading.current_thread() is not threading.main_thread():
                unheard = "Outside the main thread, Ctrl-C and kill write no safe values."
                warnings.warn(unheard, stacklevel=2)
            self._stop = StopRequest(grace=4 * self.link.timeout + 1)
            stack.enter_context(self._stop.listening)
            stack.callback(self._stop.close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stop.is_heeded = True
        with self._stack:
            if self.left == "unknown":
                self._leave()
        if self._stop.number:
            self.stopped_by = signal.Signals(self._stop.number).name
            if kind is None:
                raise KeyboardInterrupt

    def samples(self, count: int | None = None) -> Iterator[Sample]:
        """Yield every sample in its time, without drift. The last one, too, lasts a sample time.

        Raises:
            Error: An outage has lasted longer than the link's ``max_outage``.
        """
        link, missed = self.link, 0
        self._await_plant()
        start = self._sound_at = link.now()
        for k in itertools.count():
            self._due, self._may_write, self.has_failed = start + k * self.dt, False, False
            self._wait()
            if k == count:
                return
            late, state, read = link.now() - self._due, *self._read()
            missed = missed + 1 if state == "missed" else 0
            self._is_after_gap |= state in ("disabled", "offline") or missed > _LONGEST_BRIDGE
            self._may_write, self.has_failed = state == "ready", self.has_failed or not read
            self._is_driving &= not self._is_after_gap
            driven = self.actuators if self._is_driving else {}
            inputs = link.inputs | {k: at for k, at in link.actual.items() if k not in driven}
            values, set_points = (
                {name: read.get(address, math.nan) for name, address in each.items()}
                for each in (inputs | link.outputs | link.disturbances, link.set_points)
            )
            for name, each in self.actuators.items() if self.left == "untouched" else ():
                each.start = (values if name in link.inputs else set_points)[name]
            yield Sample(k * self.dt, late, state, values, set_points, self._is_after_gap)
            self._is_after_gap &= state != "ready"
            self._judge_outage()

    def write(self, values: Mapping[str, float]) -> dict[str, float] | None:
        """Write once, within the bounds, and return what is read back, with NaN if that is unknown.

        Nothing is written, and the result is None, without the permission, in a sample that is
        not `ready` or is over, and at a second call in one sample.
        """
        is_due, self._may_write = self._may_write and bool(self.actuators), False
        if not is_due or self._stop.number:
            return None
        at = {name: self.actuators[name].address for name in values}
        sent = {at[name]: self.actuators[name].accepted(value) for name, value in values.items()}
        if self._is_over():
            return None
        self.left, self._is_driving, read = "unknown", True, {}
        with self._exchange():
            patience = self.dt / 2 if self._is_accepted(sent) else 0.0
            read = self._read_back(sent, self._due + patience)
        if any(map(math.isnan, read.values())):
            self.note_outage("What was written could not be read back.")
        self.differences += not (self.has_failed or agree(sent, read))
        return {name: read.get(address, math.nan) for name, address in at.items()}

    def note_outage(self, reason: str) -> None:
        """Count this sample towards the link's ``max_outage``, as for a reading that is lost."""
        if not self.has_failed:
            self.has_failed, self.fault = True, reason

    def _wait(self) -> None:
        """Let the time pass until the sample is due, and tend the connection meanwhile."""
        # Just after a step it is tended even if time is short, or a fast loop would never do it.
        link, interval, margin = self.link, _QUICKEST_BEAT, -self.dt
        while not self._stop.number:
            now = link.now()
            is_due = now - self._tended_at >= (interval if self._is_online else _RETRY)
            if is_due and self._due - now > margin:
                self._tend()
                self._tended_at = now = link.now()
            if now >= self._due:
                return
            interval, margin = _SLOWEST_BEAT, _QUICKEST_BEAT
            link.sleep(self._due - now)
        raise KeyboardInterrupt

    def _tend(self) -> None:
        if not self._is_online:
            with self._exchange(Error):
                self._connect()
                self.reconnections += 1
        elif self.actuators and self.link.heartbeat:
            self._beats = (self._beats + 1) % 2**15
            with self._exchange():
                self._is_accepted({self.link.heartbeat: self._beats})
        elif self.link.now() - self._used_at >= _LONGEST_SILENCE:
            with self._exchange():
                self.link.read(self._addresses[:1])

    def _is_accepted(self, values: Mapping[str, float]) -> bool:
        is_beat = self.link.heartbeat in values
        try:
            self.link.send(values)
            self._refused[is_beat] = 0
        except LinkError:
            raise
        except Error as error:
            self.refusals += 1
            self._refused[is_beat] = count = self._refused.get(is_beat, 0) + 1
            if count >= _MOST_REFUSALS:
                raise Error(f"The plant refused {count} writes in a row. {error}") from error
            self.note_outage(str(error))
        return not self._refused[is_beat]

    def _read(self) -> tuple[Literal["ready", "disabled", "missed", "offline"], dict[str, float]]:
        link, read = self.link, {}
        if self._is_online and link.now() < self._due + self.dt:
            with self._exchange():
                read = self._values_at(self._addresses)
        if not self._is_online:
            return "offline", {}
        if self._is_over():
            return "missed", {}
        if self._is_stale(read):
            self.note_outage("The plant's heartbeat stands still.")
            read = {}
        if math.isnan(flag := self._flag_in(read)):
            self.note_outage("There is no valid reading of the enable flag.")
        return "ready" if abs(flag) > 0 else "disabled", read

    def _is_stale(self, read: Mapping[str, float]) -> bool:
        if not (address := self.link.plant_heartbeat):
            return False
        if abs(read[address] - self._plant_beat) > 0:
            self._changed_at = self.link.now()
        self._plant_beat = self._plant_beat if math.isnan(read[address]) else read[address]
        return self.link.now() - self._changed_at > self._stale_after

    def _await_plant(self) -> None:
        """The heartbeat's first value proves nothing, since it may have been there for long."""
        until = self.link.now() + self._stale_after * bool(self.link.plant_heartbeat)
        with self._exchange():
            while self.link.now() < until and not self._stop.number:
                if not self._is_stale(self._values_at(self._addresses)):
                    return
                self.link.sleep(min(self.dt, _QUICKEST_BEAT))

    def _read_back(self, sent: Mapping[str, float], until: float) -> dict[str, float]:
        """A gateway or a PLC's scan may take a moment to show the new value."""
        until = min(until, self.link.now() + self.link.timeout)
        while not agree(sent, read := self._values_at(list(sent))) and self.link.now() < until:
            self.link.sleep(min(until - self.link.now(), self.dt / 10, _QUICKEST_BEAT))
        return read

    def _judge_outage(self) -> None:
        link, now = self.link, self.link.now()
        # By default, a run that only reads waits for as long as it takes.
        is_at_risk = link.max_outage or (self.actuators and self.is_enabled)
        if not (is_at_risk and self.has_failed):
            self._sound_at = now
        if (lasted := now - self._sound_at) > (link.max_outage or max(30.0, 10 * self.dt)):
            raise Error(f"The outage has lasted {lasted:.3g} s, which is too long. {self.fault}")

    def _leave(self) -> None:
        """Only a safe value is tried again, since it is right whenever it arrives."""
        safe = {x.address: v for x in self.actuators.values() if (v := x.safe()) is not None}
        link, until = self.link, self.link.now() + 3 * max(self.link.timeout, 1.0)
        while self._is_online or link.now() < until:
            with self._exchange(Exception):
                if safe and not self._is_online:
                    self._connect()
                if safe and link.enable:
                    self._flag_in(self._values_at([link.enable]))
                if not self.is_enabled:
                    break
                if safe:
                    link.send(safe)
                if safe and not agree(safe, read := self._read_back(safe, until)):
                    raise Error(f"The plant shows {', '.join(f'{x:g}' for x in read.values())}.")
                self.left = "safe"
                return
            link.sleep(_RETRY)
        self.left = "unknown" if self.is_enabled else "disabled"

    def _flag_in(self, read: Mapping[str, float]) -> float:
        flag = read.get(self.link.enable, math.nan) if self.link.enable else 1.0
        self.is_enabled = self.is_enabled if math.isnan(flag) else bool(flag)
        return flag

    def _is_over(self) -> bool:
        if is_over := self.link.now() >= self._due + self.dt:
            self.overruns += 1
            self.note_outage(f"A step takes longer than the sample time of {self.dt:g} s.")
        return is_over

    def _connect(self) -> None:
        self.link.connect()
        self._is_online = self._is_after_gap = True

    def _values_at(self, addresses: list[str]) -> dict[str, float]:
        read = zip(addresses, self.link.read(addresses), strict=True)
        return {at: float(value) if math.isfinite(value) else math.nan for at, value in read}

    @contextlib.contextmanager
    def _exchange(self, survived: type[Exception] = LinkError) -> Iterator[None]:
        """However an exchange fails, its answer may still come, so the connection is given up."""
        self._used_at = self.link.now()
        try:
            yield
        except BaseException as error:
            self.link.disconnect()
            self._is_online, self.has_failed, self.fault = False, True, str(error)
            if not isinstance(error, survived):
                raise
