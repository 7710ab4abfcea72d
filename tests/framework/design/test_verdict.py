"""The verdict against the true loop, for controllers of every kind."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import framework
from tests.design import codes_of, design, designed, save
from tests.processes import U_REST, Y_REST, Process, one_step, steps

LAG = Process([2], [20, 1], delay=6)
LOG = LAG.record(steps(900, 40))


@dataclass
class PlainPI:
    """It has only the three methods that every controller must have."""

    kp: float
    ki: float

    def fit(self, recording):
        self.rest = recording.u.mean()
        return self

    def reset(self):
        self.total = 0.0

    def step(self, y, reference=None):
        self.total += self.ki * (reference - y)
        return self.rest + self.kp * (reference - y) + self.total


@dataclass
class Relay(PlainPI):
    def step(self, y, reference=None):
        return self.rest + self.kp * np.sign(reference - y)


@pytest.mark.slow
def test_the_report_tells_what_the_true_loop_does():
    report = designed(
        LOG,
    )
    metrics, controller = report.metrics, report.controller
    assert (metrics["supported"], metrics["findings"], metrics["loop/held"]) == (1, 0, 1)
    assert metrics["loop/ms"] == pytest.approx(LAG.peak_sensitivity(controller), rel=0.02)
    assert metrics["loop/ms"] <= metrics["loop/ms_plausible"] < 1.65
    assert [
        metrics[f"model/{each}"] for each in ("gain", "time_constant", "dead_time")
    ] == pytest.approx([2, 20, 6], rel=0.01)
    assert metrics["loop/input_noise/u1"] == pytest.approx(
        LAG.control(controller, 5000, noise=0.05)[0].std(), rel=0.1
    )

    def settles(gain=1.0, delay=0):
        y = Process([2 * gain], [20, 1], 6 + delay).control(controller, 2000, load=1.0)[1]
        return np.abs(y[-200:]).max() < np.abs(y[200:400]).max() + 1e-9

    gain, delay = metrics["loop/gain_margin"], int(metrics["loop/delay_margin"])
    assert [settles(gain=0.95 * gain), settles(gain=1.05 * gain)] == [True, False]
    assert [settles(delay=delay), settles(delay=delay + 1)] == [True, False]
    assert len(report.figures["preview"]().axes[0].lines) > 8


def test_a_stranger_with_three_methods_gets_its_margins_and_step_response():
    report, angles = designed(LOG, controller=PlainPI(0.8, 0.07)), np.geomspace(1e-3, np.pi, 3000)
    loop = LAG.at(angles) * (0.8 + 0.07 / (1 - np.exp(-1j * angles)))
    crossover = np.argmax(np.abs(loop) < 1)
    assert report.metrics["loop/ms"] == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=0.01)
    assert report.metrics["loop/phase_margin"] == pytest.approx(
        np.angle(-loop[crossover], deg=True), abs=0.5
    )
    truth = PlainPI(0.8, 0.07).fit(LAG.record(np.zeros(5)))
    truth.reset()
    y = LAG.close(truth.step, 300, set_point=1.0)[1]
    assert report.metrics["loop/overshoot"] == pytest.approx(100 * (y.max() - 1), abs=0.5)
    assert report.metrics["loop/settling_time"] == pytest.approx(
        np.flatnonzero(abs(y - 1) > 0.05)[-1] + 1, abs=1
    )
    assert report.evidence.loops[0].robustness.is_probed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "supported", "code"),
    [
        (PlainPI(3.2, 0.1), 0, "unstable"),
        (PlainPI(-0.1, -0.0001), 0, "unstable"),
        (("pid", {"kp": 3.2, "ti": 30}), 0, "unstable"),
        (("pid", {"kp": 2.0, "ti": 30}), 1, "low_margin"),
        (Relay(10, 0), 0, "maybe_unstable"),
    ],
)
def test_a_bad_loop_is_not_called_good(controller, supported, code):
    report = designed(LOG, controller=controller)
    assert (report.metrics["supported"], code in codes_of(report)) == (supported, True)
    assert report.metrics["findings"] > 0


@pytest.mark.slow
def test_a_loop_that_only_some_plausible_models_bear_is_doubted():
    report = designed(LAG.record(one_step(120, 20), noise=1.5), controller=PlainPI(1.95, 0.05))
    assert 0.2 < report.metrics["loop/held"] < 0.99
    assert "maybe_unstable" in codes_of(report)


@pytest.mark.slow
def test_a_dead_time_that_a_method_cannot_see_is_named_and_the_remedy_works():
    process = Process([2], [20, 1], delay=60)
    log = process.record(steps(2000, 90))
    report = designed(log, controller="arx")
    assert abs(process.control(report.controller, 1500, set_point=1.0)[1][-200:]).max() > 10
    (fatal,) = (each for each in report.findings if each.fatal)
    assert [each.option for each in fatal.settings] == ["past", "future"]
    assert "60 s" in fatal.remedies[-2]
    remedy = designed(log)
    assert remedy.metrics["findings"] == 0
    assert process.control(remedy.controller, 1500, set_point=1.0)[1][-1] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("controller", [None, "vdft"])
@pytest.mark.parametrize("at", [20, 170])
def test_a_good_step_test_is_supported_with_a_note(controller, at):
    report = designed(LAG.record(one_step(at + 130, at), noise=0.1), controller=controller)
    assert (report.metrics["supported"], "single_step" in codes_of(report)) == (1, True)
    assert (len(report.evidence.learned_from[0]) == at + 130) == (at == 170)
    assert LAG.control(report.controller, 600, set_point=1.0)[1][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [False, "auto"])
@pytest.mark.parametrize("size", [0, 5])
def test_a_closed_loop_needs_excitation(size, shift):
    load = lfilter([0.3], [1, -0.98], np.random.default_rng(1).normal(size=1500))
    log = LAG.record_in_closed_loop(0.5, 20, steps(1500, 100, size=size), load=load)
    report = designed((log.replace(u=log.u.round(2), y=log.y.round(2)), {"shift": shift}))
    assert report.metrics["supported"] == (size > 0)
    assert ("unexcited_closed_loop" in codes_of(report)) == (size == 0)
    assert any(each.option == "reference" for x in report.findings for each in x.settings) == (
        size == 0
    )


@pytest.mark.slow
def test_a_loop_that_acts_where_the_test_did_not_is_doubted():
    smooth = lfilter([1e-3 * 0.2], np.poly([0.95, 0.95, 0.95, 0.5]), steps(1500, 120)) / 3
    log = Process([2], [20, 1], delay=1).record(smooth, noise=0.1)
    assert "unexcited_band" in codes_of(designed(log, controller=PlainPI(5.0, 0.2)))
    assert designed(log).metrics["supported"] == 1


@pytest.mark.slow
def test_an_idle_tail_is_not_what_is_held_out():
    report = designed(LAG.record(np.r_[steps(500, 30), np.zeros(700)]))
    assert len(report.evidence.learned_from[0]) < 500
    assert (report.metrics["findings"], report.metrics["fit_own_model/y1"] > 98) == (0, True)


@pytest.mark.slow
def test_several_loops_get_disk_margins():
    u = np.column_stack([steps(600, 25, seed) for seed in range(2)])
    y = np.column_stack([LAG.respond(u @ mix) for mix in ([1, 0.4], [-0.3, 1])])
    y += 0.05 * np.random.default_rng(0).normal(size=y.shape)
    report = designed(framework.Recording(U_REST + u, Y_REST + y))
    assert ("Disk margins" in str(report), report.metrics["findings"]) == (True, 0)
    assert "loop/gain_margin" not in report.metrics
    margins = [report.metrics[f"loop/{x}disk_phase_margin"] for x in ("", "input_", "output_")]
    assert margins[0] == margins[1] != margins[2]
    assert 2 < report.metrics["loop/disk_gain_margin"] < 4


STRANGER = """
    from framework.identification import Estimate
    from framework.lti import DelayedModel

    @dataclass
    class Guess:
        delay: int = 6

        def identify(self, log):
            model = DelayedModel([[0.951]], [[0.098]], [[1.0]], [0], [self.delay])
            return [Estimate(label="a guess", model=model, parameters=0)]

    @framework.hookimpl
    def ddc_identifiers():
        return {"guess": Guess}
"""


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "supported"), [(6, 1), (0, 0)])
def test_a_strangers_identifier_designs_but_does_not_judge_alone(
    delay, supported, command, install_plugin
):
    install_plugin("guesses", STRANGER)
    path = save("log.csv", LOG.u, LOG.y)
    more = f"identifier=guess identifier.delay={delay} controller.max_sensitivity=2"
    done = design(command, path, more)
    assert done.metrics["findings"] == 0 if supported else done.metrics["findings"] > 0
    assert framework.load("run/controller.npz").identifier.delay == delay
    assert command("repeat run hydra.run.dir=again").error is None
    assert Path("again/report.txt").read_text() == Path("run/report.txt").read_text()
