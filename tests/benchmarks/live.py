"""How punctual the paced loop is, and whether its memory grows. Time on an idle machine."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import framework
from framework.reporting import aligned
from tests.servers import modbus, opcua, serial_line
from tests.servers.base import GAIN, LAG, REST

DT, SECONDS = 0.02, 60
POLE = np.exp(-DT / LAG)
PLANT = {
    "num": [0, GAIN * (1 - POLE)],
    "den": [1, -POLE],
    "dt": DT,
    "noise": 0.02,
    "u_op": REST["valve"],
    "y_op": REST["level"],
    "input_names": ["valve"],
    "output_names": ["level"],
}
SIMULATED = ["link=simulated", "plant=transfer_function"]
SIMULATED += [f"plant.{k}={json.dumps(np.asarray(v).tolist())}" for k, v in PLANT.items()]
# What the system tells a parent of its child's memory includes the parent's own. This needs Linux.
MEASURED = "from framework._cli import main; main(); print(open('/proc/self/status').read())"


def pacing():
    table = [["link", "steps", "within 2 ms", "median", "99 %", "worst", "overruns"]]
    with tempfile.TemporaryDirectory() as name:
        _design(folder := Path(name))
        table.append(["simulated", *_lateness(folder, SIMULATED)])
        for module in (modbus, serial_line, opcua):
            with module.Server(folder / module.Server.link) as server:
                words = server.command(heartbeat=server.addresses["heartbeat"])
                table.append([server.link, *_lateness(folder, words)])
    print("\n".join(aligned(table)))


def memory():
    table = [["steps", "peak memory", "seconds"]]
    with tempfile.TemporaryDirectory() as name:
        _design(folder := Path(name))
        for steps in (1000, 100_000, 1_000_000):
            started = time.perf_counter()
            _, peak = _operate(folder, [*SIMULATED, "link.speed=max"], steps * DT)
            table.append(
                [str(steps), f"{peak / 1e3:.1f} MB", f"{time.perf_counter() - started:.0f}"]
            )
    print("\n".join(aligned(table)))


def _design(folder):
    plant = framework.create("plant", "transfer_function", **PLANT)
    u = REST["valve"] + np.repeat(np.random.default_rng(0).uniform(-5, 5, 25), 40)
    y = [plant.reset(0), *(plant.step([each]) for each in u[:-1])]
    log = framework.Recording(u, y, DT, inputs=["valve"], outputs=["level"])
    task = "design", {"slider": False, "rivals": False}
    report = framework.run(task=task, data=log, controller={"u_min": 0, "u_max": 100})
    framework.save(report.controller, folder / "controller.npz")


def _lateness(folder, words):
    run, _ = _operate(folder, words, SECONDS)
    late = pd.read_csv(run / "log.csv")["late [ms]"]
    overruns = json.loads((run / "metrics.json").read_text())["live/overruns"]
    times = (f"{each:.2f} ms" for each in late.quantile([0.5, 0.99, 1]))
    return [str(len(late)), f"{100 * (late <= 2).mean():.2f} %", *times, str(overruns)]


def _operate(folder, words, seconds):
    """Return the run folder, and the peak of the resident memory in kB."""
    run = Path(tempfile.mkdtemp(dir=folder))
    words = [*words, "task=operate", "task.controller=controller.npz", "task.set_point=54"]
    words += ["link.write=true", "link.safe.valve=0", f"duration={seconds}", f"hydra.run.dir={run}"]
    command = [sys.executable, "-c", MEASURED, *words, "tracking.enabled=false"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return run, int(re.search(r"VmHWM:\s*(\d+)", done.stdout)[1])
