"""A loop is judged near both ends of the logged range, and on a plant model's local models."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from ddc_plugins.load_rejection import PID
from framework.identification import Estimate, identify
from framework.lti import DelayedModel, LinearModel
from framework.models import LinearPlantModel, OperatingPoint
from tests.design import codes_of, designed
from tests.processes import Process, steps
from tests.support import ROOT, random_model, seeds

RIG = framework.read_recording(ROOT / "docs/rig.csv", "heater", "temperature", time="time")
# The tank of that log. It rests at 50 degrees with the heater at 40 %.
TANK = Process([0.8], [400, 50, 1], dt=2.0)
TI = 40.0


def true_peak(kp, process=TANK, ti=TI):
    angles = np.geomspace(1e-3, np.pi, 3000)
    pi = kp * (1 + process.dt / ti / (1 - np.exp(-1j * angles)))
    return np.abs(1 / (1 + pi * process.at(angles))).max()


@dataclass
class Scheduled:
    """A PI with a gain of 3, and with another one outside a band of one of its signals."""

    outside: float = 80.0
    low: float = -np.inf
    high: float = np.inf
    by: str = "y"
    u_min: float = 0.0
    u_max: float = 100.0

    def fit(self, recording):
        self.rest = recording.u.mean()
        return self

    def reset(self):
        self.integral = self.rest

    def gain(self, level):
        return 3.0 if self.low <= level <= self.high else self.outside

    def step(self, y, reference=None):
        kp = self.gain({"y": y[0], "reference": reference[0], "u": self.integral}[self.by])
        error = reference[0] - y[0]
        integral = self.integral + kp * error * 2 / TI
        if 0 < integral + kp * error < 100:
            self.integral = integral
        return np.clip([integral + kp * error], 0, 100)


class Bumpless(Scheduled):
    def start(self, u_past, y_past):
        self.integral = u_past[-1, 0]


class Declaring(Scheduled):
    def linearise_at(self, point):
        kp = self.gain(point.y[0])
        return LinearModel(1, -kp * 2 / TI, 1, -kp * (1 + 2 / TI))


class Misleading(Bumpless):
    """Its one linear model holds only in the middle."""

    def linearise(self):
        return LinearModel(1, -3 * 2 / TI, 1, -3 * (1 + 2 / TI))


def swing_on_the_true_tank(controller, level):
    controller.reset()
    y_rest, u_rest = 300 - 50, 50 - 40
    u, _ = TANK.close(
        lambda y, r: u_rest + controller.step([y - y_rest], [r - y_rest]), 600, set_point=level - 50
    )
    return np.ptp(u[-100:])


@pytest.mark.parametrize(
    ("controller", "end"),
    [
        (Scheduled(low=44), "low"),
        (Scheduled(high=55), "high"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                (Scheduled(low=44, by="reference"), "low"),
                (Scheduled(low=33, by="u"), "low"),
                (Scheduled(high=46, by="u"), "high"),
                (Bumpless(high=46, by="u"), "high"),
                (Declaring(low=44), "low"),
                (Misleading(high=55), "high"),
            ]
        ),
    ],
)
def test_a_pi_that_swings_at_one_end_is_refused_and_the_end_is_named(controller, end):
    report = designed(RIG, controller=controller)
    swings = {"low": 41, "middle": 49, "high": 59}
    swings = {k: swing_on_the_true_tank(report.controller, v) > 30 for k, v in swings.items()}
    assert swings == {each: each == end for each in swings}
    (fatal,) = (each for each in report.findings if each.fatal)
    assert fatal.code in ("unstable", "maybe_unstable")
    assert [each for each in swings if f"the {each} " in fatal.text] == [end]
    assert [report.metrics[each] for each in ("supported", "loop/held", "loop/ms")] == [
        0,
        0,
        np.inf,
    ]
    assert "loop/gain_margin" not in report.metrics
    assert f"{end} end" in report.figures["preview_worst"]().get_suptitle()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "codes"),
    [
        (Scheduled(6.0, low=44), set()),
        (Scheduled(15.0, high=46, by="u"), {"low_margin"}),
        (Declaring(15.0, high=55), {"low_margin"}),
    ],
)
def test_the_metrics_are_those_of_the_worst_point(controller, codes):
    report = designed(RIG, controller=controller)
    assert codes_of(report) == codes
    peaks = sorted(each.robustness.peak for each in report.evidence.loops)
    assert peaks == pytest.approx(
        [true_peak(3), true_peak(3), true_peak(controller.outside)], rel=0.03
    )
    assert report.metrics["loop/ms"] == peaks[-1]
    assert report.metrics["loop/overshoot"] > 20


@pytest.mark.slow
def test_a_gain_that_is_lower_at_one_end_is_slower_and_no_fault():
    report = designed(RIG, controller=Scheduled(0.3, low=44))
    assert codes_of(report) == set()
    assert report.metrics["loop/load_error"] == pytest.approx(TI / 0.3, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "controller", [None, Scheduled(), Bumpless(), PID(kp=3, ti=TI, u_min=30, u_max=45)]
)
def test_a_linear_loop_is_the_same_at_the_middle_and_at_both_ends(controller):
    report = designed(RIG, controller=controller)
    middle, low, high = report.evidence.loops
    assert middle.robustness is low.robustness is high.robustness
    assert "preview_worst" not in report.figures
    span = np.ptp(RIG.y)
    assert 0 < low.point.y - RIG.y.min() < 0.06 * span > RIG.y.max() - high.point.y > 0
    if not isinstance(controller, PID):
        assert [each.point.u for each in (low, high)] == [
            pytest.approx(40 + (each.point.y - 50) / 0.8, abs=1) for each in (low, high)
        ]


@pytest.mark.slow
def test_with_several_outputs_the_ends_of_each_are_judged():
    class Diagonal:
        def fit(self, recording):
            return self

        def reset(self):
            self.total = np.zeros(2)

        def step(self, y, reference=None):
            kp = np.array([0.3, 0.3 if y[1] < 8 else 12.0])
            self.total = self.total + kp * (reference - y) / 10
            return kp * (reference - y) + self.total

    u = np.column_stack([steps(500, 25, seed) for seed in range(2)])
    y = lfilter([0, 0, 0.2], [1, -0.9], u, axis=0) + 0.05 * np.random.default_rng(0).normal(
        size=u.shape
    )
    report = designed(framework.Recording(u, y), controller=Diagonal())
    (fatal,) = (each for each in report.findings if each.fatal)
    assert (len(report.evidence.loops), fatal.code) == (5, "unstable")
    assert "the high end of the logged range of 'y2'" in fatal.text


POLE, DELAY = 0.9, 3


@dataclass
class Valve:
    """A lag behind the characteristic exp(u / 2), whose gain grows twentyfold from -3 to 3."""

    scale: float = 1.0

    def points(self):
        return [OperatingPoint(u, self.scale * np.exp(u / 2)) for u in np.linspace(-2.5, 2.5, 5)]

    def local(self, point):
        gain = self.scale * np.exp(point.u[0] / 2) / 2
        return DelayedModel([[POLE]], [[(1 - POLE) * gain]], [[1.0]], [0], [DELAY])

    def as_plant(self, point):
        return _Simulated(self.scale, point.u[0])


@dataclass
class _Simulated:
    scale: float
    rest: float

    def reset(self, seed):
        self.y = self.scale * np.exp([self.rest / 2])
        self.pipe = [self.y] * DELAY
        return self.y

    def step(self, u):
        self.pipe.append(self.scale * np.exp(np.minimum(u, 20) / 2))
        self.y = POLE * self.y + (1 - POLE) * self.pipe.pop(0)
        return self.y


@dataclass
class KnowsTheValve:
    def identify(self, log):
        mean = OperatingPoint(log.recordings[0].u.mean(), 0)
        estimate = Estimate(
            label="a valve",
            model=Valve().local(mean),
            parameters=4,
            plant_model=Valve(),
            draw_plant_model=lambda random: Valve(1 + 0.02 * random.normal()),
        )
        return [estimate]


def valve_log():
    u = np.repeat([0, 1, -1, 3, -3, 2, -2, 0.5, 3, -3, 1.5, 0, -1.5, 2.5], 45)
    y = 1 + lfilter([0] * (DELAY + 1) + [1 - POLE], [1, -POLE], np.exp(u / 2) - 1)
    return framework.Recording(u, y + 0.01 * np.random.default_rng(0).normal(size=len(u)))


@pytest.mark.slow
@pytest.mark.parametrize(("kp", "codes"), [(0.4, set()), (2.5, {"unstable"})])
def test_a_plant_model_is_scored_by_its_simulation_and_judged_at_each_point(kp, codes):
    report = designed(
        valve_log(), controller=("pid", {"kp": kp, "ti": 10}), identifier=KnowsTheValve()
    )
    assert (report.identification.label, report.metrics["model/fit/y1"] > 98) == ("a valve", True)
    assert {each.code for each in report.findings if each.fatal} == codes
    # One of the model's five points is the middle, and the log reaches beyond both outer ones.
    assert len(report.evidence.loops) == 5 + 2
    for loop in report.evidence.loops:
        gain = np.exp(loop.point.u[0] / 2) / 2
        b = np.r_[np.zeros(DELAY + 1), (1 - POLE) * gain]
        closed = np.polyadd(
            np.convolve([1, -POLE], [1, -1])[::-1], np.convolve(b, kp * np.array([1.1, -1]))[::-1]
        )
        is_stable = np.abs(np.roots(closed[::-1])).max() < 1
        assert np.isfinite(loop.robustness.peak) == is_stable
        if is_stable:
            local = Process([gain], [-1 / np.log(POLE), 1], delay=DELAY)
            assert loop.robustness.peak == pytest.approx(true_peak(kp, local, 10), rel=0.02)
            assert np.ptp(loop.robustness.peaks) > 0
    assert report.metrics["loop/ms"] == max(each.robustness.peak for each in report.evidence.loops)
    assert min(report.evidence.loops, key=lambda each: abs(each.point.u[0])).doubt is None


def test_a_linear_model_is_a_plant_model_with_one_point():
    found = identify(RIG)
    (point,) = found.plant_model.points()
    assert_allclose([*point.u, *point.y], [RIG.u.mean(), RIG.y.mean()], rtol=1e-3)
    assert found.plant_model.local(OperatingPoint(0, 0)) is found.model
    assert found.at(point) is found


@settings(max_examples=15)
@given(seeds)
def test_a_linear_plant_model_steps_as_its_model_does(seed):
    rng = np.random.default_rng(seed)
    truth = random_model(rng)
    (inputs, outputs), delay = (truth.b.shape[1], len(truth.c)), int(rng.integers(4))
    model = DelayedModel(*truth, np.arange(inputs), np.full(inputs, delay))
    point = OperatingPoint(rng.normal(size=inputs), rng.normal(size=outputs))
    plant, u = LinearPlantModel(model, point).as_plant(point), rng.normal(size=(30, inputs))
    y = [plant.reset(0), *(plant.step(point.u + each) for each in u[:-1])]
    delayed = np.pad(u, ((delay, 0), (0, 0)))[:30]
    assert_allclose(y, point.y + truth.respond(delayed), atol=1e-9)


def test_an_operating_point_must_be_finite():
    with pytest.raises(framework.Error, match="y must hold one finite number"):
        OperatingPoint(0, np.nan)
