"""Scheduled controllers in closed loop with the true plant, saved, and as C."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import framework
from framework.deployment import Curve, export_files
from tests.curved import PLANTS, fitted, log_of
from tests.targets import boards
from tests.targets.host import Sanitised

KINDS = ["robust_mpc", "robust_pid"]
CASES = list(itertools.product(PLANTS, KINDS))


def places(name):
    return (
        [(50, 100), (50, 65), (50, 40)]
        if PLANTS[name].flows
        else [(25, None), (47, None), (76, None)]
    )


def load_errors(name, controller):
    runs = (PLANTS[name].close(controller, u, d=d, load=0.5, samples=1500) for u, d in places(name))
    return np.array([np.abs(error).sum() for _, error in runs])


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=12), st.floats(-50, 150))
def test_a_curve_passes_its_breakpoints_and_is_undone_by_its_inverse(steps, value):
    curve = Curve(np.cumsum(steps), np.cumsum(steps[::-1]))
    assert_allclose(list(map(curve, curve.x)), curve.y, atol=1e-9)
    assert curve.at(np.array([value])).item() == curve(value)
    assert curve.inverse(curve(value)) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("y", [[0, 1, 1], [0, 2, 1], [0, np.nan, 1], [0, 1]])
def test_a_curve_must_rise(y):
    with pytest.raises(framework.Error, match="both rise"):
        Curve([0, 1, 2], y)


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_a_schedule_is_much_faster_somewhere_and_hardly_slower_anywhere(name, kind):
    fixed = fitted(name, kind, schedule=False)
    assert fixed.scheduled_law() is None
    ratios = load_errors(name, fitted(name, kind)) / load_errors(name, fixed)
    assert ratios.min() < 0.5
    assert ratios.max() < 1.2


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_one_tuning_holds_over_the_whole_range_with_more_gain_too(name, kind):
    plant, controller = PLANTS[name], fitted(name, kind, schedule=False)
    for u, d in places(name):
        y0 = plant.rest(u, d)
        controller.start(u, y0)
        given = {"disturbance": d} if d and controller.takes_disturbances else {}

        def law(k, y, d, u=u, y0=y0, given=given):
            return u + 1.8 * (controller.step(y, y0, **given) - u)

        error = plant.run(law, u, [d] * 900, load=0.2)[1] - y0
        assert np.abs(error[-100:]).max() < 0.05 * np.abs(error).max()


def test_the_pid_keeps_one_set_of_gains_by_default_and_says_what_a_schedule_would_gain():
    controller = framework.create("controller", "robust_pid", u_min=0, u_max=100).fit(
        log_of("valve")
    )
    assert controller.scheduled_law() is None
    (note,) = (each for each in controller.tuning_notes() if "schedule" in each)
    ratios = load_errors("valve", controller) / load_errors("valve", fitted("valve", "robust_pid"))
    assert float(note.split("up to ")[1].split()[0]) == pytest.approx(ratios.max(), rel=0.3)


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_it_takes_over_anywhere_without_a_bump(name, kind):
    for u, d in [*places(name), (5, 20 if PLANTS[name].flows else None)]:
        assert_allclose(PLANTS[name].close(fitted(name, kind), u, d=d, samples=30)[0], u, atol=1e-6)


@pytest.mark.parametrize(("name", "kind"), list(itertools.product(["cone", "pipe"], KINDS)))
def test_a_slow_passage_through_all_regions_makes_no_jump(name, kind):
    plant, controller = PLANTS[name], fitted(name, kind)
    assert len(controller.scheduled_law().schedule.points) > 3
    if plant.flows:
        flows = np.linspace(95, 40, 3000)
        u, _ = plant.close(controller, 70, d=flows, samples=3000)
    else:
        u, _ = plant.close(
            controller, 22, np.linspace(plant.rest(22), plant.rest(78), 3000), samples=3000
        )
    assert np.ptp(u) > 30
    assert np.abs(np.diff(u)).max() < 0.01 * np.ptp(u)


@pytest.mark.parametrize(("name", "kind"), list(itertools.product(["valve", "pH", "cone"], KINDS)))
def test_it_crosses_the_range_both_ways_within_its_bounds(name, kind):
    plant, controller = PLANTS[name], fitted(name, kind, u_min=15, u_max=85)
    for start, end in [(22, 78), (78, 22)]:
        u, error = plant.close(controller, start, plant.rest(end))
        assert 15 <= u.min() < u.max() <= 85
        assert abs(error[-1]) < 1e-3 * abs(error[0])
        assert np.min(error / error[0]) > -0.12


@pytest.mark.parametrize("name", ["valve", "pH"])
def test_the_mpc_keeps_a_rate_bound_and_an_output_bound(name):
    plant = PLANTS[name]
    controller = fitted(name, "robust_mpc", du_max=1.5, y_max=plant.rest(65))
    u, error = plant.close(controller, 25, plant.rest(78))
    assert np.abs(np.diff(u, prepend=25)).max() == pytest.approx(1.5)
    beyond = (error + plant.rest(78) - plant.rest(65)) / (plant.rest(65) - plant.rest(25))
    assert beyond.max() < 0.03
    assert np.abs(beyond[-100:]).max() < 0.001


@pytest.mark.parametrize("name", ["valve", "pH", "cone"])
def test_the_mpc_comes_to_rest_on_a_bound_that_its_set_point_lies_beyond(name):
    plant = PLANTS[name]
    bound, way = plant.rest(50), plant.rest(50) - plant.rest(25)
    u, error = plant.close(fitted(name, "robust_mpc", y_max=bound), 25, plant.rest(78))
    assert (error + plant.rest(78) - bound).max() < 0.01 * way
    assert_allclose(u[-100:], 50, atol=0.01)


@pytest.mark.parametrize("options", [{"clip_set_point": False}, {"y_penalty": 0.01}])
def test_a_set_point_beyond_a_bound_still_pulls_where_that_is_asked_for(options):
    controller, moves = fitted("pH", "robust_mpc", y_max=PLANTS["pH"].rest(50), **options), []
    for level in (60, 78):
        moves.append(PLANTS["pH"].close(controller, 45, PLANTS["pH"].rest(level), samples=1)[0])
    assert moves[1] > moves[0]


@pytest.mark.parametrize("kind", KINDS)
def test_beyond_the_logged_range_the_nearest_tuning_holds(kind):
    controller, moves = fitted("pipe", kind), []
    for d in (100, 130, 1e4):
        controller.start(50, 40, d)
        moves.append([controller.step(39.0, 40, disturbance=d).item() for _ in range(20)])
    assert_allclose(moves[1:], moves[:1] * 2, atol=1e-6)


def test_the_tables_of_the_report_are_all_that_a_plc_needs():
    for name in ("valve", "pH", "cone"):
        controller, plant = fitted(name, "robust_pid"), PLANTS[name]
        tables, b = controller.fit_report().tables, controller.gains.b

        def through(table, value, back=False, tables=tables):
            columns = list(tables[table].values()) if table in tables else [[0, 1e3]] * 2
            return np.interp(value, *columns[:: -1 if back else 1])

        def gains(y, rows=tables["gain_schedule"]):
            at = rows.get("y1", [0.0])
            return np.interp(y, at, rows["Kp"]), np.interp(y, at, rows["Ti [s]"])

        start, wanted = plant.rest(45), plant.rest(52)
        v, r = through("input_characteriser", 45), through("output_characteriser", wanted)
        before = (b - 1) * through("output_characteriser", start)
        u, error = plant.close(controller, 45, wanted, samples=60)
        for move, y in zip(u, error + wanted, strict=True):
            kp, ti = min(gains(y)[0], gains(wanted)[0]), max(gains(y)[1], gains(wanted)[1])
            level = through("output_characteriser", y)
            v, before = v + kp * (b * r - level - before + 2 / ti * (r - level)), b * r - level
            assert through("input_characteriser", v, back=True) == pytest.approx(move)


def test_a_pid_takes_its_throughput_as_the_disturbance_and_bridges_its_loss():
    controller, moves = fitted("pipe", "robust_pid"), {}
    for name, (first, later) in {"high": (100, 100), "low": (40, 40), "lost": (40, np.nan)}.items():
        controller.start(50, 40, disturbance=first)
        moves[name] = [controller.step(39.0, 40, disturbance=later).item() - 50 for _ in range(5)]
    assert moves["lost"] == moves["low"]
    assert controller.missing_measurements == 5
    assert moves["high"][0] > 2 * moves["low"][0] > 0
    with pytest.raises(framework.Error, match="measured disturbances"):
        fitted("pipe", "robust_pid", schedule=False).step(39.0, 40, disturbance=50)


def test_a_pid_that_is_told_to_ignore_its_throughput_says_so():
    with pytest.warns(UserWarning, match="ignores 'd1'"):
        controller = fitted("pipe", "robust_pid", model_disturbances=False)
    assert controller.identification.model.inputs == 1
    assert not controller.takes_disturbances


def journey(name, controller):
    """Rows [y, r, d] across the range and back, with noise, lost readings and an error code."""
    plant, rng = PLANTS[name], np.random.default_rng(0)
    d = np.interp(np.arange(400), [0, 150, 250, 400], [105, 35, 35, 90]) if plant.flows else None
    ends = (40.0, 55.0) if plant.flows else (plant.rest(79), plant.rest(21))
    wanted = np.repeat(ends, 200)
    y = plant.close(controller, 50, wanted, d, samples=400)[1] + wanted
    rows = np.column_stack(
        [y + rng.normal(0, 0.01 * np.ptp(y), 400), wanted, 0 * y if d is None else d]
    )
    rows[[30, 31, 210], 0], rows[100, 0], rows[60:63, 2] = np.nan, -9999, np.nan
    return rows.tolist()


def replayed(name, controller, rows, start=True):
    moves = []
    if start:
        controller.start(35.0, rows[0][0])
    for k, (y, r, d) in enumerate(rows):
        moves.append(
            controller.step(y, r, **({"disturbance": d} if PLANTS[name].flows else {})).item()
        )
        if k % 50 == 49:
            controller.applied(moves[-1] / 2 + 20)
    return np.array(moves)


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_it_is_saved_and_copied_in_the_middle_of_a_run(name, kind, tmp_path):
    controller = fitted(name, kind)
    rows = journey(name, controller)
    replayed(name, controller, rows[:130])
    framework.save(controller, tmp_path / "saved.npz")
    copies = [framework.load(tmp_path / "saved.npz"), copy.deepcopy(controller)]
    copies.append(pickle.loads(pickle.dumps(controller)))
    expected = replayed(name, controller, rows[130:], start=False)
    for each in copies:
        assert_allclose(replayed(name, each, rows[130:], start=False), expected, atol=1e-6)
    assert copies[0].fit_report().tables.keys() == controller.fit_report().tables.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize(
    ("kind", "options", "constrained"),
    [
        ("robust_pid", {}, False),
        ("robust_pid", {"structure": "pid", "hold_when_lost": False}, True),
        ("robust_pid", {"max_blind_time": 2.0, "after_blind": "safe", "u_safe": 30.0}, False),
        ("robust_mpc", {"solver": "unconstrained"}, False),
        ("robust_mpc", {"max_blind_time": 2.0, "after_blind": "safe", "u_safe": 30.0}, True),
        ("robust_mpc", {"du_max": 4.0, "y_max": 9.0}, True),
    ],
)
def test_the_c_file_moves_like_python(name, kind, options, constrained, tmp_path):
    if "y_max" in options and name != "pH":
        options = options | {"y_max": 45.0}
    controller = fitted(name, kind, **options)
    rows = journey(name, controller)
    with Sanitised(controller, tmp_path, constrained=constrained) as exported:
        assert_allclose(replayed(name, exported, rows), replayed(name, controller, rows), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), list(itertools.product(["valve", "cone"], KINDS)))
def test_it_runs_on_an_uno_within_the_memory_that_it_states(name, kind, tmp_path):
    controller = fitted(name, kind, **({"solver": "unconstrained"} if kind == "robust_mpc" else {}))
    rows = np.array(journey(name, controller))[150:209, :2]
    controller.reset()
    rows = np.column_stack([rows, [controller.step(y, r) for y, r in rows]])
    framework.export_c(controller, tmp_path / "law.c", real="float")
    found = boards.on_uno(tmp_path / "law.c", rows)
    assert_allclose(found.u[:, 0], rows[:, 2], atol=0.02)
    assert np.less_equal((found.ram, found.flash), boards.stated_memory(tmp_path / "law.c")).all()


def test_an_exporter_that_knows_no_schedule_is_not_given_one():
    class Gains:
        def accepts(self, law):
            return True

        def files(self, law):
            return {"gains.txt": str(law.explicit.output)}

    assert export_files(fitted("valve", "robust_pid", schedule=False), {"mine": Gains()}).files
    exports = export_files(fitted("valve", "robust_pid"), {"mine": Gains()})
    assert not exports.files
    assert "cannot write a schedule" in exports.notes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_without_bounds_no_reading_makes_the_input_infinite(kind):
    controller = fitted("valve", kind, u_min=None, u_max=None, reject_outliers=False)
    controller.reset()
    readings = [1e29, -1e29, np.inf, np.nan, 1e300, 20.0] * 5
    assert np.isfinite([controller.step(each, 20.0) for each in readings]).all()
