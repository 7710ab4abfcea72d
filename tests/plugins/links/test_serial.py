"""link=serial on a pseudo-terminal, against a board whose lines are spoilt on the way."""

import contextlib
import dataclasses
import math
import os
import sys
import termios
import threading

import pytest

import framework
from ddc_plugins.links import Serial
from framework.live import LinkError
from framework.testing import check_link
from tests.servers.serial_line import Board, Server, framed, terminal

PATIENT, IMPATIENT = 60, 0.05
CHANNELS = {"inputs": {"valve": "valve"}, "outputs": {"level": "level"}}


class Wire:
    """A board in a thread, and its rig. `deliver` sends each of its answers."""

    def __init__(self):
        self.values, self.requests = {"valve": 40, "level": 23.75}, []
        self.end, self.computer, self.device = terminal()
        self.board, self.deliver = Board(self), self.put
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def _serve(self):
        with contextlib.suppress(OSError), os.fdopen(self.end, "rb") as lines:
            for line in lines:
                self.requests.append(line)
                self.deliver(self.board.answer(line))

    def put(self, data):
        os.write(self.end, data)

    def read(self, name):
        return self.values.get(name, 0)

    def write(self, name, value):
        self.values[name] = value
        return True

    def has(self, fault):
        return False


@pytest.fixture
def wire():
    yield (wire := Wire())
    os.close(wire.computer)


@pytest.fixture
def link(wire):
    yield (link := Serial(port=wire.device, write=True, timeout=PATIENT, boot_time=0, **CHANNELS))
    link.disconnect()


def refused(action, match):
    with pytest.raises(framework.Error, match=match) as caught:
        action()
    assert not isinstance(caught.value, LinkError)


def reworded(answer, old, new):
    """Another answer with a valid check."""
    return framed("<", answer[1:-6].decode().replace(old, new))


def test_the_check_is_the_published_crc():
    assert framed("<", "123456789") == b"<123456789*29B1\n"


@pytest.mark.parametrize("address", ["", "a b", "a*b", "ventil_ä", "x" * 17, "a\n"])
def test_a_malformed_address_is_refused(address):
    refused(lambda: Serial(port="none", outputs={"level": address}), "outputs.level")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"outputs": {"level": "levle"}}, "outputs.level.*no such channel"),
        ({"inputs": {"valve": "enable"}, "write": True}, "inputs.valve.*be written"),
    ],
)
def test_a_wrong_channel_is_named_and_the_port_is_freed(wire, link, options, cause):
    wrong = Serial(port=wire.device, timeout=PATIENT, **options)
    refused(wrong.connect, cause)
    link.connect()
    assert not any(b" set " in each for each in wire.requests)


def test_the_port_is_locked_and_its_next_opening_resets_no_board(wire, link):
    settings = termios.tcgetattr(wire.computer)
    settings[2] |= termios.HUPCL
    termios.tcsetattr(wire.computer, termios.TCSANOW, settings)
    link.baud_rate = 9600
    link.connect()
    refused(Serial(port=wire.device).connect, "Another program")
    _, _, control, _, speed, *_ = termios.tcgetattr(wire.computer)
    assert (control & termios.HUPCL, speed) == (0, termios.B9600)
    assert link.read(["level"]) == [23.75]


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e308, 1000.001, -1000.001])
def test_nothing_is_written_if_one_value_does_not_fit(wire, link, value):
    link.connect()
    refused(lambda: link.send({"heartbeat": 1, "valve": value}), "cannot hold.*-1000 to 1000")
    link.write = False
    refused(lambda: link.send({"valve": 1}), "write=true")
    assert wire.values == {"valve": 40, "level": 23.75}


def test_many_channels_are_read_in_requests_that_fit_an_unos_buffer(wire, link):
    link.connect()
    names = ["plant_heartbeat", "set_point", "heartbeat", "enable", "valve", "level", "valve"]
    assert link.read(names) == [0, 0, 0, 0, 40, 23.75, 40]
    assert max(map(len, wire.requests)) < 64


def test_no_cut_and_no_flipped_bit_gives_a_value(wire, link):
    """Each is followed by the intact answer with another value, so that nothing waits."""
    link.connect()
    spoilers = [lambda line, at=at: line[:-at] + b"\n" for at in range(2, 20)]
    spoilers += [lambda line, at=at: line[:-at] for at in range(1, 20)]
    spoilers += [
        lambda line, at=at, bit=bit: line[:-at] + bytes([line[-at] ^ bit]) + line[-at:][1:]
        for at in range(1, 20)
        for bit in (1, 2, 4, 8, 16, 32, 64, 128)
    ]
    outcomes = set()
    for spoil in spoilers:
        wire.deliver = lambda line, spoil=spoil: wire.put(
            spoil(line) + reworded(line, " 23750", " 1000") if b" 23750*" in line else line
        )
        try:
            outcomes.update(link.read(["level"]))
        except LinkError as error:
            outcomes.add(str(error).split(": ")[1])
            link.connect()
    assert outcomes == {1, "its answer was damaged."}


