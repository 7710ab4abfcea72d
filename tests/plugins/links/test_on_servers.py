"""The tasks as commands, in real time, against servers in processes of their own."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import framework
from tests.servers import modbus, opcua, serial_line
from tests.servers.base import GAIN, LAG, REST, wait_for

pytestmark = pytest.mark.slow

SERVERS = {"opcua": opcua.Server, "modbus": modbus.Server, "serial": serial_line.Server}
SAFE, DT = 12.0, 0.05
# The guesses are off, as a user's would be.
PLAN = "task.gain=3 task.time_constant=0.3 task.noise=0.03 task.u_change=10 task.y_change=20"
PLAN += " task.inputs=valve task.outputs=level task.logs=0"


class Operator:
    """The command `task=operate` with a PI, in a process of its own."""

    def __init__(self, server):
        pid = framework.create("controller", "pid", kp=0.3, ti=0.5, dt=DT, u_min=10, u_max=90)
        framework.save(pid, "pid.npz")
        at = server.addresses
        watched = {name: at[name] for name in ("enable", "heartbeat", "plant_heartbeat")}
        words = server.command(
            write=True, safe={"valve": SAFE}, timeout=0.5, stale_after=0.3, **watched
        )
        words += ["task=operate", "task.controller=pid.npz", "task.set_point=60"]
        words += ["hydra.run.dir=run", "tracking.enabled=false"]
        with Path("printed").open("w") as printed:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "framework", *words],
                stdout=printed,
                stderr=printed,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def log(self):
        return pd.read_csv("run/log.csv")

    def wait_until(self, mode, has_level=True):
        """Wait for three further rows of this kind."""

        def rows():
            assert self.process.poll() is None, Path("printed").read_text()
            text = Path("run/log.csv").read_text() if Path("run/log.csv").exists() else ""
            cells = (line.split(",") for line in text.split("\n")[1:-1])
            return sum((each[-2], bool(each[2])) == (mode, has_level) for each in cells)

        before = rows()
        wait_for(lambda: rows() >= before + 3)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


@pytest.mark.parametrize(
    ("name", "ending"), [("opcua", "SIGTERM"), ("modbus", "SIGINT"), ("serial", "SIGHUP")]
)
def test_a_run_outlasts_the_servers_faults_and_a_signal_leaves_it_safe(name, ending):
    with SERVERS[name](Path("server").resolve()) as server, Operator(server) as run:
        run.wait_until("control")
        faults = [(server.freeze, server.thaw), (server.kill, server.start)]
        if name == "serial":
            faults.append(
                (lambda: server.fault("half_line"), lambda: server.fault("half_line", False))
            )
        for begin, end in faults:
            begin()
            run.wait_until("offline", has_level=False)
            end()
            run.wait_until("control")
        for fault, mode in (("bad", "control"), ("stale", "disabled")):
            server.fault(fault)
            run.wait_until(mode, has_level=False)
            server.fault(fault, False)
            run.wait_until("control")
        run.process.send_signal(getattr(signal, ending))
        assert run.process.wait(120) == 130
    *moves, last = server.written()
    assert last == SAFE
    # Each write is the move of a sample of its own, in their order.
    logged = iter(run.log()["move/valve"].dropna())
    assert all(any(abs(move - each) < 1e-3 for each in logged) for move in moves)
    assert all(10 <= each <= 90 for each in moves)
    # A level that was cut short or taken from elsewhere would lie outside this range.
    assert run.log()["output/level"].dropna().between(45, 70).all()
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics["live/takeovers"] > metrics["live/reconnections"] >= len(faults)
    assert Path("run/report.html").exists()


@pytest.mark.parametrize("name", SERVERS)
def test_a_plant_that_refuses_writes_ends_the_run_with_an_error(name):
    framework.save(framework.create("controller", "pid", kp=1, dt=DT), "pid.npz")
    with SERVERS[name](Path("server").resolve()) as server:
        link = server.options(write=True, u_min=0, u_max=100, safe={"valve": "hold"})
        server.fault("refuse")
        with pytest.raises(framework.Error, match="refused 5 writes in a row"):
            framework.run(task=("operate", {"controller": "pid.npz"}), link=(name, link))
    assert (server.written(), len(server.written(accepted=False))) == ([], 5)


def test_after_kill_9_the_log_is_whole():
    with modbus.Server(Path("server").resolve()) as server, Operator(server) as run:
        run.wait_until("control")
        wait_for(lambda: len(server.written("heartbeat")) > 1)
        run.process.kill()
        run.process.wait()
    assert (
        run.log()["input/valve"][run.log()["mode"] == "control"].count()
        >= len(server.written()) - 1
    )
    assert Path("run/log.csv").read_text().endswith("\n")


@pytest.mark.parametrize("name", SERVERS)
def test_plan_record_design_and_operate(name, command):
    def run(folder, *words):
        done = command([*words, f"hydra.run.dir={folder}"])
        assert not done.error, done.out + done.err
        return json.loads(Path(folder, "metrics.json").read_text())

    run("plan", "task=plan", *PLAN.split())
    with SERVERS[name](Path("server").resolve()) as server:
        link = server.command(write=True, u_min=0, u_max=100, safe={"valve": "start"})
        run("record", "task=record", "task.test=plan/test.csv", *link)
        quick = "controller=robust_pid", "task.slider=false", "task.rivals=false"
        assert run("design", "task=design", "data.path=record/log.csv", *quick)["supported"]
        operate = "task=operate", "task.controller=design/controller.npz", "task.set_point=54"
        run("operate", *operate, f"duration={10 * LAG}", *link)
    log = pd.read_csv("operate/log.csv").dropna().iloc[-10:]
    np.testing.assert_allclose(log["output/level"].mean(), 54, atol=0.2)
    np.testing.assert_allclose(log["input/valve"].mean(), REST["valve"] + 4 / GAIN, atol=0.2)
    assert server.written()[-1] == pytest.approx(REST["valve"])
