"""What the timing study reports, on a clock that the test controls."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import pytest

from ddc_plugins.studies import _stopwatch
from tests.support import read_metrics, read_rows

LINE = "task=timing plant=state_space plant.u_max=0.5 plant.noise=0.01 hydra.run.dir=run"

SLOW = """
    now = [0.0]

    @dataclass
    class Slow:
        def setup(self, problem):
            now[0] += 0.5
            self.size = len(problem.hessian)
            return self

        def solve(self, gradient, lower=None, upper=None):
            now[0] += 0.002 * self.size
            return framework.Solution(None, "gave up")

        def reset(self):
            pass

    @framework.hookimpl
    def ddc_solvers():
        return {"slow": Slow}
"""


@pytest.mark.slow
def test_every_solver_meets_the_same_problems(command):
    small = "task.settings={deepc_full:{past:4,samples:80}} task.horizons=[5,8]"
    assert command(f"{LINE} {small} task.steps=25 task.seconds=1000").error is None
    rows = read_rows("run/timing.csv")
    assert len(rows) == 3 * 2 * 6
    for row in rows:
        assert (row["steps"], row["failures"]) == ("25", "0")
        full = 80 - 4 - int(row["future"]) + 1 + 4
        assert int(row["variables"]) == (
            full if row["controller"] == "deepc_full" else int(row["future"])
        )
        assert row["solver"] == "unconstrained" or float(row["deviation"]) < 1e-3
    assert {"timing.png", "solvers.png"} <= {file.name for file in Path("run").iterdir()}


def test_times_are_set_against_the_budget(command, install_plugin, monkeypatch):
    install_plugin("stranger", SLOW)
    now = __import__("stranger").now
    ticks = itertools.count(0, 1e-12)
    clock = SimpleNamespace(perf_counter=lambda: now[0] + next(ticks))
    monkeypatch.setattr(_stopwatch, "time", clock)
    only = "task.controllers=[tpc] task.solvers=[daqp,slow] task.horizons=[5,15] task.budget_ms=20"
    result = command(f"{LINE} {only}")
    slow = read_rows("run/timing.csv")[1::2]
    assert [row["over_budget"] for row in slow] == ["0.0", "1.0"]
    # Without a plan the clipped law takes over, and like the plan it is at the bound here.
    assert [float(row["deviation"]) for row in slow] == pytest.approx([0, 0], abs=1e-6)
    metrics = read_metrics("run")
    assert metrics["solve_ms/median/tpc/slow/future_15"] == pytest.approx(30)
    assert metrics["setup_ms/tpc/slow/future_5"] == pytest.approx(500)
    assert "10! (500)" in result.out
    assert "30*! (500)" in result.out


def test_an_input_that_stays_at_rest_deviates_by_the_whole_move(command, install_plugin):
    install_plugin("stranger", SLOW.replace('None, "gave up', '0 * gradient, "solved'))
    only = "task.controllers=[tpc] task.solvers=[daqp,slow] task.horizons=[5]"
    command(f"{LINE} {only} controller.polish=false")
    assert [float(row["deviation"]) for row in read_rows("run/timing.csv")] == pytest.approx([0, 1])


@pytest.mark.slow
def test_the_commands_solver_keeps_its_options(command):
    only = "task.controllers=[tpc] task.solvers=[daqp,osqp] task.horizons=[10]"
    command(f"{LINE} {only} solver=osqp solver.max_iterations=1")
    assert [row["failures"] != "0" for row in read_rows("run/timing.csv")] == [False, True]
