import dataclasses

import numpy as np
import pytest

import framework
from framework._deploy.storage import attach_basis
from framework.deployment import basis_of
from tests.plugins.links.designed import designed


def log():
    return framework.Recording(*basis_of(designed()).excerpt.T, dt=2.0)


def reloaded(controller, folder):
    framework.save(controller, folder / "controller.npz")
    return framework.load(folder / "controller.npz")


def test_a_basis_outlasts_saving_twice_but_not_a_new_fit(tmp_path):
    controller = framework.create("controller", "arx").fit(log())
    assert basis_of(reloaded(controller, tmp_path)) is None
    own = basis_of(designed())
    twice = {"points": [*own.points] * 2, "models": [*own.models] * 2}
    basis = dataclasses.replace(own, verdict="No.", is_supported=False, **twice)
    attach_basis(controller, basis)
    loaded = reloaded(reloaded(controller, tmp_path), tmp_path)
    loaded.u_max = 70.0
    loaded.start(50.0, 20.0)
    loaded.step(20.0, 21.0)
    np.testing.assert_equal(basis_of(loaded).as_arrays(), basis.as_arrays())
    assert basis_of(loaded).is_supported is False
    assert basis_of(loaded.fit(log())) is None


def test_a_basis_with_an_entry_missing_is_damage(tmp_path):
    framework.save(designed(), path := tmp_path / "controller.npz")
    np.savez(path, **{k: each for k, each in dict(np.load(path)).items() if k != "basis.low"})
    with pytest.raises(framework.Error, match="damaged"):
        framework.load(path)


@pytest.mark.slow
def test_a_design_gives_any_controller_its_models_and_its_verdict(tmp_path):
    task = "design", {"rivals": False, "slider": False}
    report = framework.run(task=task, data=log(), controller="arx")
    basis = basis_of(reloaded(report.controller, tmp_path))
    assert (basis.verdict, basis.is_supported) == (report.verdict, report.metrics["supported"])
    assert (basis.names, basis.low[0], basis.high[0]) == (["u1", "y1"], 45, 55)
    assert basis.models[0].step_response(200)[-1].item() == pytest.approx(1, rel=0.02)
    assert basis.noise == pytest.approx([0.02], rel=0.2)


@pytest.mark.slow
def test_a_controller_that_identifies_its_plant_has_a_basis_without_a_verdict(tmp_path):
    basis = basis_of(reloaded(framework.create("controller", "robust_pid").fit(log()), tmp_path))
    assert (basis.verdict, basis.is_supported, len(basis.models)) == ("", True, 1)
