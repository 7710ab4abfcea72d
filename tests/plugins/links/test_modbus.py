"""link=modbus, against pymodbus's server and against a device that misbehaves byte by byte."""

import contextlib
import math
import socket
import struct
import subprocess
import sys
import threading
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

import framework
from ddc_plugins.links import Modbus
from framework.live import LinkError
from framework.testing import check_link
from tests.servers.base import wait_for
from tests.servers.modbus import SCALED_VALVE, Server

PATIENT, IMPATIENT = 60, 0.05
VALVE, LEVEL = "holding:0:float32", "input:0:int16"


class Device:
    """Modbus TCP without the library. It notes each request as (function, offset, count)."""

    def __init__(self):
        self.holding, self.bits = defaultdict(int), defaultdict(int)
        self.requests, self.refusals, self.connections = [], {}, []
        self.deliver = socket.socket.sendall
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.connections.append(line := self.listener.accept()[0])
                threading.Thread(target=self._serve, args=(line,), daemon=True).start()

    def _serve(self, line):
        self.end = None
        try:
            while request := line.recv(300):
                self.device_id, body = request[6], self._answer(request[7:])
                size = struct.pack(">H", 1 + len(body))
                self.deliver(line, request[:4] + size + request[6:7] + body)
        except OSError as error:
            self.end = error
        line.close()

    def _answer(self, request):
        function, start, word = struct.unpack(">BHH", request[:5])
        span = range(start, start + (1 if function in (5, 6) else word))
        self.requests.append((function, start, len(span)))
        for at in self.refusals.keys() & span:
            return bytes([function | 0x80, self.refusals[at]])
        if function in (1, 2):
            bits = sum(self.bits[at] << i for i, at in enumerate(span))
            return bytes([function, size := -(-word // 8)]) + bits.to_bytes(size, "little")
        if function in (3, 4):
            return struct.pack(f">BB{word}H", function, 2 * word, *(self.holding[i] for i in span))
        if function == 5:
            self.bits[start] = int(word == 0xFF00)
        else:
            words = [word] if function == 6 else struct.unpack(f">{word}H", request[6:])
            self.holding.update(zip(span, words, strict=True))
        return request[:5]

    def put(self, text):
        self.holding.update(enumerate(int(word, 16) for word in text.split()))


@pytest.fixture
def device():
    yield (device := Device())
    with contextlib.suppress(OSError):
        device.listener.shutdown(socket.SHUT_RDWR)
    device.listener.close()


@pytest.fixture
def connected(device):
    links = []

    def connect(**options):
        usual = {"port": device.port, "timeout": PATIENT, "write": True, "word_order": "abcd"}
        links.append(link := built(**usual | options))
        link.connect()
        device.requests.clear()
        return link

    yield connect
    for link in links:
        link.disconnect()


def built(**options):
    return Modbus(**{"host": "127.0.0.1", "inputs": {"valve": VALVE}} | options)


def refused(action, match):
    with pytest.raises(framework.Error, match=match) as caught:
        action()
    assert not isinstance(caught.value, LinkError)


ENCODINGS = [
    ("int16", -5, "FFFB"),
    ("uint16", 65531, "FFFB"),
    ("int16:ba", 258, "0201"),
    ("int32", -100_000, "FFFE 7960"),
    ("uint32:cdab", 4_000_000_000, "2800 EE6B"),
    ("float32", 123456, "47F1 2000"),
    ("float32:cdab", 123456, "2000 47F1"),
    ("float32:badc", 123456, "F147 0020"),
    ("float32:dcba", 123456, "0020 F147"),
    ("float64", math.pi, "4009 21FB 5444 2D18"),
    ("float64:cdab", math.pi, "2D18 5444 21FB 4009"),
    ("int16:0..27648:0..100", 100, "6C00"),
    ("uint16:4000..20000:-50..150", 0, "1F40"),
    ("int16:0..1000:100..0", 25, "02EE"),
    ("float32:0..1:0..100:cdab", 50, "0000 3F00"),
]


@pytest.mark.parametrize(("kind", "value", "words"), ENCODINGS)
def test_a_value_is_these_registers_and_is_written_in_one_request(
    device, connected, kind, value, words
):
    link = connected(inputs={"valve": (address := f"holding:0:{kind}")})
    link.send({address: value})
    count = len(words.split())
    assert device.requests == [(6 if count == 1 else 16, 0, count)]
    assert " ".join(f"{word:04X}" for word in device.holding.values()) == words
    assert link.read([address]) == [value]


def test_the_links_order_is_for_long_values_that_state_none(device, connected):
    link = connected(word_order="dcba", device_id=17)
    device.put("0020 F147 47F1 2000 0102")
    assert link.read([VALVE, "holding:2:float32:abcd", "holding:4:int16"]) == [123456, 123456, 258]
    assert device.device_id == 17


@given(st.sampled_from([kind for kind, *_ in ENCODINGS]), st.floats(0, 99), st.floats(0, 1))
def test_rounding_is_monotone_near_and_final(kind, value, more):
    link, address = built(), f"holding:9:{kind}"
    held = link.rounded(address, value)
    assert held <= link.rounded(address, value + more)
    assert held == link.rounded(address, held)
    assert abs(held - value) <= (0.05 if ".." in kind else 0.5 if "int" in kind else 4e-6) + 1e-12


def test_bits_are_read_in_their_order_and_a_coil_toggles_as_the_heartbeat(device, connected):
    link = connected(heartbeat="coil:30")
    device.bits.update({1: 1, 9: 1, 10: 1})
    for table in ("coil", "discrete"):
        assert link.read([f"{table}:{at}" for at in range(12)]) == [0, 1, *[0] * 7, 1, 1, 0]
    device.put("8002")
    assert link.read([f"holding:0:bit{at}" for at in (0, 1, 15)]) == [0, 1, 1]
    for beat in (6, 7, 32767, 0):
        link.send({"coil:30": beat})
        assert link.read(["coil:30"]) == [beat % 2] == [link.rounded("coil:30", beat)]


def test_neighbours_are_read_together_and_a_gap_is_never_touched(device, connected):
    link = connected(write_function=16)
    link.read(["holding:4:int16", "holding:2:int16", VALVE, "input:3:int16", VALVE])
    link.send({VALVE: 1, "holding:4:int16": 2})
    assert device.requests == [(3, 0, 3), (3, 4, 1), (4, 3, 1), (16, 0, 2), (16, 4, 1)]
    device.requests.clear()
    link.read([f"holding:{at}:float32" for at in range(0, 200, 2)])
    assert device.requests == [(3, 0, 124), (3, 124, 76)]


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        (40001, "inputs.valve.* is holding:0:TYPE"),
        ("300101", "is input:100:TYPE"),
        ("00017", "is coil:16"),
        ("holding:400001:int16", "is holding:0:TYPE"),
        ("7", "the table and the offset"),
        ("", "the table, the offset"),
        ("holding:-1:int16", "the table, the offset"),
        ("holdng:1:int16", "mean 'holding'"),
        ("holding:1", "Add the type"),
        ("holding:1:float", "mean 'float"),
        ("holding:1:bit16", "Unknown type"),
        ("holding:65535:float32", "ends at"),
        ("coil:1:int16", "no type"),
        ("holding:1:int16:cdab", "but not cdab"),
        ("holding:1:int32:cdab:abcd", "one order"),
        ("holding:1:int16:0..100", "raw range"),
        ("holding:1:int16:0..0:0..1", "no range"),
        ("holding:1:int16:0..inf:0..1", "no range"),
        ("holding:1:int16:0...5:0..1", "no range"),
    ],
)
def test_a_malformed_address_is_refused_with_advice(address, advice):
    refused(lambda: built(inputs={"valve": address}), advice)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"host": ""}, "host"),
        ({"outputs": {"level": "holding:1:int16"}}, "overlaps"),
        ({"outputs": {"level": "holding:00:float32"}}, "overlaps"),
        ({"actual": {"valve": "holding:0:int32"}}, "overlaps"),
        ({"heartbeat": "holding:5:uint16", "enable": "holding:5:bit0"}, "overlaps"),
        ({"heartbeat": "holding:5:int16:0..10:0..1"}, "counter"),
        ({"write": True, "inputs": {"valve": "input:0:int16"}}, "cannot be written"),
        ({"write": True, "inputs": {"valve": "holding:0:bit3"}}, "cannot be written"),
        ({"write": True}, "word_order=cdab"),
    ],
)
def test_unsafe_options_are_refused_before_connecting(options, cause):
    refused(lambda: built(**options), cause)


