"""Numbered and checked lines on a serial port. docs/arduino/link/link.ino states the protocol."""

import binascii
import contextlib
import errno
import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from framework import Error
from framework.live import LinkError

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)

# A request fits the 63 bytes that an Uno buffers, with 18 for its number, its check and its frame.
MOST_REQUEST = 45
# Far more than any answer, so that endless noise takes no memory.
_MOST_ANSWER = 1024
_WRAP = 2**32
# Seconds. pyserial's timeout is for each read, so it is short, and the deadline is kept here.
_POLL = 0.02
# Seconds to the second greeting. The pause doubles, since steady traffic holds up some bootloaders.
_FIRST_PAUSE = 0.25
# Seconds after which a reading of the board's clock is renewed, since that clock may be 1 % off.
_CLOCK_LIFE = 1.0
_ANSWER = re.compile(rb"<(([0-9]+) (ok|no|lost) ([0-9]+)((?: [!-~]+)*))\*([0-9A-F]{4})\r?")


class Refusal(Error):
    """The board understood, and said no. The text is its reason."""


class _Answer(NamedTuple):
    number: int
    status: str
    clock: int
    words: list[str]


class Line:
    """An open port. After a ``LinkError`` it is good only for ``close``."""

    def __init__(self, device: str, baud_rate: int, timeout: float) -> None:
        import serial

        self._device, self._unread = device, b""
        # No answer that is left from an earlier connection has a number that follows this one.
        self._number = secrets.randbelow(_WRAP)
        self._clock, self._clock_read_at = 0, 0.0
        try:
            self._port = serial.Serial(
                device, baud_rate, timeout=_POLL, write_timeout=timeout, exclusive=True
            )
        except (*_PORT_ERRORS, ValueError) as error:
            raise self._unopened(error) from error

    def greet(self, deadline: float) -> list[str]:
        """Start the count of requests. A board that opening the port has reset is deaf at first."""
        pause = _FIRST_PAUSE
        with self._failures():
            self._prevent_next_reset()
            while (now := time.monotonic()) < deadline:
                self._write("hello")
                for answer in self._answers(min(now + pause, deadline)):
                    if answer and answer.status == "lost":
                        break
                    if answer and answer.number == self._number:
                        return self._accepted(answer)
                else:
                    pause *= 2
        raise self.lost("it does not answer. Check its program and the baud rate")

    def ask(self, request: str, deadline: float) -> list[str]:
        """Send a request once, and return the words of its answer."""
        if time.monotonic() < deadline:
            self._number = (self._number + 1) % _WRAP
            with self._failures():
                self._write(request)
                for answer in self._answers(deadline):
                    if answer is None:
                        raise self.lost("its answer was damaged")
                    if answer.status == "lost":
                        raise self.lost(" ".join(answer.words) or "it ended the connection")
                    if answer.number == self._number:
                        return self._accepted(answer)
        raise self.lost("no answer came in time")

    def get(self, names: str, deadline: float) -> list[str]:
        try:
            return self.ask(f"get {names}".strip(), deadline)
        except Refusal as refusal:
            raise self.lost(f"it refused to be read ({refusal})") from refusal

    def on_board_clock(self, deadline: float) -> int:
        """The deadline in the board's milliseconds. The delay of the last answer makes it early."""
        if time.monotonic() - self._clock_read_at > _CLOCK_LIFE:
            self.get("", deadline)
        return (self._clock + int(1000 * (deadline - self._clock_read_at))) % _WRAP

    def close(self) -> None:
        # Closing would wait for unsent bytes, and then deliver them.
        with contextlib.suppress(*_PORT_ERRORS):
            self._port.reset_output_buffer()
        with contextlib.suppress(*_PORT_ERRORS):
            self._port.close()

    def lost(self, reason: str) -> LinkError:
        return LinkError(f"The board on {self._device} is out of reach: {reason}.")

    def _write(self, request: str) -> None:
        text = f"{self._number} {request}".encode()
        self._port.write(b">%s*%04X\n" % (text, _check(text)))

    def _answers(self, deadline: float) -> Iterator[_Answer | None]:
        """Each whole answer, or None for a damaged one. What else the board prints is skipped."""
        while time.monotonic() < deadline:
            if b"\n" not in self._unread:
                more = self._port.read(self._port.in_waiting or 1)
                self._unread = self._unread[-_MOST_ANSWER:] + more
                continue
            line, self._unread = self._unread.split(b"\n", 1)
            if found := _ANSWER.fullmatch(line, max(line.rfind(b"<"), 0)):
                text, number, status, clock, words, check = found.groups()
                answer = _Answer(int(number), status.decode(), int(clock), words.decode().split())
                yield answer if int(check, 16) == _check(text) else None

    def _accepted(self, answer: _Answer) -> list[str]:
        self._clock, self._clock_read_at = answer.clock, time.monotonic()
        if answer.status == "no":
            raise Refusal(" ".join(answer.words) or "it gave no reason")
        return answer.words

    def _prevent_next_reset(self) -> None:
        """Keep DTR up after closing. Its next rise would reset an Arduino, and bump the plant."""
        if sys.platform != "win32":
            settings = termios.tcgetattr(self._port.fileno())
            settings[2] &= ~termios.HUPCL
            termios.tcsetattr(self._port.fileno(), termios.TCSANOW, settings)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS as error:
            raise self.lost(f"the port failed, as if unplugged ({error})") from error

    def _unopened(self, error: Exception) -> Error:
        code = getattr(error, "errno", None)
        if code in (errno.EAGAIN, errno.EBUSY):
            return Error(f"Another program is using {self._device}. Close it first.")
        if code == errno.EACCES:
            return Error(f"You may not open {self._device}. Join its group, often dialout.")
        if isinstance(error, ValueError):
            return Error(f"{self._device} cannot be set up: {error}")
        return self.lost(f"the port cannot be opened ({os.strerror(code) if code else error})")


def _check(text: bytes) -> int:
    return binascii.crc_hqx(text, 0xFFFF)
