"""The second process that draws and logs a sweep's jobs while the next one runs."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from framework._cli import sweep
from framework._cli.finishing import Helper
from tests.stores import family, files_of, started, wait_until

SMALL = "-m plant=transfer_function samples=200 duration=30 seed=range(4)"
FEWEST = sweep._FEWEST_HELPED_JOBS
DRAWS = """
import functools, os, warnings
from framework.plotting import new_figure

def draw(how, home):
    if how == "dies" and os.getpid() != home:
        os._exit(1)
    if how == "raises":
        raise ValueError("no ink")
    warnings.warn("drawn " + ("here" if os.getpid() == home else "elsewhere"))
    return new_figure(1, 1)

@dataclass
class Artist:
    how: str = "works"

    def fit(self, recording):
        return self

    def reset(self):
        pass

    def step(self, y, reference=None):
        return np.zeros(1)

    def fit_report(self):
        figure = functools.partial(draw, self.how, os.getpid())
        own = (lambda: figure()) if self.how == "local" else figure
        return framework.Report(metrics={}, figures={"own": own})

@framework.hookimpl
def ddc_controllers():
    return {"artist": Artist}
"""
KILLED_WHILE_HANDING_OVER = """
import os, select, signal
from pathlib import Path
from framework._cli import finishing
from framework._cli.tracking.tracker import Tracker

finishing._prepare = bool
helper = finishing.Helper(Tracker(None, "", Path()))
pid = helper._pool.submit(os.getpid).result()
os.kill(pid, signal.SIGSTOP)
os.waitpid(pid, os.WUNTRACED)
# This is more than a pipe holds, so only its start arrives.
helper._submit(len, bytes(10_000_000))
select.select([helper._pool._call_queue._reader], [], [])
print(pid, flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def taken(command, monkeypatch):
    """Whether the helper took each job. The sweep waits for it to start."""
    answers, takes = [], Helper.takes
    monkeypatch.setattr(sweep, "_FEWEST_HELPED_JOBS", FEWEST)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr(Helper, "is_ready", lambda self: self._ready.exception() is None)
    monkeypatch.setattr(Helper, "takes", lambda *both: answers.append(takes(*both)) or answers[-1])
    return answers


@pytest.mark.slow
@pytest.mark.renders
def test_a_helped_sweep_leaves_what_an_unhelped_one_does(command, taken, monkeypatch):
    def results(name):
        line = f"{SMALL} controller=arx hydra.sweep.dir={name} tracking.uri=sqlite:///{name}.db"
        done = command(line, tracked=True)
        assert done.error is None
        client, _, jobs = family(f"{name}.db")
        return {
            label: (
                run.info.status,
                files_of(client, run),
                len(client.get_metric_history(run.info.run_id, "signal/y1")),
                Path(run.data.tags["run_folder"], "response.png").read_bytes(),
                f"({label}): " in done.out,
            )
            for label, run in jobs.items()
        }

    helped = results("helped")
    assert taken[:2] == [True, True]
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    assert results("alone") == helped
    assert len(taken) == len(helped) == 4
    assert {"report.html", "controller.npz", "trajectory.csv"} < helped["seed 0"][1]


@pytest.mark.slow
def test_a_figure_that_fails_cannot_travel_or_kills_the_helper(
    command, taken, install_plugin, monkeypatch
):
    install_plugin("artist", DRAWS)
    monkeypatch.setattr("framework._cli.finishing._MOST_WAITING", 9)
    line = SMALL.replace("seed=range(4)", "controller.how=works,raises,local,dies,later")
    with pytest.warns(UserWarning, match="drawn") as caught:
        done = command(f"{line} controller=artist hydra.sweep.dir=sweep", tracked=True)
    assert done.error.splitlines()[1:] == ["  Job 1 (raises): ValueError: no ink"]
    assert taken[:4] == [True, True, False, True]
    assert {"drawn here", "drawn elsewhere"} <= {str(each.message) for each in caught}
    assert Path("sweep/1/metrics.json").exists()
    for job in (0, 2, 3, 4):
        assert Path(f"sweep/{job}/report.html").exists()
    failed = [name for name, each in family()[2].items() if each.info.status != "FINISHED"]
    assert failed == ["raises"]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "killpg"), reason="there are no process groups")
def test_ctrl_c_loses_no_job_that_was_announced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = [*SMALL.replace("range(4)", "range(500)").split(), "hydra.sweep.dir=sweep"]
    with started(
        "-m", "framework", *words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        wait_until(Path("sweep/15/metrics.json").exists, process)
        os.killpg(process.pid, signal.SIGINT)
        printed = process.communicate(timeout=120)[0]
    assert process.returncode == 130
    assert "Traceback" not in printed
    client, parent, jobs = family()
    assert parent.info.status == "KILLED"
    announced = [name for name in jobs if f"({name}): " in printed]
    assert len(announced) == printed.count("  Job ") >= 15
    for name in announced:
        assert jobs[name].info.status == "FINISHED"
        assert "report.html" in files_of(client, jobs[name])


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="a process cannot be paused")
def test_the_helper_ends_with_a_sweep_that_is_killed_while_it_hands_over_a_job():
    with started("-c", KILLED_WHILE_HANDING_OVER, stdout=subprocess.PIPE) as process:
        helper = int(process.stdout.readline())
        assert process.wait() == -signal.SIGKILL
        os.kill(helper, signal.SIGCONT)
        # The output ends only once every process that shares it has.
        assert process.communicate(timeout=60)[0] == ""
