"""The commands that a page prints are run as they stand."""

import html
import re
import shlex
from pathlib import Path

import pytest
import yaml

import framework
from framework import Setting
from framework._cli.varying import varied
from tests.processes import Process, steps

LOG = Process([2], [20, 1], delay=3).record(steps(300, 30))
PID = [Setting("controller", value="robust_pid"), Setting("controller", "structure", "pid")]


def options_given_by(command, words):
    done = command([*words, "--cfg", "job"])
    assert done.error is None
    return yaml.safe_load(done.out)


@pytest.mark.slow
def test_a_varied_command_keeps_all_other_options_and_names_no_default(command):
    line = (
        "task=design task.export_options.c.prefix=oven data.path=[a.csv,logs/b.csv] data.inputs=u "
        "data.outputs=[y,2] data.shift=false data.dt=1e-05 duration=50 reference.amplitude=2 "
        "identifier=arx solver=osqp controller.du_max=5"
    )
    job = options_given_by(command, line.split())
    del job["tracking"]
    job["data"]["inputs"] = ["a b,c", "null", "1e3", "it's $x {y}", "温度 [°C]", "a\\"]
    words = shlex.split(varied(job, Path.cwd(), PID)[0])[3:]
    assert not any(each.startswith(("task.horizon", "data.skip", "solver")) for each in words)
    again = options_given_by(command, words)
    assert again["controller"]["structure"] == "pid"
    for group in ("task", "data", "identifier", "duration", "reference"):
        assert again[group] == job[group]


@pytest.mark.slow
def test_a_job_of_a_sweep_is_repeated_without_the_options_of_other_controllers(command):
    line = "-m plant=transfer_function samples=200 duration=30 controller=arx,pid controller.kp=0.1"
    assert command(f"{line} hydra.sweep.dir=s").error is None
    for job, has_kp in (("0", False), ("1", True)):
        page = Path(f"s/{job}/report.html").read_text(encoding="utf-8")
        words = re.search(r'"command">python -m framework (.*)</pre>', page)[1]
        assert ("controller.kp" in words) == has_kp
        assert options_given_by(command, words.split())["samples"] == 200


@pytest.mark.slow
def test_from_python_a_stop_gives_the_whole_argument():
    controller = "robust_pid", {"u_max": 90, "compare_with": []}
    page = framework.run(task="design", data=LOG, controller=controller).html()
    shown = html.unescape(re.search(r"<code>controller=(.*)</code>", page)[1])
    name, options = eval(shown)
    assert framework.create("controller", name, **options).u_max == 90
    assert options["max_sensitivity"] == 1.2
