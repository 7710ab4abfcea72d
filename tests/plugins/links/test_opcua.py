"""`link=opcua` against asyncua's server in another process."""

import contextlib
import copy
import datetime
import hashlib
import logging
import math
import os
import pickle
import select
import socket
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from cryptography import x509
from hypothesis import given, settings
from hypothesis import strategies as st

from ddc_plugins.links import OPCUA
from framework import Error
from framework.live import LinkError
from framework.testing import check_link
from tests.servers.base import wait_for
from tests.servers.opcua import GUID, PASSWORD, USER, WHOLE, Server

VALVE, LEVEL, HEARTBEAT = (Server.addresses[each] for each in ("valve", "level", "heartbeat"))
# No answer is this late, even on a loaded machine.
PATIENT = 60
NUMPY_TYPES = {"SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"}

pytestmark = pytest.mark.filterwarnings("ignore:Made the certificate")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("opcua"), "secure") as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.delenv("DDC_LINK_PASSWORD", raising=False)
    yield running
    running.thaw()
    for each in running.folder.iterdir():
        if not each.suffix:
            each.unlink(missing_ok=True)


@pytest.fixture
def build(server):
    with contextlib.ExitStack() as stack:

        def build(**more):
            link = OPCUA(**server.options(**{"write": True, "timeout": PATIENT} | more))
            stack.callback(link.disconnect)
            return link

        yield build


@pytest.fixture
def connect(build):
    def connect(**more):
        (link := build(**more)).connect()
        return link

    return connect


@pytest.fixture
def secure(server, monkeypatch):
    """The options for an encrypted connection with a password."""
    monkeypatch.setenv("DDC_LINK_PASSWORD", PASSWORD)
    return {
        "policy": "Basic256Sha256",
        "certificate": str(server.folder / "client.der"),
        "server_certificate": str(server.certificate),
        "user": USER,
    }


class Relay:
    """A network between the link and the server, which records what the link sends."""

    def __init__(self, server):
        self.sent, self.endings, self.is_down = b"", [], False
        self._listener, self._port = socket.create_server(("127.0.0.1", 0)), server.port
        self.url = f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        # One connection finds the endpoints, and the next has the session.
        threading.Thread(target=self._carry_two, daemon=True).start()

    def _carry_two(self):
        with self._listener:
            for _ in range(2):
                near = self._listener.accept()[0]
                with near, socket.create_connection(("127.0.0.1", self._port)) as far:
                    try:
                        self._carry(near, far)
                        self.endings.append("closed")
                    except ConnectionError:
                        self.endings.append("reset")

    def _carry(self, near, far):
        while data := (source := select.select([near, far], [], [])[0][0]).recv(65536):
            self.sent += data if source is near else b""
            if not self.is_down:
                (far if source is near else near).sendall(data)


def impatient(link):
    """Shorten the timeout only once it is connected, since a loaded machine is slow at that."""
    link._connection.timeout = 0.05
    return link


def threads():
    return [each for each in threading.enumerate() if each.name == "opcua"]


@pytest.mark.slow
def test_it_conforms_through_a_restart_of_the_server(tmp_path):
    with Server(tmp_path) as server:

        @contextlib.contextmanager
        def outage():
            server.kill()
            yield
            server.start()

        limits = {"u_min": 0.1, "u_max": 99.9, "safe": {"valve": 40}}
        check_link(OPCUA(**server.options(write=True, timeout=PATIENT, **limits)), outage)


def test_a_sample_takes_one_request_for_each_read_and_write(server, connect):
    link = connect(heartbeat=HEARTBEAT)
    assert server.events("write") == []
    link.send({VALVE: 41.1, HEARTBEAT: 7})
    assert link.read([HEARTBEAT, VALVE]) == [7, float(np.float32(41.1))]
    assert server.events("write") == [[VALVE, HEARTBEAT]]
    assert [HEARTBEAT, VALVE] in server.events("read")


def test_every_form_of_a_node_id_finds_its_node(connect):
    forms = ["ns=2;i=1001", 'ns=2;s="DB"."Tag"', "ns=2;s=a;b=c", f"ns=2;g={GUID}", "ns=2;b=Af8="]
    forms += ['nsu=urn:test:rig%3B1;s="DB"."Tag"', "i=2259"]
    link = connect(outputs={f"y{i}": each for i, each in enumerate(forms)})
    assert link.read(forms) == [1, 2, 3, 4, 5, 2, 0]


