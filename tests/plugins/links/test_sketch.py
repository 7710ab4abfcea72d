"""The Arduino sketch of link=serial: its own code against the link, on a clock that tests set."""

import math
import os
import random
import signal
import subprocess

import numpy as np
import pytest

import framework
from ddc_plugins.links import Serial
from framework.live import LinkError
from tests.servers.base import ROOT, wait_for
from tests.servers.serial_line import framed, terminal
from tests.targets import arduino
from tests.targets.host import HERE, SANITISERS, tool

SKETCH = ROOT / "docs" / "arduino" / "link" / "link.ino"
ENABLE, LOCK, VALVE, LEVEL, CLOCK, IDLE_LOOPS = 2, 3, 9, 14, 20, 21
# A user's further row: an input with negative values, which the watchdog leaves alone.
FAN = '{"fan", 1, NULL, [](float v) { analogWrite(10, 100 + v); }, -50, 50, -20, true},'


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder, start = tmp_path_factory.mktemp("sketch"), "const Channel CHANNELS[] = {"
    (folder / "sketch.ino").write_text(SKETCH.read_text().replace(start, start + FAN))
    flags = ["-std=c++11", "-Wall", "-Wextra", "-Werror", *SANITISERS, "-I", folder]
    subprocess.run([tool("c++"), *flags, HERE / "sketch.cpp", "-o", folder / "board"], check=True)
    return folder / "board"


class Board:
    def __init__(self, program, file):
        self.command, self.links = [program, file], []
        self.at = np.memmap(file, np.uint32, "w+", shape=22)
        # Every test sees the clock wrap.
        self.at[[LOCK, VALVE, CLOCK]] = 1, 99, 2**32 - 2000
        self.end, self.computer, self.device = terminal()
        self.start()

    def start(self):
        # The leak check fails wherever ptrace is forbidden.
        ends = {"stdin": self.end, "stdout": self.end, "env": {"ASAN_OPTIONS": "detect_leaks=0"}}
        self.process = subprocess.Popen(self.command, **ends)
        self.passes(0)

    def kill(self):
        self.process.kill()
        assert self.process.wait() == -signal.SIGKILL

    def passes(self, seconds):
        self.at[CLOCK] = (int(self.at[CLOCK]) + round(1000 * seconds)) % 2**32
        before = self.at[IDLE_LOOPS]
        wait_for(lambda: self.at[IDLE_LOOPS] > before + 2 or self.process.poll() is not None)

    def link(self, **options):
        usual = {"inputs": {"valve": "valve", "fan": "fan"}, "heartbeat": "heartbeat"}
        link = Serial(**{"port": self.device, "write": True, "timeout": 600} | usual | options)
        self.links.append(link)
        link.connect()
        return link

    def hears(self, *lines):
        """Return the statuses of its answers."""
        os.write(self.computer, b"".join(lines) + framed(">", "424242 hello"))
        heard = b""
        while b"<424242 " not in heard or not heard.endswith(b"\n"):
            heard += os.read(self.computer, 4096)
        return [line.split()[1].decode() for line in heard.splitlines()[:-1]]


@pytest.fixture
def board(program, tmp_path):
    yield (board := Board(program, tmp_path / "pins"))
    for link in board.links:
        link.disconnect()
    board.kill()
    os.close(board.end)
    os.close(board.computer)


@pytest.mark.slow
def test_it_fits_an_uno(tmp_path):
    serial = [arduino.CORE / f"{x}.cpp" for x in ("Print", "HardwareSerial", "HardwareSerial0")]
    flash, ram = arduino.linked(
        SKETCH, tmp_path, *serial, "-ffunction-sections", "-Wl,--gc-sections"
    )
    # Half of the board is left for the user's own code.
    assert flash < 16_000
    assert ram < 1000


def test_it_starts_safe_and_reads_and_drives_its_pins(board):
    link = board.link()
    assert (board.at[VALVE], board.at[10]) == (0, 80)
    board.at[LEVEL] = 614  # 12 mA
    assert link.read(["level", "enable", "fan"]) == [50.02, 1, -20]
    board.at[[LEVEL, ENABLE]] = 0, 1
    assert link.read(["level", "enable"]) == pytest.approx([math.nan, 0], nan_ok=True)
    rng = random.Random(0)
    for valve, fan in [
        (0, -50),
        (100, 50),
        *((rng.uniform(0, 100), rng.uniform(-50, 0)) for _ in range(20)),
    ]:
        link.send(values := {"valve": valve, "fan": fan, "heartbeat": 32767})
        assert link.read(list(values)) == [link.rounded(*each) for each in values.items()]
        assert board.at[VALVE] == pytest.approx(2.55 * valve, abs=0.52)


