"""Reading MLflow stores, and serving them on 127.0.0.1."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from framework._cli.tracking.store import PARENT, Store, silence_of


def logged(store="outputs/mlflow.db"):
    from mlflow import MlflowClient

    is_server = str(store).startswith("http")
    client = MlflowClient(store if is_server else Store.at(f"sqlite:///{store}", Path.cwd()).uri)
    return client, client.search_runs([client.get_experiment_by_name("ddc").experiment_id])


def family(store="outputs/mlflow.db"):
    """The client, the store's one sweep, and its jobs by name."""
    client, runs = logged(store)
    (parent,) = [each for each in runs if PARENT not in each.data.tags]
    jobs = [each for each in runs if each.data.tags.get(PARENT) == parent.info.run_id]
    assert len({each.info.run_name for each in jobs}) == len(runs) - 1
    return client, parent, {each.info.run_name: each for each in jobs}


def files_of(client, run):
    return {each.path for each in client.list_artifacts(run.info.run_id)}


def wait_until(condition, process, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.1)


@contextlib.contextmanager
def started(*arguments, **options):
    """A Python process in a group of its own, of which nothing outlives the block."""
    process = subprocess.Popen(
        [sys.executable, *arguments],
        start_new_session=True,
        text=True,
        # A test run in the background has inherited an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )
    try:
        yield process
    finally:
        for how in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, how)
                process.wait(30)


@contextlib.contextmanager
def server(folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    line = f"-m mlflow server --host 127.0.0.1 --port {port} --workers 1"
    store = ["--backend-store-uri", f"sqlite:///{folder}/server.db"]
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with started(*line.split(), *store, cwd=folder, env=env) as process:
        wait_until(lambda: not silence_of(f"http://127.0.0.1:{port}", direct=True), process)
        yield f"http://127.0.0.1:{port}"
