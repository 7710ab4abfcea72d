"""The PIDs that stand beside a design."""

import functools
import html
import re

import numpy as np
import pytest

import framework
from framework.identification._models import identify
from tests.processes import Process, steps

PROCESS = Process([2], [20, 1], delay=20)
LOG = PROCESS.record(steps(1000, 60))


@functools.cache
def design(name, **options):
    return framework.run(task="design", data=LOG, controller=(name, options))


def error(controller, **step):
    y = PROCESS.control(controller, 900, **step)[1]
    return np.abs(y - step.get("set_point", 0)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["pi", "pid"])
def test_the_gains_are_those_that_robust_pid_gives_for_the_same_demands(structure):
    demands = {"max_sensitivity": 1.4, "u_min": 30, "u_max": 70}
    beside = design("robust_mpc", **demands).metrics
    own = design("robust_pid", structure=structure, **demands).metrics
    for name in ("kp", "ti", "td", "tf", "b"):
        assert beside[f"compared/{structure.upper()}/{name}"] == own[f"gains/{name}"]
    assert beside[f"compared/{structure.upper()}/ms"] == own["loop/ms"]
    assert "compared/PI/kp" not in own


@pytest.mark.slow
def test_what_the_mpc_gains_holds_on_the_true_process():
    report, pi = framework.run(task="design", data=LOG), design("robust_pid").controller
    said = re.search(
        r"Against the PI, robust_mpc has (\d+) % less error after a load step and (\d+) % less",
        " ".join(str(report).split()),
    )
    for claim, step in zip(said.groups(), ({"load": 1.0}, {"set_point": 1.0}), strict=True):
        true = 100 * (1 - error(report.controller, **step) / error(pi, **step))
        assert int(claim) == pytest.approx(true, abs=3)
    assert report.metrics["loop/load_error"] == pytest.approx(
        error(report.controller, load=1.0), 0.03
    )
    assert str(report).count("Standard (ISA) form") == 2


@pytest.mark.slow
def test_a_controller_that_leaves_an_offset_is_said_to():
    text = " ".join(str(design("pid", kp=0.2)).split())
    assert "Against the PI, pid has a steady-state offset after a load step" in text


def test_a_loop_that_no_pid_holds_still_gets_its_design():
    log = Process([5, 0], [25, 3, 1], delay=1).record(steps(900, 20))
    report = framework.run(task="design", data=log, controller={"offset_free": False})
    assert (report.metrics["supported"], report.metrics["findings"]) == (1, 0)
    assert "There is no PI or PID to compare with" in str(report)
    assert "Standard (ISA) form" not in str(report)


@pytest.mark.slow
@pytest.mark.parametrize(("refit", "times"), [(False, 2), (True, 1)])
def test_the_same_data_are_identified_once(refit, times, monkeypatch):
    calls, real = [], identify._identified
    monkeypatch.setattr(identify, "_identified", lambda *given: calls.append(1) or real(*given))
    framework.run(task=("design", {"refit": refit}), data=LOG, controller="robust_pid").html()
    assert len(calls) == times


def crossed(outputs=2):
    """Each output is mostly moved by the other's input."""
    u = np.column_stack([steps(600, 25, seed) for seed in range(2)])
    lag = Process([1], [10, 1], delay=2)
    y = np.column_stack([lag.respond(u @ mix) for mix in ([0.3, 2], [-1, 0.2])[:outputs]])
    return framework.Recording(u, y + 0.05 * np.random.default_rng(0).normal(size=y.shape))


@pytest.mark.slow
def test_a_square_plant_gets_the_loops_of_multiloop_pid_beside_its_mpc():
    task, target = ("design", {"slider": False}), {"max_sensitivity": 1.4}
    beside = framework.run(task=task, data=crossed(), controller=target)
    own = framework.run(task=task, data=crossed(), controller=("multiloop_pid", target))
    compared = {k.removeprefix("compared/multiloop_pid/"): v for k, v in beside.metrics.items()}
    assert (compared["1/input"], compared["2/input"]) == (2, 1)
    for name in ("1/kp", "1/ti", "2/kp", "2/ti"):
        assert compared[name] == own.metrics[f"gains/{name}"]
    assert not any(name.startswith("compared/") for name in own.metrics)
    # An integral that never changes its sign is the load over Ki, and no other is smaller.
    load = crossed().u.std(axis=0)[1] / 4
    error = float(re.search(r"IAE of y1 after the load step +\S+ +(\S+)", str(beside))[1])
    assert 0.99 < error / (load / compared["1/ki"]) < 1.5
    for text in (str(beside), html.unescape(beside.html())):
        assert "Loop 1 controls 'y1' with 'u2'" in text


@pytest.mark.slow
def test_a_plant_that_is_not_square_gets_no_rival():
    report = framework.run(task="design", data=crossed(outputs=1))
    assert "multiloop_pid" not in str(report)


@pytest.mark.slow
def test_the_page_of_a_cascade_has_its_lead_lag_and_scores_only_its_outer_output():
    u, d = steps(800, 50), steps(800, 70, seed=5)
    inner = Process([1], [3, 1], delay=1).respond(u)
    y = np.column_stack([Process([1], [30, 1], delay=4).respond(inner), inner])
    y[:, 0] += Process([1], [20, 1], delay=12).respond(d)
    log = framework.Recording(u, y + 0.02 * np.random.default_rng(0).normal(size=y.shape), d=d)
    report = framework.run(task=("design", {"slider": False}), data=log, controller="cascade_pid")
    page = html.unescape(report.html())
    assert "Loop 2 controls 'y1' with the set point of 'y2'" in page
    assert "outer integral must track" in page
    assert re.search(r"IAE of y1 after the set point step</td><td[^>]*>\d", page)
    assert "IAE of y2" not in page
    (block,) = (each for loop in report.controller.pid_loops() for each in loop.feedforward)
    cells = " ".join(re.sub("<[^>]*>", " ", page).split())
    assert f"{block.gain:g} {block.lead:g} s {block.lag:g} s {block.dead_time:g} s" in cells
