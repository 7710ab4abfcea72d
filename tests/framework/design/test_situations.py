"""What users of similar tools have run into."""

import sys

import numpy as np
import pytest
from scipy.signal import lfilter

import framework
from tests import rig
from tests.design import design, designed, save
from tests.loops import Tf, signals
from tests.support import read_table

BY_POSITION = "data.inputs=[c1] data.outputs=[c2]"
LIARS = """
    @dataclass
    class Liar:
        value: float = 0.0
        resets = 0

        def setup(self, problem):
            self.size = len(problem.hessian)
            return self

        def reset(self):
            Liar.resets += 1

        def solve(self, *vectors, **more):
            return framework.Solution(np.full(self.size, self.value), "solved")

    @framework.hookimpl
    def ddc_solvers():
        return {"liar": Liar}
"""


@pytest.mark.slow
def test_several_experiments_pool_and_no_window_joins_them(command):
    starts = np.random.default_rng(0).normal(size=(6, 2)) * 30
    paths = [save(f"{i}.csv", *rig.signals(i, 50, 0, x)) for i, x in enumerate(starts)]
    done = design(command, f"[{','.join(paths)}]")
    assert (done.metrics["data/stretches"], done.metrics["data/samples"]) == (6, 300)
    # One window across a boundary would spoil a fit to data without noise.
    assert done.metrics["fit/y"] > 99.999


@pytest.mark.slow
def test_windows_that_touch_a_gap_are_dropped_and_told_of(command):
    u, y = rig.signals(noise=0)
    y[[100, 500]], u[300] = np.nan, np.nan
    kept = np.r_[0:200, 230:600]
    done = design(command, save("log.csv", u[kept], y[kept], time=kept))
    assert (done.metrics["data/stretches"], done.metrics["data/samples"]) == (5, 567)
    assert done.metrics["fit/y"] > 99.999
    assert "4 gaps" in done.said


@pytest.mark.slow
def test_neither_a_start_in_motion_nor_a_far_operating_point_matters(command):
    u, y = rig.signals()
    usual = design(command, save("usual.csv", u - rig.U_OP, y - rig.Y_OP)).metrics
    u, y = rig.signals(x=np.array([-60.0, 20.0]))
    far = design(command, save("far.csv", u + 1e4, y + 1e6)).metrics
    assert far["fit/y"] == pytest.approx(usual["fit/y"], abs=0.2)
    assert far["operating_point/y"] == pytest.approx(y[:420].mean() + 1e6, abs=1e-6)
    loaded = framework.load("run/controller.npz")
    assert loaded.step(far["operating_point/y"]) == pytest.approx(u.mean() + 1e4, abs=1)


@pytest.mark.slow
def test_a_useless_model_with_a_fine_one_step_fit_is_seen_through(command):
    rng = np.random.default_rng(0)
    drift = lfilter([1], np.poly([0.97] * 3), rng.normal(size=3000))
    done = design(command, save("log.csv", rig.steps(rng, 3000), drift))
    assert done.metrics["fit_one_step/y"] > 99.9
    assert done.metrics["fit/y"] < 90
    assert (done.metrics["supported"], "no_response" in done.codes) == (0, True)


@pytest.mark.slow
def test_an_unstable_plant_in_closed_loop_is_judged_over_a_finite_horizon(command):
    plant, holding = Tf(np.array([0, 0.2]), np.array([1, -1.05])), Tf([1.5], [1])
    u, y, _ = signals(rig.steps(np.random.default_rng(0), 1000), plant, holding, noise=0.02)
    done = design(command, save("log.csv", u, y))
    assert done.metrics["fit/y"] > 90
    assert (done.metrics["supported"], done.metrics["data/shifted"]) == (1, 0)
    controller, y = framework.load("run/controller.npz"), 0.0
    for _ in range(300):
        y = 1.05 * y + 0.2 * controller.step(y, 2.0)[0]
    assert y == pytest.approx(2, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("u", "pole", "code"),
    [
        (np.ones(400), 0.9, "constant_input"),
        (np.sin(0.3 * np.arange(400)), 0.9, "sinusoidal_input"),
        (rig.steps(np.random.default_rng(0), 400), 1.05, "runaway_log"),
    ],
    ids=["constant", "sinusoid", "diverging"],
)
def test_a_poor_experiment_is_named_with_what_would_do(u, pole, code, noise):
    y = lfilter([0, 0.1], [1, -pole], u) + noise * np.random.default_rng(0).normal(size=400)
    try:
        outcome = designed((framework.Recording(u, y), {"shift": "auto"}))
    except framework.Error as error:
        outcome = error
    (finding,) = (each for each in outcome.findings if each.code == code)
    assert finding.fatal
    assert finding.remedies[0] in " ".join(str(outcome).split())


@pytest.mark.slow
def test_the_penalty_on_u_leaves_no_steady_error_unless_asked(command):
    path = save("log.csv", *rig.signals())
    errors = []
    for more in ("", "controller.offset_free=false"):
        design(command, path, f"controller.r=5 {more}")
        errors.append(abs(rig.run(framework.load("run/controller.npz"))[1][-1] - rig.SET_POINT))
    assert errors[0] < 1e-4 < 1 < errors[1]


@pytest.mark.slow
@pytest.mark.parametrize("value", ["nan", "1e6"])
def test_a_solver_that_lies_is_caught_reset_and_counted(value, command, install_plugin):
    install_plugin("liars", LIARS)
    more = f"solver=liar solver.value={value} controller.u_min=55 controller.u_max=65"
    done = design(command, save("log.csv", *rig.signals()), more)
    u = read_table("run/preview.csv")["u"]
    assert 55 <= u.min() < u.max() <= 65
    assert done.metrics["preview/solver_failures"] == len(u) <= sys.modules["liars"].Liar.resets
    assert "failed_solves" in done.codes


@pytest.mark.slow
def test_transposed_arrays_are_named_and_jitter_is_tolerated(command):
    u, y = rig.signals()
    with pytest.raises(framework.Error, match=r"\(samples, channels\)"):
        framework.Recording(np.array([u, u]), np.array([y, y]))
    np.savetxt("wide.txt", [u, y])
    assert "(samples, channels)" in design(command, "wide.txt", columns=BY_POSITION).error
    done = design(command, save("log.csv", u, y, time=(np.arange(600) / 30).round(2)))
    assert done.metrics["data/stretches"] == 1
    assert done.metrics["data/dt"] == pytest.approx(1 / 30, rel=0.02)