def test_a_namespace_is_looked_up_again_on_each_connection(server, connect):
    link = connect(outputs={"level": "nsu=urn:test:rig%3B1;s=Level"})
    server.fault("moved")
    with pytest.raises(Error, match="does not exist"):
        link.connect()


@pytest.mark.parametrize(
    "address",
    ["Valve", "ns=2", "sn=2;s=Valve", "ns=x;i=1", "ns=65536;i=1", "i=-1", "i=4294967296", "g=1",
     "b=?", "ns=2;s=", "svr=1;ns=2;i=1", "ns=2;nsu=urn:a;i=1", "ns=2;i=1;s=Valve"],
)  # fmt: skip
def test_a_malformed_node_id_is_refused_when_the_link_is_built(address):
    with pytest.raises(Error, match=r"outputs\.level.* is no node id"):
        OPCUA(url="opc.tcp://127.0.0.1:1", outputs={"level": address})


@pytest.mark.parametrize(
    ("address", "fault"),
    [
        ("ns=2;s=Missing", "does not exist"),
        ("nsu=urn:other;s=Valve", "namespace that the server lacks.*urn:test:rig"),
        ("i=85", "no variable"),
        ("ns=2;s=Text", "type String"),
        ("ns=2;s=Array", "is an array"),
        ("ns=2;s=Hidden", "may not be read"),
        ("ns=2;s=PlantHeartbeat", r"is read-only\."),
        ("ns=2;s=Locked", "read-only for this user"),
        ("ns=2;s=Empty", "type to write is unknown"),
        ("nsu=urn:test:rig%3B1;s=Valve", "the same as"),
    ],
)
def test_a_node_that_cannot_serve_is_refused_by_name(connect, address, fault):
    with pytest.raises(Error, match=rf"\(inputs\.pump\) .*{fault}") as caught:
        connect(inputs={"pump": address, "valve": VALVE})
    assert not isinstance(caught.value, LinkError)


def test_without_permission_an_input_may_be_read_only_and_nothing_is_written(server, connect):
    link = connect(inputs={"valve": VALVE, "pump": "ns=2;s=Locked"}, write=False)
    with pytest.raises(Error, match="write=true"):
        link.send({VALVE: 1.0})
    assert server.events("write") == []


def test_each_type_is_written_as_itself_and_reads_back_as_rounded(connect):
    kinds = {each: NUMPY_TYPES.get(each, each.lower()) for each in (*WHOLE[1:], "Float", "Double")}
    kinds |= {"Duration": "float64", "Number": "int16"}
    link = connect(inputs={each: f"ns=2;s={each}" for each in kinds})

    @settings(max_examples=40, deadline=None, derandomize=True, database=None)
    @given(st.sampled_from(list(kinds)), st.floats(-4e4, 7e4) | st.floats())
    def check(name, value):
        address, kind = f"ns=2;s={name}", np.dtype(kinds[name])
        limits = np.finfo(kind) if kind.kind == "f" else np.iinfo(kind)
        nearest = value if kind.kind == "f" else float(np.rint(value))
        if not (math.isfinite(value) and int(limits.min) <= nearest <= int(limits.max)):
            with pytest.raises(Error, match="cannot hold"):
                link.send({address: value})
            return
        link.send({address: value})
        assert link.read([address]) == [link.rounded(address, value)] == [float(kind.type(nearest))]

    check()
    for name in WHOLE[1:]:
        address, limits = f"ns=2;s={name}", np.iinfo(kinds[name])
        highest = min(float(limits.max), np.nextafter(limits.max + 1.0, 0))
        for inside, outside in ((highest, limits.max + 1), (limits.min, 2 * limits.min - 1)):
            link.send({address: inside})
            assert link.read([address]) == [inside]
            with pytest.raises(Error, match="cannot hold"):
                link.rounded(address, outside)


@pytest.mark.parametrize(("kind", "shown"), [("Boolean", [1, 0, 1]), ("Byte", [255, 0, 255])])
def test_the_heartbeat_wraps_around_in_a_small_type(connect, kind, shown):
    link = connect(heartbeat=(address := f"ns=2;s={kind}"))
    for count, expected in zip((255, 256, 32767), shown, strict=True):
        link.send({address: count})
        assert link.read([address]) == [link.rounded(address, count)] == [expected]


def test_a_boolean_input_takes_only_zero_and_one(connect):
    link = connect(inputs={"pump": (address := "ns=2;s=Boolean")})
    link.send({address: 0.8})
    assert link.read([address]) == [1]
    with pytest.raises(Error, match="cannot hold 2"):
        link.send({address: 2})


