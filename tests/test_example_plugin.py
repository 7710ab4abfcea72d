"""The plugin under docs/, installed with pip."""

import shutil

import pytest

from tests.stores import family, files_of
from tests.support import ROOT, python, read_metrics


@pytest.mark.slow
def test_it_conforms_and_runs_alone_and_in_a_parallel_sweep(tmp_path, monkeypatch):
    source = shutil.copytree(ROOT / "docs/example-plugin", tmp_path / "source")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))

    def run(line):
        done = python("-m", *line.split())
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("pip install --no-deps --no-index --no-build-isolation --target site ./source")
    (source / "ddc_example.py").unlink()
    assert "8 passed" in run("pytest -q source")

    listed = " ".join(run("framework list controller integral").split())
    assert "from ddc-example) Integral control" in listed
    assert "speed 0.1 The share of the error" in listed

    run("framework controller=integral tracking.enabled=false hydra.run.dir=run")
    assert read_metrics("run")["tail_rms/level"] < 0.005

    choices = (
        "plant=tank controller=integral,predictive,least_norm,lambda_pi predictor=impulse seed=0,1"
    )
    run(f"framework -m {choices} hydra/launcher=joblib")
    client, _, jobs = family()
    assert len(jobs) == 8
    for job in jobs.values():
        assert job.data.metrics["tail_rms/level"] < 0.005
        assert job.data.metrics["fit/level"] > 90
    assert jobs["lambda_pi, seed 0"].data.metrics["margin/modulus"] > 0.5
    assert "controller.npz" in files_of(client, jobs["least_norm, seed 0"])