def test_a_backlog_and_other_output_are_skipped(wire, link):
    link.connect()
    earlier = []

    def with_backlog(answer):
        wire.put(b"".join([*earlier, wire.requests[-1], b"\xff\0 debug 17.5\r\n23.", answer]))
        earlier.append(answer)

    wire.deliver = with_backlog
    for level in (1, 2, 3):
        wire.values["level"] = level
        assert link.read(["level"]) == [level]
        link.connect()


def test_a_late_answer_is_not_taken_for_the_next(wire, link):
    link.connect()
    late = []
    wire.deliver, link.timeout = late.append, IMPATIENT
    for _ in range(2):
        with pytest.raises(LinkError):
            link.read(["level"])
    wire.values["level"], link.timeout = 1, PATIENT
    wire.deliver = lambda answer: wire.put(b"".join(late) + answer)
    link.connect()
    assert link.read(["level"]) == [1]


def test_trickling_bytes_do_not_prolong_the_wait(wire, link):
    link.connect()
    given_up = threading.Event()

    def trickle(answer):
        while not given_up.wait(0.002):
            wire.put(b"7")

    wire.deliver, link.timeout = trickle, IMPATIENT
    with pytest.raises(LinkError, match="in time"):
        link.read(["level"])
    given_up.set()


@pytest.mark.parametrize("words", ["", " 1 2", " 23.75", " nan", " 1_0"])
def test_an_intact_answer_that_is_not_of_the_protocol_is_no_value(wire, link, words):
    link.connect()
    wire.deliver = lambda answer: wire.put(reworded(answer, " 23750", words))
    with pytest.raises(LinkError, match="protocol"):
        link.read(["level"])


def test_a_board_that_refuses_to_be_read_is_lost(wire, link):
    link.connect()
    wire.deliver = lambda answer: wire.put(reworded(answer, "ok", "no"))
    with pytest.raises(LinkError):
        link.read(["level"])


@pytest.mark.parametrize("on_waking", [b"", framed("<", "0 lost 0 it was reset")])
def test_it_waits_for_a_board_that_opening_the_port_has_reset(wire, on_waking):
    wire.deliver = lambda answer: wire.put(answer if wire.requests[1:] else b"\xf0" + on_waking)
    # The second greeting comes after this timeout.
    link = Serial(port=wire.device, timeout=0.24, boot_time=PATIENT)
    link.connect()
    link.timeout = PATIENT
    assert link.read(["level"]) == [23.75]
    link.disconnect()


def test_without_the_extra_it_is_built_and_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    refused(Serial(port="none").connect, r"\.\[serial\]")


def test_it_conforms(wire, link):
    @contextlib.contextmanager
    def outage():
        wire.board = Board(wire)
        yield

    check_link(dataclasses.replace(link, u_min=0, u_max=100, safe={"valve": 0}), outage)


def test_it_survives_each_fault_of_a_board_in_another_process(tmp_path):
    def lost(action, match=None, timeout=PATIENT):
        link.timeout = timeout
        with pytest.raises(LinkError, match=match):
            action()
        link.timeout = PATIENT
        with pytest.raises(LinkError, match="not connected"):
            link.send({"valve": 99})

    with Server(tmp_path) as server:
        link = Serial(**server.options(write=True, timeout=PATIENT))
        link.connect()
        assert link.read(["valve", "level"]) == pytest.approx([40, 50], abs=0.2)
        link.send({"valve": 41.23456})
        assert link.read(["valve"]) == server.written() == [link.rounded("valve", 41.23456)]

        server.fault("bad")
        assert link.read(["valve", "level"]) == pytest.approx([41.235, math.nan], nan_ok=True)
        server.fault("refuse")
        refused(lambda: link.send({"valve": 30}), "valve.*locked")
        server.fault("refuse", False)

        server.fault("half_line")
        lost(lambda: link.read(["valve"]), timeout=IMPATIENT)
        server.fault("half_line", False)
        link.connect()
        server.fault("reset")
        lost(lambda: link.send({"valve": 31}), "reset")

        link.connect()
        server.freeze()
        lost(lambda: link.send({"valve": 32}), timeout=IMPATIENT)
        lost(link.connect, timeout=IMPATIENT)
        server.thaw()
        link.connect()

        server.kill()
        lost(lambda: link.read(["valve"]), "unplugged")
        lost(link.connect, "cannot be opened")
        server.start()
        link.connect()
        assert link.read(["valve"]) == [40]
        assert server.written() == [41.235]
        link.disconnect()
