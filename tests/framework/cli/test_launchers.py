"""Sweeps in other processes."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from framework._cli.tracking import abandoned
from framework._experiment.statistics import is_timing
from tests.stores import family, files_of, logged, server, started, wait_until
from tests.support import MOODY, PROPORTIONAL, python, read_metrics, read_rows

SMALL = "plant=transfer_function plant.noise=0.05 samples=200 duration=30 hydra.sweep.dir=sweep"
JOBLIB = "hydra/launcher=joblib hydra.launcher.n_jobs="


def sweep(line):
    return "-m", "framework", "-m", *f"{SMALL} {line}".split()


def numbers(folder):
    return {name: value for name, value in read_metrics(folder).items() if not is_timing(name)}


@pytest.mark.slow
def test_four_at_once_on_a_new_store_beside_a_broken_plugin(command, install_plugin, monkeypatch):
    install_plugin("stranger", PROPORTIONAL)
    jobs = "controller=proportional,tpc seed=0,1"
    command(f"-m {SMALL} {jobs} hydra.sweep.dir=serial")
    install_plugin("broken", "import no_such_module")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    done = python(*sweep(f"{jobs} {JOBLIB}4"))
    assert (done.returncode, done.stderr.count("Warning")) == (0, 1), done.stderr
    client, _, runs = family()
    assert [each.info.status for each in runs.values()] == ["FINISHED"] * 4
    for run in runs.values():
        job = run.data.tags["job"]
        assert run.data.metrics.items() >= numbers(f"serial/{job}").items()
        assert "response.png" in files_of(client, run)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "how"), [("", signal.SIGINT), (f"{JOBLIB}2", signal.SIGINT), ("", signal.SIGTERM)]
)
def test_an_interrupt_keeps_what_is_finished(command, install_plugin, monkeypatch, launcher, how):
    install_plugin("stranger", MOODY)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    line = sweep(f"controller=moody controller.mood=works,hangs {launcher}")
    with started(*line, stdout=subprocess.PIPE) as process:
        assert any("Job 0 (works): rms" in each for each in process.stdout)
        wait_until(Path("hanging").exists, process)
        os.killpg(process.pid, how)
        assert process.wait(120) == 130
    client, parent, jobs = family()
    assert (parent.info.status, jobs["works"].info.status, len(jobs)) == ("KILLED", "FINISHED", 1)
    assert "comparison.png" in files_of(client, parent)
    assert [row["controller.mood"] for row in read_rows("sweep/comparison.csv")] == ["works"]


@pytest.mark.slow
def test_a_killed_sweep_is_marked_by_the_next_command(command, install_plugin, monkeypatch):
    def status_after_a_run():
        assert command(f"{SMALL} hydra.run.dir=run", tracked=True).error is None
        (parent,) = (each for each in logged()[1] if each.info.run_name.startswith("sweep"))
        return parent.info.status

    install_plugin("stranger", MOODY)
    with started(*sweep("controller=moody controller.mood=works,hangs")) as process:
        wait_until(Path("hanging").exists, process)
        assert status_after_a_run() == "RUNNING"
        process.kill()
        process.wait()
    shutil.rmtree("sweep")
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(abandoned.socket, "gethostname", lambda: "another machine")
        assert status_after_a_run() == "RUNNING"
    assert status_after_a_run() == "KILLED"
    assert sorted(each.info.status for each in logged()[1]) == ["FINISHED"] * 4 + ["KILLED"]
    assert not list(Path("outputs").glob(".sweep*"))


@pytest.mark.slow
def test_submitit_logs_to_a_server_and_a_job_that_dies_is_marked(command, install_plugin, tmp_path):
    install_plugin("stranger", MOODY)
    with server(tmp_path) as uri:
        moods = "controller=moody controller.mood=works,raises,dies"
        with_login = uri.replace("://", "://me:hunter2@")
        done = python(*sweep(f"{moods} hydra/launcher=submitit_local tracking.uri={with_login}"))
        written = b"".join(each.read_bytes() for each in Path().rglob("*") if each.is_file())
        assert "hunter2" not in f"{written}{done.stdout}{done.stderr}"
        assert done.returncode == 1
        client, parent, jobs = family(uri)
        statuses = {name: each.info.status for name, each in jobs.items()}
        assert statuses == {"dies": "FAILED", "works": "FINISHED", "raises": "FAILED"}, done.stderr
        assert "2 of 3 jobs failed" in done.stderr
        assert "comparison.png" in files_of(client, parent)
        assert f"{uri}/#/experiments/1/runs/{parent.info.run_id}" in done.stdout
        again = command(f"repeat {jobs['works'].info.run_id} tracking.uri={uri}")
        assert "are the same as in the original" in again.out
