"""A password in the store's address reaches the server, and no file and no output."""

import base64
import http.server
import os
import pickle
import socket
import threading
from pathlib import Path

import pytest

from framework._cli.credentials import masked
from framework._cli.tracking.links import directions
from framework._cli.tracking.store import Store

SMALL = ["plant=transfer_function", "samples=200", "duration=30"]
PASSWORDS = ["hunter2", "hunter2@a/b#c?d hunter2", "hunter2,(é)'=%40"]


@pytest.fixture
def closed():
    """An address of our own at which nothing listens."""
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{ours.getsockname()[1]}"


@pytest.fixture(params=["word", "dictionary", "preset", "environment"])
def choose(request, tmp_path, monkeypatch):
    def words(uri):
        (tmp_path / "experiment").mkdir(exist_ok=True)
        preset = f'# @package _global_\ntracking: {{uri: "{uri}"}}'
        (tmp_path / "experiment/mine.yaml").write_text(preset, encoding="utf-8")
        if request.param == "environment":
            monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        return {
            "word": [f"++tracking.uri={uri}"],
            "dictionary": [f'tracking={{uri:"{uri}"}}'],
            "preset": [f"--config-dir={tmp_path}", "experiment=mine"],
            "environment": ["hydra.job.env_copy=[MLFLOW_TRACKING_URI]"],
        }[request.param]

    return words


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        *((f"https://me:{each}@host:1/a", "https://***@host:1/a") for each in PASSWORDS),
        ("https://me:a?b=c@host", "https://***@host"),
        ("https://token@host", "https://***@host"),
        ("mysql+pymysql://me:pw@[::1]:3/db?charset=x", "mysql+pymysql://***@[::1]:3/db?charset=x"),
        (
            "postgresql://h/db?user=a@b&password=p@s&s&x=1",
            "postgresql://h/db?user=a@b&password=***&x=1",
        ),
        ("mssql:///?odbc_connect=UID=a;PWD=b", "mssql:///?odbc_connect=***"),
        ("sqlite:////home/me@work/a.db", "sqlite:////home/me@work/a.db"),
    ],
)
def test_addresses_are_masked(address, shown):
    assert masked(address) == shown


@pytest.mark.slow
def test_no_flag_shows_it(command, choose, closed):
    words = choose(f"http://me:{PASSWORDS[1]}@{closed}")
    for flags in ("--cfg job", "--cfg all --resolve", "--cfg hydra", "--help", "--info"):
        done = command([*SMALL, *words, *flags.split()], tracked=True)
        assert done.error is None
        assert "hunter2" not in done.out + done.err
        assert "transfer_function" in done.out


@pytest.mark.slow
@pytest.mark.parametrize("mode", [[], ["-m", "seed=0,1"]], ids=["run", "sweep"])
def test_the_server_gets_it_and_no_file_does(command, choose, mode):
    logins = set()

    class Refusing(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            logins.add(base64.b64decode(self.headers["Authorization"].split()[1]).decode())
            self.send_error(403)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        words = choose(f"http://me:{PASSWORDS[1]}@127.0.0.1:{server.server_port}")
        with pytest.warns(UserWarning, match="not logged.*403") as caught:
            done = command([*SMALL, *words, *mode], tracked=True)
        server.shutdown()
    assert (done.error, logins) == (None, {f"me:{PASSWORDS[1]}"})
    written = b"".join(each.read_bytes() for each in Path().rglob("*") if each.is_file())
    assert "hunter2" not in f"{written}{done.out}{done.err}{caught[0].message}"


@pytest.mark.parametrize("password", PASSWORDS)
@pytest.mark.parametrize(
    "line",
    ["ui tracking.uri={}", "ui a b={}", "ui --uri={}", "--uri={}", "repeat {}", "seed=[{}", "{}"],
)
def test_no_refusal_quotes_it(command, closed, line, password):
    done = command([each.format(f"http://me:{password}@{closed}") for each in line.split()], True)
    assert done.error
    assert "hunter2" not in f"{done.error}{done.out}{done.err}"


def test_it_may_look_like_the_start_of_an_interpolation(command, closed):
    done = command([*SMALL, f"tracking.uri=http://me:a${{hunter2@{closed}", "--cfg=job"])
    assert f"uri: http://***@{closed}" in done.out


def test_workers_inherit_it_outside_their_pickles():
    store = Store("postgresql://me:hunter2@127.0.0.1/runs")
    assert b"hunter2" not in pickle.dumps(store)
    with store.shared():
        assert pickle.loads(pickle.dumps(store)) == store
    assert "hunter2" not in str(os.environ)


def test_printed_commands_leave_it_to_the_environment_or_the_user(monkeypatch):
    store = Store("postgresql://me:hunter2@127.0.0.1/runs")
    heading, ui, _ = directions(store, Path(), "1", "abc", sweep=False, can_repeat=True)
    assert "fill in the ***" in heading
    assert ui.endswith("'tracking.uri=postgresql://***@127.0.0.1/runs'")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)
    assert directions(store, Path(), "1", "abc", sweep=False, can_repeat=True)[1].endswith("ui abc")
