"""Reading and writing a plant's signals over Modbus TCP."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from ddc_plugins.links._modbus.address import ORDERS, Address, Order, parse, traditional
from ddc_plugins.links._wired import WiredLink
from framework import Error, Message, Setting
from framework.live import LinkError
from framework.reporting import require_extra

if TYPE_CHECKING:
    from ddc_plugins.links._modbus.client import Client

# For each table: the client's method, its function code, and the most that one request may read.
_READING = {
    "coil": ("read_coils", 1, 2000),
    "discrete": ("read_discrete_inputs", 2, 2000),
    "holding": ("read_holding_registers", 3, 125),
    "input": ("read_input_registers", 4, 125),
}
# Exception codes. The first kind blames the request, and the second leaves open what came of it.
_WRONG_REQUEST = {1: "illegal function", 2: "illegal data address", 3: "illegal data value"}
_NO_ANSWER = {5: "still at work", 10: "no path from the gateway", 11: "no answer to the gateway"}
_REASONS = _WRONG_REQUEST | _NO_ANSWER | {4: "device failure", 6: "device busy"}
# An input that shows so many times its largest bound is misread, and not merely out of bounds.
_FAR_OUTSIDE = 100


class _Refusal(Error):
    def __init__(self, code: int) -> None:
        super().__init__(f"{_REASONS.get(code, 'no known reason')} (exception {code})")
        self.code = code


@dataclass(kw_only=True)
class Modbus(WiredLink):
    """A Modbus TCP server, with addresses like `holding:100:float32`. Needs the extra `modbus`."""

    host: Annotated[str, Field(pattern=r"^\S+$")]
    """The name or the IP address of the server."""
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    """The server's TCP port."""
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    """The device behind that port, also called the unit or the slave."""
    word_order: Order | None = None
    """The order in which the bytes of a 32-bit or 64-bit value are sent, with `a` the highest.
    `cdab` has the low word first. Unset: `abcd`, and no such value is written."""
    write_function: Literal[6, 16] = 6
    """The function code that writes a single register. Some devices know only 16."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._client: Client | None = None
        self._has_checked_values = False
        self._parsed: dict[str, Address] = {}
        for address in self.addresses():
            self._at(address)
        for address in self._written():
            self._check_written(address)

    def connect(self) -> None:
        require_extra("pymodbus", "link", "modbus")
        from ddc_plugins.links._modbus.client import Client

        self._drop()
        try:
            with self._exchange() as deadline, self._failures():
                self._client = Client(self.host, self.port, deadline)
                found = self._fetch(self.addresses(), deadline)
            for address, words in found.items():
                self._check_found(address, words)
        except Error:
            self._drop()
            raise
        # One odd reading must not bar a reconnection, and with it the safe values.
        self._has_checked_values = True

    def read(self, addresses: Sequence[str], /) -> list[float]:
        with self._exchange() as deadline:
            found = self._fetch(addresses, deadline)
        return [
            math.nan if isinstance(words := found[each], _Refusal) else self._at(each).decode(words)
            for each in addresses
        ]

    def send(self, values: Mapping[str, float], /) -> None:
        self._require_permission()
        encoded = {address: self._encoded(address, value) for address, value in values.items()}
        refusals = []
        with self._exchange() as deadline:
            # A request for each, so that one refusal does not keep the others from their values.
            for address, words in encoded.items():
                try:
                    self._store(self._at(address), words, deadline)
                except _Refusal as refusal:
                    refusals.append(f"{self._channel(address)}: {refusal}")
        if refusals:
            raise Error(f"The Modbus server refused to write {'; '.join(refusals)}.")

    def disconnect(self) -> None:
        self._drop()

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with contextlib.suppress(OSError):
                client.close()

    def rounded(self, address: str, value: float, /) -> float:
        return self._at(address).decode(self._encoded(address, value))

    def _at(self, address: str) -> Address:
        if address not in self._parsed:
            try:
                self._parsed[address] = parse(address, self.word_order)
            except Error as error:
                raise Error(f"{self._channel(address)} is no Modbus address. {error}") from error
        return self._parsed[address]

    def _encoded(self, address: str, value: float) -> list[int]:
        at = self._at(address)
        if not at.is_writable:
            raise Error(f"{self._channel(address)} cannot be written.")
        toggles = address == self.heartbeat and at.table == "coil"
        try:
            return at.encode(value % 2 if toggles else value)
        except ValueError as error:
            raise Error(f"{self._channel(address)} cannot hold the value {value:g}.") from error

    def _check_written(self, address: str) -> None:
        at, channel = self._at(address), self._channel(address)
        others = self.addresses()
        others.remove(address)
        for other in others:
            shows_it = other in self.actual.values() and self._at(other) == at
            if at.overlaps(self._at(other)) and not shows_it:
                raise Error(
                    f"{channel} is for writing, and overlaps {self._channel(other)}. "
                    "A 32-bit value takes two registers, and a 64-bit value takes four."
                )
        if address == self.heartbeat and at.ranges:
            raise Error(f"{channel} is a counter, so it takes no ranges.")
        if self.write and not at.is_writable:
            raise Error(f"{channel} cannot be written. Only coils and whole holding registers can.")
        if self.write and at.count > 1 and at.order is None:
            raise Error(
                Message(
                    f"{channel} takes {at.count} registers. In a wrong order, the plant would get "
                    "another value and the read-back would still agree. As the device's manual "
                    "says, set ",
                    Setting("link", "word_order", "abcd"),
                    " for the high word first, or ",
                    Setting("link", "word_order", "cdab"),
                    " for the low word first.",
                )
            )

    def _check_found(self, address: str, words: list[int] | _Refusal) -> None:
        at, channel = self._at(address), self._channel(address)
        if isinstance(words, _Refusal):
            if words.code in _WRONG_REQUEST:
                hint = traditional(str(at.start)) if 30_000 < at.start < 50_000 else ""
                raise Error(
                    Message(
                        f"The Modbus server refused to read {channel}: {words}. Check the table, "
                        "the offset, which counts from 0, and ",
                        Setting("link", "device_id"),
                        f". {hint}".strip(),
                    )
                )
        elif at.count > 1 and at.is_checked and not self._has_checked_values:
            self._check_order(address, words)

    def _check_order(self, address: str, words: list[int]) -> None:
        """The read-back cannot show a wrong order, so judge the value that the plant left there."""
        at, largest = self._at(address), _FAR_OUTSIDE * self._largest_bound(address)

        def fits(each: Address) -> bool:
            return each.is_plausible(words) and not abs(each.decode(words)) > largest

        if fits(at):
            return
        others = [replace(at, order=order) for order in ORDERS]
        readings = [f"{each.decode(words):g} as {each.order}" for each in others if fits(each)]
        raise Error(
            Message(
                f"{self._channel(address)} reads {at.decode(words):g}, which suggests a wrong "
                "order, type or offset. ",
                f"In another order, it is {', or '.join(readings)}. " * bool(readings),
                "Set ",
                Setting("link", "word_order"),
                ", or add the order to this address. If the value is right, add :unchecked.",
            )
        )

    def _largest_bound(self, address: str) -> float:
        """The size of the larger bound of the input at this address, or infinity."""
        names = {at: name for name, at in [*self.inputs.items(), *self.actual.items()]}
        return max(map(abs, self.bounds_of(names[address]))) if address in names else math.inf

    def _fetch(self, addresses: Iterable[str], deadline: float) -> dict[str, list[int] | _Refusal]:
        found: dict[str, list[int] | _Refusal] = {}
        for block in _blocks({address: self._at(address) for address in addresses}):
            try:
                found |= self._fetch_block(block, deadline)
            except _Refusal as refusal:
                # One bad register spoils its block, and some devices refuse a request that spans
                # two of their values.
                for address in block:
                    alone = self._fetch([address], deadline) if len(block) > 1 else {}
                    found[address] = alone.get(address, refusal)
        return found

    def _fetch_block(self, block: dict[str, Address], deadline: float) -> dict[str, list[int]]:
        first = next(iter(block.values()))
        count = max(at.stop for at in block.values()) - first.start
        method, function, _ = _READING[first.table]
        answer = self._ask(method, function, deadline, first.start, count=count)
        # Bits come in whole bytes.
        are_bits = first.table in ("coil", "discrete")
        words = list(map(int, answer.bits if are_bits else answer.registers))
        if len(words) != (8 * math.ceil(count / 8) if are_bits else count):
            raise self._lost("its answer has the wrong length")
        return {each: words[at.start - first.start :][: at.count] for each, at in block.items()}

    def _store(self, at: Address, words: list[int], deadline: float) -> None:
        if at.table == "coil":
            answer = self._ask("write_coil", 5, deadline, at.start, value=bool(words[0]))
        elif at.count == 1 and self.write_function == 6:
            answer = self._ask("write_register", 6, deadline, at.start, value=words[0])
        else:
            answer = self._ask("write_registers", 16, deadline, at.start, values=words)
        if answer.address != at.start:
            raise self._lost("it confirmed a write to another address")

    def _ask(self, method: str, function: int, deadline: float, start: int, **more: Any) -> Any:
        if self._client is None:
            raise self._lost("there is no connection")
        self._client.deadline = deadline
        with self._failures():
            answer = getattr(self._client, method)(start, device_id=self.device_id, **more)
        # The highest bit of the function code marks a refusal.
        if answer.function_code & 0x7F != function:
            raise self._lost("it answered another request")
        if answer.isError():
            refusal = _Refusal(int(answer.exception_code))
            raise self._lost(str(refusal)) if refusal.code in _NO_ANSWER else refusal
        return answer

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        from pymodbus.exceptions import ModbusException

        try:
            yield
        except (TimeoutError, ModbusException) as error:
            raise self._lost(f"no valid answer came within {self.timeout:g} s") from error
        except OSError as error:
            raise self._lost((error.strerror or str(error)).lower()) from error
        except UnicodeError as error:
            raise Error(f"{self.host} is no name of a host.") from error

    def _lost(self, reason: str) -> LinkError:
        return LinkError(
            f"Modbus device {self.device_id} at {self.host}:{self.port} is out of reach: {reason}."
        )


def _blocks(addresses: Mapping[str, Address]) -> list[dict[str, Address]]:
    """Group what touches. A gap is not read, since a device may refuse it or act on the reading."""
    blocks: list[dict[str, Address]] = []
    table, start, stop = "", 0, 0
    for text, at in sorted(addresses.items(), key=lambda item: (item[1].table, item[1].start)):
        if at.table != table or at.start > stop or at.stop - start > _READING[table][2]:
            blocks.append({})
            table, start, stop = at.table, at.start, at.stop
        blocks[-1][text], stop = at, max(stop, at.stop)
    return blocks