def test_while_locked_it_takes_only_the_safe_value(board):
    link = board.link()
    link.send({"valve": 100})
    board.at[LOCK] = 0
    with pytest.raises(framework.Error, match=r"refused.*locked"):
        link.send({"valve": 20})
    assert board.at[VALVE] == 255
    link.send({"valve": 0, "heartbeat": 1})
    assert board.at[VALVE] == 0


def test_writing_needs_the_heartbeat_and_reading_does_not(board):
    with pytest.raises(framework.Error, match="heartbeat=heartbeat"):
        board.link(heartbeat=None)
    assert board.link(heartbeat=None, write=False).read(["valve"]) == [0]


def test_for_a_misspelt_channel_it_lists_its_own(board):
    with pytest.raises(framework.Error, match="only fan valve level set_point enable heartbeat"):
        board.link(outputs={"level": "levle"})


def test_the_heartbeat_bridges_a_minute_and_its_end_is_safe(board):
    link = board.link()
    board.passes(100)
    link.send({"valve": 100, "fan": 5})
    for beat in range(24):
        board.passes(2.5)
        link.send({"heartbeat": beat})
    board.passes(2.9)
    link.send({"valve": 100})
    assert link.read(["valve"]) == [100]
    board.passes(0.2)
    assert (board.at[VALVE], board.at[10]) == (0, 105)
    with pytest.raises(LinkError, match="watchdog"):
        link.send({"valve": 100})
    link.connect()
    assert link.read(["valve"]) == [0]


@pytest.mark.parametrize(
    ("safe", "last", "left"),
    [
        ("hold", 100, 255),
        (20, 20, 51),
        (20, 100, 0),
        ("start", 40, 102),
        ("start", 100, 0),
        (None, 100, 0),
    ],
)
def test_after_the_end_the_watchdog_spares_only_what_the_user_asked_for(board, safe, last, left):
    earlier = board.link()
    earlier.send({"valve": 40})
    earlier.disconnect()
    link = board.link(safe={"valve": safe} if safe else {})
    link.read(["valve"])
    link.send({"valve": last, "heartbeat": 1})
    link.read(["valve"])
    link.disconnect()
    board.passes(10)
    assert board.at[VALVE] == left
    link.connect()
    link.send({"valve": 100})
    board.passes(10)
    assert board.at[VALVE] == 0


def test_a_reset_in_mid_run_is_a_lost_connection(board):
    link = board.link()
    link.send({"valve": 100})
    board.kill()
    board.start()
    with pytest.raises(LinkError, match="reset"):
        link.send({"valve": 100})
    link.connect()
    assert link.read(["valve"]) == [0]


def test_a_write_that_was_given_up_is_not_applied_later(board):
    link = board.link(safe={"valve": "hold"})
    link.send({"valve": 20})
    board.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, board.process.pid, os.WSTOPPED | os.WNOWAIT)
    link.timeout = 0.05
    with pytest.raises(LinkError):
        link.send({"valve": 100})
    board.at[CLOCK] += 1100
    board.process.send_signal(signal.SIGCONT)
    link.timeout = 600
    link.connect()
    assert link.read(["valve"]) == [20]


def test_it_guards_itself_against_any_other_client(board):
    now = int(board.at[CLOCK])

    def statuses(*requests):
        lines = (framed(">", f"{(at - 1) % 2**32} {each}") for at, each in enumerate(requests))
        return board.hears(*lines)

    assert board.hears(framed(">", f"1 set valve 5000 {now}")) == ["lost", "lost"]
    wrong = ["valve 10001", "valve -1", "valve 4294967396", "valve 1.5", "valve", "level 0", "x 1"]
    assert statuses("hello", *(f"set {each} {now}" for each in wrong)) == ["ok", *["no"] * 7]
    assert statuses("hello", "set", "about", "jump valve") == ["ok", "no", "no", "no"]
    assert statuses("hello", f"set valve 5000 {now - 1}", "get") == ["ok", "lost", "lost"]
    assert board.at[VALVE] == 0

    hello, write = framed(">", "1 hello"), framed(">", f"2 set valve 10000 {now}")
    spoilt = [write[:cut] + end for cut in range(len(write) - 1) for end in (b"", b"\n")]
    spoilt += [
        write[:at] + bytes([write[at] ^ 1 << bit]) + write[at + 1 :]
        for at in range(len(write))
        for bit in range(8)
    ]
    for lines in (spoilt[at : at + 50] for at in range(0, len(spoilt), 50)):
        assert board.hears(hello, *lines, b">" + 200 * b"9" + b"\n") == ["ok"]
    assert board.at[VALVE] == 0
    assert board.hears(hello, write[:9], write, write) == ["ok", "ok", "lost"]
    assert board.at[VALVE] == 255
