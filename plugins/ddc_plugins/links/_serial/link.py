"""Reading and writing the channels of a board on a serial port."""

import contextlib
import math
import re
import textwrap
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from ddc_plugins.links._serial.line import MOST_REQUEST, Line, Refusal
from ddc_plugins.links._wired import WiredLink
from framework import Error, Message, Setting
from framework.live import LinkError
from framework.options import Count, NonNegative
from framework.reporting import require_extra

_NAME, _COUNT = r"\w{1,16}", "-?[0-9]{1,10}"


class _Channel(NamedTuple):
    """As the board describes it. Values travel as whole counts, which a small board can print."""

    is_writable: bool
    counts_per_unit: int
    lowest: int
    highest: int


@dataclass(kw_only=True)
class Serial(WiredLink):
    """A board on a serial port, with its channels' names as addresses. Needs the extra `serial`."""

    port: Annotated[str, Field(min_length=1)]
    """The device, such as `/dev/ttyACM0` or `COM3`."""
    baud_rate: Count = 115200
    """Bits a second, as in the board's program."""
    boot_time: NonNegative = 3.0
    """Seconds that connecting may take beyond `timeout`, since opening the port resets many
    boards."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._line: Line | None = None
        self._has_watchdog = False
        self._channels: dict[str, _Channel] = {}
        self._at_start: dict[str, float] = {}
        self._confirmed: dict[str, int | None] = {}
        for address in self.addresses():
            self._check_name(address)

    def connect(self) -> None:
        require_extra("serial", "link", "serial")
        self._drop()
        self._channels = {}
        try:
            self._line = Line(self.port, self.baud_rate, self.timeout)
            greeting = self._line.greet(time.monotonic() + self.boot_time + self.timeout)
            for address in self.addresses():
                if not self._described(address).is_writable and self._writes_to(address):
                    raise Error(f"The board does not let {self._channel(address)} be written.")
            self._check_watchdog(*self._matched(f"(-|{_NAME})", greeting))
        except BaseException:
            self._drop()
            raise

    def read(self, addresses: Sequence[str], /) -> list[float]:
        channels = {address: self._described(address) for address in addresses}
        counts: list[str] = []
        with self._exchange() as deadline:
            for names in textwrap.wrap(" ".join(channels), MOST_REQUEST - len("get ")):
                answer = self._connected().get(names, deadline)
                counts += self._matched(" ".join([rf"(\?|{_COUNT})"] * len(names.split())), answer)
        values = {
            address: math.nan if count == "?" else int(count) / channel.counts_per_unit
            for (address, channel), count in zip(channels.items(), counts, strict=True)
        }
        self._at_start |= {at: value for at, value in values.items() if at not in self._confirmed}
        return [values[address] for address in addresses]

    def send(self, values: Mapping[str, float], /) -> None:
        self._require_permission()
        line, refusals = self._connected(), []
        counts = {address: self._count(address, value) for address, value in values.items()}
        with self._exchange() as deadline:
            # The board drops a write that reaches it after this link has given it up.
            expiry = line.on_board_clock(deadline)
            for address, count in counts.items():
                self._confirmed[address] = None
                try:
                    line.ask(f"set {address} {count} {expiry}", deadline)
                    self._confirmed[address] = count
                except Refusal as refusal:
                    refusals.append(f"{self._channel(address)}: {refusal}")
        if refusals:
            raise Error(f"The board refused to write {'; '.join(refusals)}.")

    def disconnect(self) -> None:
        with contextlib.suppress(Error), self._exchange() as deadline:
            for name, address in (self.inputs | self.set_points).items():
                if self._has_watchdog and self._may_stay(name, address):
                    self._connected().ask(f"keep {address}", deadline)
        self._drop()

    def rounded(self, address: str, value: float, /) -> float:
        return self._count(address, value) / self._described(address).counts_per_unit

    def _drop(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _may_stay(self, name: str, address: str) -> bool:
        """Whether a channel is as the user wants it left, so that the watchdog must not move it."""
        if (safe := self.safe.get(name)) is None or address not in self._confirmed:
            return False
        if safe == "hold":
            return True
        value = self._at_start.get(address, math.nan) if isinstance(safe, str) else safe
        low, high = self.bounds_of(name)
        value = min(max(value, low), high)
        return math.isfinite(value) and self._confirmed[address] == self._count(address, value)

    def _connected(self) -> Line:
        if self._line is None:
            raise LinkError(f"The board on {self.port} is not connected.")
        return self._line

    def _check_name(self, address: str) -> None:
        if not re.fullmatch(_NAME, address, re.ASCII):
            raise Error(
                f"{self._channel(address)} is no name of a board's channel, which has up to 16 "
                "letters, digits and underscores."
            )

    def _writes_to(self, address: str) -> bool:
        return self.write and address in self._written()

    def _check_watchdog(self, watched: str) -> None:
        self._has_watchdog = watched != "-"
        if self.write and self._has_watchdog and self.heartbeat != watched:
            raise Error(
                Message(
                    "The board's watchdog would reset the inputs in the middle of the run. Set ",
                    Setting("link", "heartbeat", watched),
                    ".",
                )
            )

    def _described(self, address: str) -> _Channel:
        if address not in self._channels:
            self._check_name(address)
            with self._exchange() as deadline:
                try:
                    answer = self._connected().ask(f"about {address}", deadline)
                except Refusal as refusal:
                    channel = self._channel(address)
                    raise Error(f"The board does not offer {channel}: {refusal}.") from refusal
                access, *numbers = self._matched(f"(r|rw) ([0-9]) ({_COUNT}) ({_COUNT})", answer)
            decimals, lowest, highest = map(int, numbers)
            self._channels[address] = _Channel(access == "rw", 10**decimals, lowest, highest)
        return self._channels[address]

    def _matched(self, pattern: str, words: list[str]) -> Sequence[str]:
        if found := re.fullmatch(pattern, " ".join(words)):
            return found.groups()
        raise self._connected().lost(f"its answer '{' '.join(words)}' is not of the protocol")

    def _count(self, address: str, value: float) -> int:
        is_writable, per_unit, lowest, highest = self._described(address)
        if not is_writable:
            raise Error(f"The board does not let {self._channel(address)} be written.")
        if address == self.heartbeat and highest >= per_unit:
            value %= highest // per_unit + 1  # So a flag toggles.
        if math.isfinite(count := value * per_unit) and lowest <= round(count) <= highest:
            return round(count)
        raise Error(
            f"{self._channel(address)} cannot hold the value {value:g}. The board allows "
            f"{lowest / per_unit:g} to {highest / per_unit:g}."
        )