@pytest.mark.parametrize("fault", ["bad", "uncertain"])
def test_a_value_that_is_not_good_is_nan_and_the_others_are_given(server, connect, fault):
    server.fault(fault)
    link = connect(outputs={"level": LEVEL, "a": "ns=2;s=Infinite", "b": "ns=2;s=Empty"})
    assert np.isnan(link.read(link.addresses())).tolist() == [False, True, True, True]
    server.fault(fault, False)
    assert math.isfinite(link.read([LEVEL])[0])


def test_a_constant_value_is_not_taken_for_a_stale_one(connect):
    """Its timestamp is that of the server's start."""
    assert connect(outputs={"y": "ns=2;i=1001"}).read(["ns=2;i=1001"]) == [1]


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e39])
def test_one_value_that_cannot_be_held_keeps_all_from_being_written(server, connect, value):
    with pytest.raises(Error, match=r"inputs\.valve.* cannot hold"):
        connect(heartbeat=HEARTBEAT).send({HEARTBEAT: 1, VALVE: value})
    assert server.events("write") == []


def test_a_refused_write_gives_the_reason_and_what_was_written_all_the_same(server, connect):
    link = connect(inputs={"valve": VALVE, "pump": (pump := "ns=2;s=Double")})
    server.fault("refuse")
    told = r"valve\) refused the value 45: BadOutOfRange.*pump\) took the value 3"
    with pytest.raises(Error, match=told) as caught:
        link.send({pump: 3, VALVE: 45})
    assert not isinstance(caught.value, LinkError)
    assert link.read([pump]) == [3]
    assert server.written(accepted=False) == [45]


def test_a_write_that_timed_out_is_dropped_with_its_connection(server, connect):
    """A reset, unlike an orderly close, ends the system's attempts to deliver it."""
    relay = Relay(server)
    link = impatient(connect(url=relay.url))
    relay.is_down = True
    with pytest.raises(LinkError, match="did not answer"):
        link.send({VALVE: 77})
    wait_for(lambda: len(relay.endings) == 2)
    assert relay.endings[1] == "reset"


def test_after_a_timeout_nothing_is_sent_until_it_connects_again(server, connect):
    link = impatient(connect())
    server.freeze()
    with pytest.raises(LinkError, match="did not answer"):
        link.send({VALVE: 77})
    server.thaw()
    for call in (lambda: link.send({VALVE: 78}), lambda: link.read([VALVE]), lambda: link.read([])):
        with pytest.raises(LinkError):
            call()
    link.disconnect()
    link.connect()
    link.send({VALVE: 40})
    assert link.read([VALVE]) == [40]
    # What had reached the frozen server cannot be called back.
    assert server.written() in ([40], [77, 40])


def test_a_session_that_the_server_has_ended_is_a_lost_connection(server, connect):
    link = connect()
    server.fault("expired")
    with pytest.raises(LinkError, match="BadSessionIdInvalid"):
        link.read([LEVEL])
    server.fault("expired", False)
    with pytest.raises(LinkError):
        link.read([LEVEL])


def test_a_frozen_server_holds_up_neither_disconnect_nor_connect(server, connect, build):
    link = impatient(connect())
    server.freeze()
    link.disconnect()
    with pytest.raises(LinkError, match=r"did not answer within 0\.05 s"):
        build(timeout=0.05).connect()
    wait_for(lambda: not threads())


def test_a_port_without_a_server_is_a_link_error(build):
    with socket.socket() as unused, pytest.raises(LinkError, match="refused"):  # noqa: PT012
        unused.bind(("127.0.0.1", 0))
        build(url=f"opc.tcp://127.0.0.1:{unused.getsockname()[1]}").connect()


def test_reconnecting_leaves_no_thread_socket_or_session(server, build):
    link, before = build(), len(list(Path("/dev/fd").iterdir()))
    for _ in range(5):
        link.connect()
    link.disconnect()
    assert not threads()
    assert len(list(Path("/dev/fd").iterdir())) <= before
    assert len(server.events("close")) >= 5


@pytest.mark.slow
def test_an_idle_link_renews_its_channel_and_keeps_its_session(server, connect, secure):
    server.fault("brief")
    link = connect(**secure)
    wait_for(lambda: len(server.events("renewal")) >= 2)
    # Each renewal is followed by one such read, so the others are for the session.
    wait_for(lambda: server.events("read").count(["i=2259"]) > len(server.events("renewal")) + 1)
    renewals = len(server.events("renewal"))
    while len(server.events("renewal")) < renewals + 2:
        link.send({VALVE: 42})
        assert link.read([VALVE]) == [42]


