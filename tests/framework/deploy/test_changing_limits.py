"""Limits that are assigned to a running controller which is not predictive, in Python and in C."""

import copy
import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import framework
from framework.deployment import LeadLag, PidLoop
from tests import curved, rig
from tests import pid_structures as structures
from tests.plugins.servo import axes
from tests.targets import boards

FED = [LeadLag(0, -0.3, lead=6.0, lag=9.0, dead_time=4.0)]


def on_the_tank(name, **options):
    return framework.create("controller", name, **options).fit(rig.record())


def from_a_model(name):
    return framework.create("controller", name).design_for(
        framework.create("plant", "load_benchmark")
    )


def on_the_pipe(lead_lags, **options):
    controller = copy.deepcopy(curved.fitted("pipe", "robust_pid", **options))
    controller.run_feedforward(lead_lags, [curved.log_of("pipe")])
    return controller


def cascade():
    inner, outer = structures.gains(2.0, 2.0), structures.gains(1.0, 10.0)
    return structures.Given().fit(
        structures.log(), [PidLoop(inner, 0, 0), PidLoop(outer, 0, 1, inner=0)]
    )


def servo():
    gains = {"position_gain": 50, "velocity_gain": 0.01, "integral_time": 0.04}
    return axes.fitted(**gains)


MAKERS = {
    "pid": lambda: on_the_tank("pid", kp=0.8, ti=10.0, td=0.5, tf=0.25, b=0.5, c=0.0),
    "third order": lambda: on_the_tank(
        "pid", coefficients={"num": [1, -1.1, 0.1, 0.03], "den": [1, -1]}
    ),
    "cascade": cascade,
    "loop_shaping": lambda: from_a_model("loop_shaping"),
    "servo": servo,
    "feedforward": lambda: on_the_pipe(FED, schedule=False),
    "scheduled": lambda: on_the_pipe([]),
    "scheduled feedforward": lambda: on_the_pipe(FED),
    "lqg": lambda: from_a_model("lqg"),
    "volterra_imc": lambda: on_the_tank("volterra_imc", memory=20, order=1, filter_pole=0.5),
}
SLOW = {"servo", "feedforward", "scheduled", "scheduled feedforward"}


def each_but(*left_out):
    names = (name for name in MAKERS if name not in left_out)
    cases = [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in names]
    return pytest.mark.parametrize("name", cases)


@functools.cache
def _made(name):
    with warnings.catch_warnings(action="ignore"):
        return MAKERS[name]()


def made(name):
    """A controller at rest without limits, its input, and its output."""
    controller = copy.deepcopy(_made(name))
    controller.u_min = controller.u_max = None
    controller.reset()
    state = controller.get_state()
    y_op = state.get("y_op", np.array([rig.Y_OP]))
    return controller, np.array(controller.recent_inputs[2]), y_op


def moves(controller, y, samples):
    """With a lasting error of 1 in each output, and no warning."""
    with warnings.catch_warnings(action="error"):
        return np.array([controller.step(y - 1, y) for _ in range(samples)])


@each_but()
def test_each_limit_holds_from_the_next_step(name):
    controller, u, y = made(name)
    moves(controller, y, 3)
    controller.u_min = controller.u_max = u + 7
    assert_array_equal(moves(controller, y, 2), [u + 7] * 2)
    controller.u_min, controller.u_max, controller.du_max = None, None, 1e-3
    changes = np.abs(np.diff([u + 7, *moves(controller, y - 2, 5)], axis=0))
    assert changes.max() == pytest.approx(1e-3)


@each_but()
def test_a_limit_that_does_not_bind_changes_no_move(name):
    """Also while the input sits on another one."""
    controller, u, y = made(name)
    first = moves(copy.deepcopy(controller), y, 1)[0]
    near, far = ("u_max", "u_min") if first[0] > u[0] else ("u_min", "u_max")
    setattr(controller, near, (u + first) / 2)
    twin = copy.deepcopy(controller)
    for k in range(30):
        setattr(controller, far, u[0] - np.sign(first[0] - u[0]) * (1e4 + k * (-1) ** k))
        controller.du_max = 1e4 + k
        level = y - (1 if k < 15 else -0.2)
        assert_array_equal(controller.step(level, y), twin.step(level, y))