def test_what_is_only_read_may_overlap_and_needs_no_stated_order(connected):
    outputs = {"level": "input:0:float32", "status": "input:1:int16"}
    link = connected(write=False, word_order=None, outputs=outputs, actual={"valve": VALVE})
    assert link.read(link.addresses()) == [0, 0, 0, 0]
    refused(lambda: link.send({VALVE: 1}), "write=true")


@pytest.mark.parametrize(
    ("kind", "words", "bounds", "advice"),
    [
        ("float32", "0000 4248", {}, "50 as cdab"),
        ("float32", "4842 0000", {"u_min": 0, "u_max": 100}, "50 as badc"),
        ("float32", "CCCD 4144", {"u_min": 0, "u_max": {"valve": 100}}, "12.3 as cdab"),
        ("float32", "6666 4166", {}, "14.4 as cdab"),
        ("float64", "0000 0000 0000 4049", {}, "50 as cdab"),
        ("int32", "0032 0000", {}, "50 as cdab"),
        ("int32", "FFFB FFFF", {}, "-5 as cdab"),
    ],
)
def test_a_wrong_order_is_caught_before_any_write(device, connected, kind, words, bounds, advice):
    device.put(words)
    address = f"holding:0:{kind}"
    refused(lambda: connected(inputs={"valve": address}, **bounds), f"{advice}.*word_order")
    assert device.requests == [(3, 0, len(words.split()))]
    connected(inputs={"valve": f"{address}:{advice[-4:]}"}, **bounds)
    connected(inputs={"valve": f"{address}:unchecked"}, **bounds)