@pytest.mark.slow
def test_python_exits_without_disconnect_and_prints_nothing(server):
    program = f"""
import contextlib, logging, sys
from ddc_plugins.links import OPCUA
logging.basicConfig(level=logging.DEBUG)
logging.getLogger("asyncio").setLevel(logging.INFO)
options = {server.options(timeout=PATIENT)}
link = OPCUA(**options)
assert "asyncua" not in sys.modules and "cryptography" not in sys.modules
with contextlib.suppress(Exception):
    OPCUA(**options | {{"enable": "ns=2;s=Missing"}}).connect()
link.connect()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_without_the_library_the_error_names_the_extra(build, monkeypatch):
    link = build()
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(Error, match=r"\[opcua\]"):
        link.connect()


def test_the_test_server_listens_on_the_loopback_address_only(server):
    if not (table := Path("/proc/net/tcp")).exists():
        pytest.skip("Only Linux has this table.")
    rows = [line.split() for line in table.read_text().splitlines()[1:]]
    listening = [row[1] for row in rows if row[3] == "0A"]
    assert f"0100007F:{server.port:04X}" in listening


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        ("Basic256Sha256", None),
        ("Aes128Sha256RsaOaep", "sign_and_encrypt"),
        ("Aes256Sha256RsaPss", None),
        ("Basic256Sha256", "sign"),
    ],
)
def test_each_policy_works_and_hides_what_it_should(server, connect, secure, policy, mode):
    relay = Relay(server)
    link = connect(**secure | {"policy": policy, "mode": mode, "url": relay.url})
    link.send({VALVE: 43})
    assert link.read([VALVE]) == [43]
    assert policy.encode() in relay.sent.replace(b"_", b"")
    assert (b"Valve" in relay.sent) == (mode == "sign")
    assert PASSWORD.encode() not in relay.sent


def test_a_policy_that_the_server_lacks_lists_those_that_it_has(connect, secure):
    told = "no endpoint for Aes128Sha256RsaOaep with Sign. .*policy=Basic256Sha256 mode=sign,"
    with pytest.raises(Error, match=told):
        connect(**secure | {"policy": "Aes128Sha256RsaOaep", "mode": "sign"})


@pytest.mark.parametrize("pin", [None, "AB" * 32])
@pytest.mark.parametrize("more", [{}, {"policy": None, "certificate": None}])
def test_an_unverified_server_gets_no_password(server, connect, secure, pin, more):
    seen = hashlib.sha256(server.certificate.read_bytes()).hexdigest().upper()
    with pytest.raises(Error, match=f"server_certificate={seen}"):
        connect(**secure | more | {"server_certificate": pin})
    assert server.events("login") == []


@pytest.mark.parametrize("algorithm", ["sha256", "sha1"])
def test_a_fingerprint_pins_the_server_and_the_password_is_encrypted(
    server, connect, secure, algorithm
):
    pin = hashlib.new(algorithm, server.certificate.read_bytes()).digest().hex(":")
    connect(user=USER, server_certificate=pin)
    assert server.events("login") == ["encrypted"]


@pytest.mark.parametrize("fault", ["clear_password", "two_faced"])
def test_a_password_goes_in_clear_only_by_an_explicit_option(server, connect, secure, fault):
    server.fault(fault)
    for options in (secure | {"mode": "sign"}, secure | {"policy": None, "certificate": None}):
        with pytest.raises(Error, match="allow_clear_password=true"):
            connect(**options)
    assert server.events("login") == []
    connect(user=USER, allow_clear_password=True)
    assert server.events("login") == ["clear"]


def test_an_encrypted_channel_is_enough_for_a_password(server, connect, secure):
    server.fault("clear_password")
    relay = Relay(server)
    connect(**secure, url=relay.url)
    assert server.events("login") == ["clear"]
    assert PASSWORD.encode() not in relay.sent


@pytest.mark.parametrize("fault", ["untrusted", "hang_up"])
def test_a_server_that_does_not_trust_this_client_says_what_to_trust(
    server, connect, secure, fault
):
    server.fault(fault)
    with pytest.raises(Error, match=r"this client's certificate.*trust .*client\.der") as caught:
        connect(**secure)
    own = Path(secure["certificate"]).read_bytes()
    assert hashlib.sha1(own).hexdigest().upper() in str(caught.value)


def test_a_server_without_anonymous_users_asks_for_one(server, connect):
    server.fault("no_anonymous")
    with pytest.raises(Error, match="user=NAME"):
        connect()


def test_a_wrong_password_is_tried_once_and_not_shown(server, connect, secure, monkeypatch):
    monkeypatch.setenv("OTHER", "hunter2")
    with pytest.raises(Error, match="refused the user engineer") as caught:
        connect(**secure, password_variable="OTHER")
    assert "hunter2" not in str(caught.getrepr(style="short"))
    assert len(server.events("login")) == 1


def test_a_terminal_asks_once_and_the_answer_reaches_no_copy_or_log(
    server, build, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    link, answers = build(user=USER, allow_clear_password=True), [PASSWORD, "a typing mistake"]
    server.fault("clear_password")
    with pytest.raises(Error, match="environment variable DDC_LINK_PASSWORD"):
        link.connect()
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("getpass.getpass", lambda prompt: answers.pop())
    with pytest.raises(Error, match="refused the user"):
        link.connect()
    link.connect()
    link.connect()
    link.disconnect()
    assert (len(server.events("login")), answers) == (3, [])
    traces = [repr(link), repr(vars(link)), caplog.text, repr(pickle.dumps(copy.deepcopy(link)))]
    assert "correct" not in "".join(traces)


@pytest.mark.parametrize("url", ["opc.tcp://me:hunter2@127.0.0.1:1", "me:hun/ter2@127.0.0.1"])
def test_a_url_with_a_login_is_refused_without_an_echo(url):
    with pytest.raises(Error, match="holds a login") as caught:
        OPCUA(url=url)
    assert "ter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"url": "127.0.0.1:1"}, "opc.tcp://HOST:PORT"),
        ({"url": "http://127.0.0.1:1"}, "opc.tcp://HOST:PORT"),
        ({"url": "opc.tcp://127.0.0.1:65536"}, "opc.tcp://HOST:PORT"),
        ({"url": "opc.tcp://:1"}, "opc.tcp://HOST:PORT"),
        ({"policy": "Basic256Sha256"}, "certificate=client.der"),
        ({"mode": "sign"}, "mode needs policy"),
        ({"certificate": "client.der"}, "certificate needs policy"),
        ({"private_key": "client.key"}, "private_key needs certificate"),
        ({"server_certificate": "server.der"}, "only under a policy"),
        ({"password_variable": "correct horse"}, "name of an environment variable"),
    ],
)
def test_options_that_cannot_work_are_refused(options, fault):
    with pytest.raises(Error, match=fault):
        OPCUA(**{"url": "opc.tcp://127.0.0.1:1"} | options)


def test_a_url_without_a_port_gets_the_standard_one():
    assert OPCUA(url="opc.tcp://127.0.0.1/a").endpoint_url() == "opc.tcp://127.0.0.1:4840/a"


def test_a_missing_certificate_is_made_once_with_a_private_key(build, secure, tmp_path):
    path, key = tmp_path / "new" / "client.pem", tmp_path / "new" / "client.key"
    link = build(**secure | {"certificate": str(path)})
    assert not path.parent.exists()
    with pytest.warns(UserWarning, match="Made the certificate"):
        link.connect()
    made = path.read_bytes(), key.read_bytes()
    link.connect()
    assert (path.read_bytes(), key.read_bytes()) == made
    assert os.name == "nt" or key.stat().st_mode & 0o777 == 0o600
    slow_clock = datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=14)
    assert x509.load_pem_x509_certificate(made[0]).not_valid_before_utc < slow_clock


def test_the_application_uri_is_that_of_a_certificate_from_elsewhere(server, connect, secure):
    """The server refuses any other. Its own files serve as a stranger's."""
    own = {"certificate": str(server.certificate), "private_key": str(server.folder / "server.pem")}
    assert connect(**secure | own).read([VALVE])


def test_files_that_are_not_what_they_should_be_are_named(server, connect, secure, tmp_path):
    connect(**secure)
    (junk := tmp_path / "junk").write_text("junk")
    for option, value, fault in [
        ("certificate", junk, "junk is no certificate"),
        ("certificate", junk / "client.der", "cannot be made"),
        ("private_key", junk, "junk is no private RSA key"),
        ("private_key", tmp_path / "missing", "missing cannot be read"),
        ("private_key", server.folder / "server.pem", "does not belong"),
        ("server_certificate", junk, "junk is no certificate"),
        ("server_certificate", "AB12", "neither a file nor a fingerprint"),
    ]:
        with pytest.raises(Error, match=fault):
            connect(**secure | {option: str(value)})
