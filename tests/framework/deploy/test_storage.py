import json
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import framework
from ddc_plugins.predictive import TPC
from ddc_plugins.solvers import OSQP
from framework._registry.components import installed
from tests.support import PROPORTIONAL, ROOT, random_model, read_metrics

FORMAT_1 = ROOT / "tests" / "data" / "tpc_format_1.npz"


def fitted(name="tpc", **options):
    rng = np.random.default_rng(0)
    data = random_model(rng, 3, 2, 2).record(rng, noise=0.1)
    return framework.create("controller", name, **options).fit(data)


def moves(controller, steps=10):
    return [controller.step([np.sin(k), np.cos(k)], [0.5, 0.0]) for k in range(steps)]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("none", {}),
        ("tpc", {}),
        ("tpc", {"q": [1, 9], "u_min": [-0.2, -np.inf], "solver": OSQP(tolerance=1e-4)}),
    ],
)
def test_a_loaded_controller_gives_the_same_moves(name, options, tmp_path):
    controller = fitted(name, **options)
    framework.save(controller, tmp_path / "saved")
    loaded = framework.load(tmp_path / "saved")
    assert loaded == controller
    assert_array_equal(moves(loaded), moves(controller))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", installed()["controller"])
def test_every_built_in_controller_is_saved_whole(name, command):
    assert command(f"controller={name} duration=20 hydra.run.dir=run").error is None
    first = framework.load("run/controller.npz")
    framework.save(first, "again.npz")
    second = framework.load("again.npz")
    outputs = sum(key.startswith("rms/") for key in read_metrics("run"))
    for y in 0.01 * np.random.default_rng(0).normal(size=(5, outputs)):
        assert_array_equal(second.step(y), first.step(y))


def test_a_running_controller_goes_on_where_it_was_saved(tmp_path):
    controller = fitted()
    moves(controller)
    framework.save(controller, tmp_path / "saved.npz")
    assert_allclose(moves(framework.load(tmp_path / "saved.npz")), moves(controller), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tpc", [[0.03052893, 0.00962253], [-0.01164955, 0.03122603], [-0.0086859, 0.01961089]]),
        (
            "deepc",
            [[-0.01513005, 0.01751914], [-0.03199887, 0.05839522], [-0.02897937, 0.05163119]],
        ),
        (
            "cautious_arx",
            [[0.04005126, -0.02614116], [-0.00141923, 0.00934865], [-0.03509596, 0.02336562]],
        ),
        ("arx_offset_free", [[0.39630948, -1], [0.51051011, -1], [0.36012754, -1]]),
        (
            "loop_shaping",
            [[0.09484175, -0.2739032], [-0.07330071, -0.19260264], [-0.08018511, 0.0616045]],
        ),
    ],
)
def test_format_1_still_loads(name, expected):
    """The files are never regenerated: they stand for those that users have."""
    loaded = framework.load(FORMAT_1.with_name(f"{name}_format_1.npz"))
    assert_allclose(moves(loaded, 3), expected, atol=1e-6)


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b"hello",
        lambda b: b[:-200],
        lambda b: b[:900] + bytes(64) + b[964:],
    ],
    ids=["empty", "text", "cut short", "overwritten"],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    (tmp_path / "bad.npz").write_bytes(damage(FORMAT_1.read_bytes()))
    with pytest.raises(framework.Error, match="damaged"):
        framework.load(tmp_path / "bad.npz")


def test_a_newer_or_missing_file_is_refused(tmp_path):
    with pytest.raises(framework.Error, match="Cannot read"):
        framework.load(tmp_path / "new.npz")
    np.savez(tmp_path / "new.npz", header=json.dumps({"format": 2}))
    with pytest.raises(framework.Error, match=r"format 2.*Upgrade"):
        framework.load(tmp_path / "new.npz")


def test_a_failed_save_keeps_the_older_file(tmp_path, monkeypatch):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "saved.npz").write_bytes(b"older")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(framework.Error, match="No space"):
        framework.save(fitted(), tmp_path / "saved.npz")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"older"]


def test_what_could_not_be_loaded_is_not_saved(install_plugin, tmp_path):
    @dataclass
    class Homemade(TPC):
        pass

    install_plugin("stranger", PROPORTIONAL)
    for controller, cause in [
        (TPC(), "fit first"),
        (Homemade(), "not installed"),
        (framework.create("controller", "proportional"), "needs get_state"),
    ]:
        with pytest.raises(framework.Error, match=cause):
            framework.save(controller, tmp_path / "saved.npz")
