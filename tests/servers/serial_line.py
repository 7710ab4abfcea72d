"""The rig as a board on a pseudo-terminal, behind a symbolic link that outlives a restart.

Further faults: `half_line` cuts each answer short, and `reset` resets the board once.
"""

import binascii
import os
import sys
import time
import tty
from pathlib import Path

from tests.servers import base

# For each channel: its access, its decimals, and its lowest and highest count.
CHANNELS = dict.fromkeys(base.SIGNALS, ("r", 0, 0, 0)) | {
    "valve": ("rw", 3, -1_000_000, 1_000_000),
    "level": ("r", 3, 0, 0),
    "set_point": ("rw", 3, -1_000_000, 1_000_000),
    "heartbeat": ("rw", 0, 0, 32767),
}


class Server(base.Server):
    module, link = "tests.servers.serial_line", "serial"
    addresses = {name: name for name in base.SIGNALS}  # noqa: RUF012

    def connection(self):
        return {"port": str(self.folder / "tty"), "boot_time": 0}

    def kill(self):
        # As for an unplugged board. Another test may get the same pseudo-terminal next.
        (self.folder / "tty").unlink(missing_ok=True)
        super().kill()


def framed(start, text):
    return f"{start}{text}*{binascii.crc_hqx(text.encode(), 0xFFFF):04X}\n".encode()


def terminal():
    """The board's end, the computer's end and its device. Keeping both open lets a client leave."""
    board, computer = os.openpty()
    tty.setraw(computer)
    return board, computer, os.ttyname(computer)


class Board:
    """The protocol, written from its description and without a watchdog."""

    def __init__(self, rig):
        self.rig, self.started, self.expected = rig, time.monotonic(), None

    def answer(self, line):
        line = line[max(line.rfind(b">"), 0) :]
        text = line[1:].partition(b"*")[0].decode(errors="replace")
        if line != framed(">", text):
            return b""
        number, verb, *words = text.split()
        clock = int(1000 * (time.monotonic() - self.started))
        is_late = verb == "set" and clock > int(words[2])
        if is_late or (verb != "hello" and int(number) != self.expected):
            self.expected = None
            return framed("<", f"{number} lost {clock} {'too late' if is_late else 'it was reset'}")
        self.expected = (int(number) + 1) % 2**32
        status, *said = getattr(self, verb)(*words)
        return framed("<", " ".join(map(str, [number, status, clock, *said])))

    def hello(self):
        return "ok", "-"

    def about(self, name):
        return ("ok", *CHANNELS[name]) if name in CHANNELS else ("no", "no such channel")

    def get(self, *names):
        return "ok", *map(self._count, names)

    def set(self, name, count, _):
        is_accepted = self.rig.write(name, int(count) / 10 ** CHANNELS[name][1])
        return ("ok",) if is_accepted else ("no", "locked")

    def _count(self, name):
        value = self.rig.read(name) * 10 ** CHANNELS[name][1]
        return (
            round(value)
            if abs(value) < 2e9 and not (name == "level" and self.rig.has("bad"))
            else "?"
        )


def serve(folder, _):
    rig, (end, _, device) = base.Rig(folder), terminal()
    (Path(folder) / "tty").unlink(missing_ok=True)
    (Path(folder) / "tty").symlink_to(device)
    board = Board(rig)
    rig.ready()
    for line in os.fdopen(end, "rb"):
        if rig.has("reset"):
            (Path(folder) / "reset").unlink()
            board = Board(rig)
        answer = board.answer(line)
        # The cut falls inside the last value, and leaves a valid number.
        os.write(end, answer[:-8] if rig.has("half_line") else answer)


if __name__ == "__main__":
    serve(*sys.argv[1:])
