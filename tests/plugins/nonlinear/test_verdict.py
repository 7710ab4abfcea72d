"""The verdict and the report for a plant that is not linear."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import framework
from framework import testing
from tests.curved import BOUNDS, PLANTS, Plant, log_of
from tests.design import codes_of, design, designed, save


def finding(report, code):
    return next(each for each in report.findings if each.code == code)


def numbers(text):
    return [float(each) for each in re.findall(r"(?<![\w.])\d+\.?\d*", text)]


@pytest.mark.parametrize("name", PLANTS)
def test_the_default_design_is_scheduled_and_supported_over_the_whole_range(name):
    report = designed(log_of(name), controller=BOUNDS)
    assert codes_of(report) == set()
    assert report.controller.scheduled_law() is not None
    assert len(report.evidence.loops) > 5
    assert all(1.2 < each.robustness.peak < 1.7 for each in report.evidence.loops)
    assert report.metrics["model/nonlinear"] == 1
    assert np.isfinite(report.metrics["crossing/settling_time"])


def test_gains_that_suit_the_middle_are_refused_where_the_true_loop_cycles():
    plant, gains = PLANTS["valve"], {"kp": 5.0, "ti": 24.0, **BOUNDS}
    report = designed(log_of("valve"), controller=("pid", gains))
    assert finding(report, "unstable").fatal
    for loop in report.evidence.loops:
        if not 3 < loop.robustness.peak < np.inf:
            error = plant.close(report.controller, loop.point.u.item(), load=0.1)[1]
            grows = np.ptp(error[-100:]) > np.ptp(error[:30])
            assert grows == np.isinf(loop.robustness.peak)


@pytest.mark.parametrize("top", [50, 66])
def test_a_gain_that_changes_its_sign_is_fatal_and_says_where(top):
    plant = Plant(valve=lambda u, d: -((u - top) ** 2) / 30)
    log = plant.record(np.random.default_rng(1).permutation(np.linspace(20, 80, 13)))
    for report in (framework.run(task="identify", data=log), designed(log, controller=BOUNDS)):
        assert finding(report, "gain_changes_sign").fatal
        assert numbers(finding(report, "gain_changes_sign").text) == [pytest.approx(top, abs=1.5)]


@pytest.mark.parametrize(
    ("valve", "ends"),
    [(lambda u, d: min(u - 42, 0) + max(u - 58, 0), [42, 58]), (lambda u, d: min(u, 60), [60, 80])],
)
def test_a_dead_zone_or_a_stop_is_named_and_is_no_change_of_sign(valve, ends):
    log = Plant(valve=valve).record(np.random.default_rng(0).permutation(np.linspace(20, 80, 21)))
    report = framework.run(task="identify", data=log)
    assert codes_of(report) == {"dead_zone"}
    assert numbers(finding(report, "dead_zone").text) == pytest.approx(ends, abs=1.5)


@pytest.mark.slow
def test_one_loop_of_a_larger_nonlinear_plant_is_tuned_for_its_whole_range():
    log, other = log_of("valve"), Plant().record(np.resize([30.0, 60, 50, 40], 26), seed=1, hold=35)
    both = framework.Recording(np.hstack([other.u, log.u]), np.hstack([other.y, log.y]), log.dt)
    report = designed(both, controller=("robust_pid", {"input": "u2", "output": "y2"}))
    assert 1.3 < report.metrics["loop/ms"] < 1.7
    assert report.metrics["loop/held"] == 1


def test_a_region_that_the_log_only_passed_is_named_with_a_test_that_covers_it():
    levels = [20, 26, 32, 23, 29, 35, 74, 80, 26, 32, 20]
    found = finding(
        framework.run(task="identify", data=PLANTS["valve"].record(levels)), "passed_through"
    )
    assert numbers(found.text) == pytest.approx([35, 74], abs=2)
    *more, seconds = numbers(found.remedies[0])
    log = PLANTS["valve"].record([*levels, *more], hold=round(seconds / 2))
    findings = framework.run(task="identify", data=log).findings
    assert [each.code for each in findings if each.severity != "note"] == []


@dataclass
class Impatient:
    """A sound PI, whose gains are these once its set point is far from where it took over."""

    kp: float
    ki: float

    def fit(self, recording):
        return self

    def reset(self):
        self.start(50.0, 18.0)

    def start(self, u_past, y_past):
        self._u, self._y = np.ravel(u_past)[-1], np.ravel(y_past)[-1]

    def step(self, y, reference):
        kp, ki = (self.kp, self.ki) if abs(reference - self._y) > 20 else (0.3, 0.025)
        self._u += ki * (error := np.subtract(reference, y).item())
        return np.clip([self._u + kp * error], 0, 100)


@pytest.mark.parametrize(
    ("kp", "ki", "codes"),
    [(0.3, 0.025, set()), (0.3, 0.11, {"leaves_the_range"}), (4.0, 0.025, {"does_not_cross"})],
)
def test_a_loop_that_holds_at_each_point_may_still_fail_on_its_way_across(kp, ki, codes):
    plant, report = PLANTS["valve"], designed(log_of("valve"), controller=Impatient(kp, ki))
    assert codes_of(report) == codes
    error = plant.close(report.controller, 20.0, np.full(500, plant.rest(80)))[1]
    assert (np.ptp(error[-100:]) > 1) == ("does_not_cross" in codes)
    beyond = 100 * max(error.max(), 0) / (plant.rest(80) - plant.rest(20))
    # A loop that cycles takes the input to 100, where the model knows nothing of the valve.
    if "does_not_cross" not in codes:
        assert report.metrics["crossing/beyond_range"] == pytest.approx(
            beyond, abs=0.2 * beyond + 1
        )


def test_a_controller_learns_from_the_whole_log_if_its_first_part_misses_some_of_the_range():
    log = PLANTS["valve"].record([20, 30, 40, 25, 35, 45, 30, 50, 60, 70, 80])
    report = designed(log, controller=BOUNDS)
    assert sum(map(len, report.evidence.learned_from)) == len(log)
    assert sum(map(len, designed(log_of("valve")).evidence.learned_from)) < len(log_of("valve"))


def test_a_design_can_be_kept_to_linear_models():
    report = designed(log_of("valve"), identifier=("auto", {"nonlinear": False}))
    assert report.identification.is_linear
    assert report.controller.scheduled_law() is None


def test_a_linear_log_states_its_range_and_crosses_nothing():
    report = designed(Plant().record())
    assert report.metrics["model/nonlinear"] == 0
    assert report.controller.scheduled_law() is None
    assert not {"range", "crossing"} & set(report.figures)
    assert "'u1' from 20 to 80" in " ".join(str(report).split())


@pytest.mark.slow
@pytest.mark.renders
def test_the_command_writes_the_curve_the_table_and_the_schedule(command):
    log, plant = log_of("cone"), PLANTS["cone"]
    more = "controller=robust_pid controller.schedule=auto controller.u_min=0 controller.u_max=100"
    done = design(command, save("log.csv", log.u, log.y), more)
    assert done.codes == set()
    files = {"range.png", "crossing.png", "range.csv", "gain_schedule.csv", "controller.c"}
    assert files <= {each.name for each in Path("run").iterdir()}
    table = np.genfromtxt("run/range.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["gain"], list(map(plant.gain, table["u"])), rtol=0.15)
    assert "The plant across its range" in Path("run/report.html").read_text(encoding="utf-8")
    assert framework.load("run/controller.npz").scheduled_law() is not None


@pytest.mark.slow
@pytest.mark.renders
def test_the_figures_of_a_throughput_are_drawn(tmp_path):
    report = designed(log_of("pipe"), controller=BOUNDS)
    for name in ("range", "crossing"):
        report.figures[name]().savefig(tmp_path / "figure.png")
    assert report.figures["range"]().axes[-1].get_xlabel() == "d1"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["operating_range", "crossing"])
def test_the_checks_conform(name):
    testing.check_check(name, data=log_of("valve"))
