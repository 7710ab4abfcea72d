"""The status line. It has a thread of its own, since a terminal or a pipe can block."""

import collections
import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable
from typing import Self

# Seconds between two status lines, on a terminal and in a file.
_LIVE, _LOGGED = 0.25, 10.0
# If nobody reads the output, the oldest of more messages than these are dropped.
_MOST_WAITING = 100


class Console:
    """Shows messages, and under them the line that ``status`` returns."""

    def __init__(self, status: Callable[[], str]) -> None:
        self._status, self._stream, self._width = status, sys.stderr, 0
        self._waiting: collections.deque[str] = collections.deque(maxlen=_MOST_WAITING)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_showing, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(timeout=2.0)

    def say(self, *lines: str) -> None:
        self._waiting.extend(lines)

    def _keep_showing(self) -> None:
        is_last, logged_at = False, time.monotonic()
        while not is_last:
            is_last = self._closing.wait(_LIVE)
            lines = [self._waiting.popleft() for _ in range(len(self._waiting))]
            # The terminal may have been closed.
            with contextlib.suppress(OSError, ValueError):
                if self._stream.isatty():
                    self._replace_line(lines, "" if is_last else self._status())
                    continue
                if time.monotonic() - logged_at >= _LOGGED:
                    lines, logged_at = [*lines, self._status()], time.monotonic()
                self._write("".join(f"{each}\n" for each in lines))

    def _replace_line(self, lines: list[str], status: str) -> None:
        if not (lines or status or self._width):
            return  # A prompt for a password may be on the screen.
        status = status[: shutil.get_terminal_size().columns - 1]
        self._write(f"\r{' ' * self._width}\r" + "".join(f"{x}\n" for x in lines) + status)
        self._width = len(status)

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()