def test_an_odd_reading_does_not_bar_a_reconnection(device, connected):
    link = connected()
    device.put("0000 4248")
    link.connect()
    link.send({VALVE: 50})
    assert device.holding[0] == 0x4248


@pytest.mark.parametrize(
    ("address", "value"),
    [
        ("holding:5:float32", math.nan),
        ("holding:5:float64", math.inf),
        ("holding:5:float32", 1e39),
        ("holding:5:int32", math.nan),
        ("holding:5:int16", 32767.6),
        ("holding:5:uint16", -1),
        ("holding:5:int16:0..27648:0..100", 120),
        ("coil:5", 2),
    ],
)
def test_nothing_is_written_if_one_value_does_not_fit(device, connected, address, value):
    link = connected()
    refused(lambda: link.send({VALVE: 1, address: value}), "cannot hold")
    assert device.requests == []


def test_one_bad_channel_is_nan_and_leaves_the_others(device, connected):
    link = connected()
    device.put("7F80 0000 0007 0007 7FFF 7FFF")
    device.refusals = {3: 4}
    addresses = [VALVE, *(f"holding:{at}:int16" for at in (2, 3, 4))]
    found = link.read([*addresses, "holding:5:int16:0..27648:0..100"])
    assert found == pytest.approx([math.nan, 7, math.nan, 32767, math.nan], nan_ok=True)


def test_a_refused_write_gives_the_reason_and_leaves_the_others(device, connected):
    link = connected()
    device.refusals = {0: 3}
    refused(lambda: link.send({VALVE: 1, "holding:2:int16": 9}), "valve.*illegal data value")
    assert link.read(["holding:2:int16"]) == [9]


def test_a_missing_register_is_named_and_a_silent_device_behind_a_gateway_is_lost(
    device, connected
):
    device.refusals = {40001: 2}
    outputs = {"level": "holding:40001:int16"}
    refused(lambda: connected(outputs=outputs), "outputs.level.* is holding:0:TYPE")
    device.refusals = {0: 11}
    with pytest.raises(LinkError, match="gateway"):
        connected()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda answer: b"\0\0" + answer[2:],
        lambda answer: answer[:6] + b"\x09" + answer[7:],
        lambda answer: answer[:7] + b"\x04" + answer[8:],
        lambda answer: answer[:5] + b"\x05" + answer[6:8] + b"\x02" + answer[9:11],
        lambda answer: answer[:5] + b"\x02" + answer[6:8],
        lambda answer: answer[:8] + b"\xf0" + answer[9:],
        lambda answer: answer[:-1],
        lambda answer: b"HTTP/1.1 400 Bad Request\r\n",
    ],
    ids=["transaction", "device", "function", "short", "empty", "count", "cut", "foreign"],
)
def test_a_wrong_answer_ends_the_connection(device, connected, spoil):
    link = connected()
    device.deliver = lambda line, answer: (
        line.sendall(spoil(answer)),
        line.shutdown(socket.SHUT_WR),
    )
    for _ in range(2):
        with pytest.raises(LinkError):
            link.read([VALVE])
    assert len(device.requests) == len(device.connections) == 1