@each_but("lqg", "loop_shaping", "volterra_imc")  # These have no exact integrator.
@pytest.mark.parametrize("limit", ["manual", "bound", "rate"])
def test_an_input_goes_on_from_a_limit_without_a_proportional_jump(name, limit):
    controller, u, y = made(name)
    free = moves(copy.deepcopy(controller), y, 300)[:, 0]
    integration = free[-1] - free[-2]
    if limit == "rate":
        controller.du_max = abs(integration) / 100
    else:
        width = (limit == "bound") * abs(integration)
        controller.u_min, controller.u_max = u - width, u + width
    last = moves(controller, y, 300)[-1, 0]
    controller.u_min = controller.u_max = controller.du_max = None
    assert 0 < (moves(controller, y, 1)[0, 0] - last) / integration < 1.5


@each_but()
def test_conflicting_limits_are_refused_and_change_nothing(name):
    controller, u, y = made(name)
    twin = copy.deepcopy(controller)
    assert_array_equal(moves(controller, y, 3), moves(twin, y, 3))
    with pytest.raises(framework.Error, match="du_max"):
        controller.du_max = 0
    controller.u_min, controller.u_max = 2, 1
    for call in (lambda: controller.step(y), lambda: controller.start(u, y), controller.reset):
        with pytest.raises(framework.Error, match="leave no value"):
            call()
    controller.u_min = controller.u_max = None
    assert_array_equal(moves(controller, y, 3), moves(twin, y, 3))


@each_but("cascade")
@pytest.mark.parametrize("is_released", [False, True])
def test_it_is_saved_before_or_after_a_release(name, is_released, tmp_path):
    controller, u, y = made(name)
    controller.u_min, controller.u_max, controller.du_max = u - 1e-3, u + 1e-3, 5.0
    moves(controller, y, 20)
    if is_released:
        controller.u_min = controller.u_max = None
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    for each in (controller, loaded):
        each.u_min = each.u_max = None
    assert_allclose(moves(loaded, y, 5), moves(controller, y, 5), rtol=0, atol=1e-12)


@each_but("volterra_imc")
def test_c_follows_python_through_changes_of_the_limits(name, tmp_path):
    structures.follows_in_c(made(name)[0], tmp_path, np.random.default_rng(0))


def test_c_refuses_bad_limits_and_takes_back_those_of_the_export(tmp_path):
    framework.export_c(on_the_tank("pid", kp=1, ti=5, u_max=70), tmp_path / "law.c")
    c, nan, inf = rig.Compiled(tmp_path / "law.c"), np.nan, np.inf
    assert c.set_input_limits(0, -inf, 65) == 1
    bad = [(1, 0, 9), (-1, 0, 9), (0, nan, 9), (0, 0, nan), (0, 9, 0), (0, inf, inf)]
    bad += [(0, 0, 9, rate) for rate in (0, -1, nan)]
    assert not any(c.set_input_limits(*each) for each in bad)
    assert c.step(350.0, 400.0) == 65
    c.reset()
    assert c.step(350.0, 400.0) == 70


@pytest.mark.slow
@pytest.mark.parametrize("name", ["third order", "scheduled feedforward"])
@pytest.mark.parametrize("board", [boards.on_uno, boards.on_cortex_m4])
def test_the_file_keeps_to_its_stated_memory(name, board, tmp_path):
    controller, _, y = made(name)
    framework.export_c(controller, tmp_path / "law.c", real="float")
    flows = [[60.0 + k] * controller.takes_disturbances for k in range(10)]
    rows = np.array([[*y - 1, *y, *controller.step(y - 1, y, d or None), *d] for d in flows])
    found = board(tmp_path / "law.c", rows)
    assert_allclose(found.u[:, 0], rows[:, 2], atol=1e-3)
    assert np.less_equal((found.ram, found.flash), boards.stated_memory(tmp_path / "law.c")).all()


@pytest.mark.filterwarnings("ignore:The learned linear part")
def test_only_an_option_that_needs_a_new_fit_warns():
    pid, _, y = made("pid")
    pid.hold_when_lost, pid.y_span = False, 100
    last = moves(pid, y, 1)
    assert pid.step(np.nan, y) != last
    pid.kp = 3.0
    with pytest.warns(UserWarning, match="kp needs a new fit"):
        pid.step(y)
    imc, _, y = made("volterra_imc")
    imc.filter_pole = 0.9
    fitted = on_the_tank("volterra_imc", memory=20, order=1, filter_pole=0.9)
    assert_allclose(moves(imc, y, 5), moves(fitted, y, 5))