def test_a_repeated_answer_is_not_taken_for_the_next(device, connected):
    link = connected()
    device.deliver = lambda line, answer: line.sendall(2 * answer)
    assert link.read([LEVEL]) == [0]
    with pytest.raises(LinkError, match="not the answer"):
        link.read([LEVEL])


def test_an_unanswered_write_is_sent_once_and_the_connection_is_aborted(device, connected):
    link = connected()
    device.deliver, link.timeout = lambda *_: None, IMPATIENT
    with pytest.raises(LinkError, match="within"):
        link.send({VALVE: 1})
    assert isinstance(wait_for(lambda: device.end), ConnectionResetError)
    assert device.requests in ([], [(16, 0, 2)])


def test_trickling_bytes_do_not_prolong_the_wait(device, connected):
    link, given_up = connected(), threading.Event()

    def trickle(line, answer):
        for byte in answer:
            given_up.wait(IMPATIENT / 2)
            line.sendall(bytes([byte]))

    device.deliver, link.timeout = trickle, IMPATIENT
    with pytest.raises(LinkError):
        link.read([VALVE])
    given_up.set()


def test_without_the_extra_it_is_built_and_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    refused(built().connect, r"\.\[modbus\]")


def test_a_version_that_misreads_coils_is_refused(monkeypatch, connected):
    monkeypatch.setattr("pymodbus.__version__", "3.10.0")
    refused(connected, "too old")


def test_it_conforms(device):
    limits = {"write": True, "u_min": 0, "u_max": 100, "safe": {"valve": 0}, "timeout": PATIENT}
    channels = {"inputs": {"valve": SCALED_VALVE}, "outputs": {"level": LEVEL}}

    @contextlib.contextmanager
    def outage():
        device.connections[-1].shutdown(socket.SHUT_RDWR)
        yield

    check_link(built(port=device.port, **limits, **channels), outage)


@pytest.mark.slow
def test_it_survives_each_fault_of_a_real_server(tmp_path):
    with Server(tmp_path, "cdab") as server:
        valve, level = server.addresses["valve"], server.addresses["level"]
        link, threads = Modbus(**server.options(write=True, timeout=PATIENT)), threading.enumerate()
        link.connect()
        assert link.read([valve, level]) == pytest.approx([40, 50], abs=0.2)
        link.send({valve: 41.3, SCALED_VALVE: 25})
        assert server.written() == pytest.approx([41.3, 25])

        server.fault("bad")
        assert link.read([valve, level]) == pytest.approx([25, math.nan], nan_ok=True)
        server.fault("refuse")
        refused(lambda: link.send({valve: 30}), "device failure")
        server.fault("refuse", False)

        server.freeze()
        link.timeout = IMPATIENT
        for action in (lambda: link.send({valve: 31}), link.connect):
            with pytest.raises(LinkError):
                action()
        server.thaw()
        link.timeout = PATIENT
        link.connect()
        link.send({valve: 32})
        assert server.written()[2:] in ([32], [31, 32])

        server.kill()
        server.start()
        for _ in range(2):
            with pytest.raises(LinkError):
                link.send({valve: 33})
        link.connect()
        assert link.read([valve]) == [40]
    with pytest.raises(LinkError, match="refused"):
        link.connect()
    assert set(threading.enumerate()) <= set(threads)


@pytest.mark.slow
def test_the_library_logs_nothing_and_python_exits_without_a_disconnect(device):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        program = f"""if True:
            import contextlib, logging, framework.live, ddc_plugins.links as links
            logging.basicConfig()
            options = dict(host="127.0.0.1", outputs=dict(level="{LEVEL}"))
            with contextlib.suppress(framework.live.LinkError):
                links.Modbus(port={silent.getsockname()[1]}, timeout=0.05, **options).connect()
            (link := links.Modbus(port={device.port}, timeout={PATIENT}, **options)).connect()
        """
        done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr, device.requests) == (0, b"", [(4, 0, 1)])
