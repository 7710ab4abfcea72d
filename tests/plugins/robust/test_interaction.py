"""Relative gains, zeros and pairings against closed forms, and the findings that follow."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import framework
from ddc_plugins.robust._interaction.gains import gains_at, relative_gains
from ddc_plugins.robust._interaction.one_loop import OneLoop, in_words
from ddc_plugins.robust._interaction.pairing import _assignments, ranked, ranked_pairings
from ddc_plugins.robust._interaction.zeros import slowest_zero
from framework import Recording
from framework.identification import identify
from framework.lti import DelayedModel, LinearModel
from tests.design import codes_of, designed
from tests.processes import steps

SEEDS = st.integers(0, 10_000)
# Skogestad, Morari and Doyle (1988). Its relative gain is 35.07.
COLUMN = np.array([[87.8, -86.4], [108.2, -109.6]])
# Johansson (2000): the time constants of the four tanks, and the shares that reach the lower ones.
TANKS = {True: ([62, 90, 23, 30], 0.70, 0.60), False: ([63, 91, 39, 56], 0.43, 0.34)}


def tank(minimum_phase):
    times, one, other = TANKS[minimum_phase]
    a = -np.diag(1 / np.array(times, float))
    a[:2, 2:] = -a[2:, 2:]
    b = 0.1 * np.array([[one, 0], [0, other], [0, 1 - other], [1 - one, 0]])
    return DelayedModel.of(LinearModel(a, b, np.eye(2, 4), continuous=True).sampled(5.0))


def zero_of_the_tank():
    """The root of (1 + T3 s) (1 + T4 s) = (1 - g1) (1 - g2) / (g1 g2), per second."""
    (*_, t3, t4), one, other = TANKS[False]
    return np.roots([t3 * t4, t3 + t4, 1 - (1 - one) * (1 - other) / (one * other)]).max()


def lags(gains, pole=0.9, delays=1):
    """A lag of its own for each path, so that the realisation is not minimal."""
    gains = np.array(gains, float)
    outputs, inputs = gains.shape
    poles, delays = (np.broadcast_to(each, gains.shape).ravel() for each in (pole, delays))
    b = np.diag(gains.ravel() * np.where(poles == 1, 0.02, np.abs(1 - poles)))
    c = np.kron(np.eye(outputs), np.ones(inputs))
    return DelayedModel(np.diag(poles), b, c, np.tile(np.arange(inputs), outputs), delays)


def log_of(model, noise=0.02, rows=700, hold=30, mix=None, dt=1.0, disturbances=0):
    u = np.column_stack([steps(rows, hold, seed) for seed in range(model.inputs)])
    u = u / u.std() if mix is None else u / u.std() @ mix
    y = model.simulate(u - u[0]) + noise * np.random.default_rng(0).normal(
        size=(rows, model.outputs)
    )
    moved = model.inputs - disturbances
    return Recording(u[:, :moved], y, dt=dt, **{"d": u[:, moved:]} if disturbances else {})


def identified(log):
    return framework.run(task="identify", data=log)


@given(SEEDS, st.integers(2, 5), st.integers(0, 2))
def test_relative_gains_add_up_to_one_and_ignore_the_units(seed, outputs, spare):
    rng = np.random.default_rng(seed)
    gains = rng.normal(size=(outputs, outputs + spare)) + 0j
    relative = relative_gains(gains)
    assert relative.sum(axis=1) == pytest.approx(1)
    units = 10.0 ** rng.integers(-9, 9, (outputs, 1))
    assert relative_gains(gains * units) == pytest.approx(relative)


def test_the_column_has_its_published_relative_gain():
    at_rest = gains_at(lags(COLUMN, delays=[[1, 4], [0, 2]]), 1e-12)
    assert relative_gains(at_rest)[0, 0, 0] == pytest.approx(35.07, abs=0.01)


@given(SEEDS, st.integers(1, 4), st.integers(0, 1))
def test_assignments_come_in_the_order_of_a_full_search(seed, rows, spare):
    costs = np.random.default_rng(seed).random((rows, rows + spare))
    every = itertools.permutations(range(rows + spare), rows)
    assert list(_assignments(costs)) == sorted(every, key=lambda x: costs[range(rows), x].sum())


@given(SEEDS, st.integers(2, 4))
def test_no_pairing_breaks_the_rules_on_signs_if_another_keeps_them(seed, size):
    rng = np.random.default_rng(seed)
    at_rest, at_crossover = rng.normal(size=(2, size, size))

    def is_sound(pairing):
        paired = at_rest[:, pairing]
        niederlinski = np.linalg.det(paired) / paired.diagonal().prod()
        return niederlinski > 0 and np.all(paired.diagonal() * np.linalg.inv(paired).diagonal() > 0)

    (best,) = ranked(at_rest + 0j, at_crossover + 0j, 1)
    assert is_sound(best) == any(map(is_sound, itertools.permutations(range(size))))


def test_sixteen_shuffled_zones_are_paired():
    zones = 0.45 ** np.abs(np.subtract.outer(range(16), range(16))) + 0j
    order = np.random.default_rng(0).permutation(16)
    assert ranked(zones[order], zones[order], 3)[0] == tuple(order)


def zero_of(model, others=()):
    zero = slowest_zero(model, others or [model], 1e-3, 10.0)
    return zero and zero.rate


def test_the_zero_of_the_tank_is_that_of_its_formula():
    assert zero_of(tank(False)) / 5 == pytest.approx(zero_of_the_tank(), rel=0.002)
    assert zero_of(tank(True)) is None


def test_dead_times_alone_make_a_zero_where_the_closed_form_has_it():
    # The determinant is 4 exp(-14 s) - 1 times what the paths share.
    late = lags([[2, 1], [1, 2]], delays=[[7, 0], [0, 7]])
    assert zero_of(late) == pytest.approx(np.log(4) / 14)
    # With 4 exp(-14 s) + 1, the slowest zeros are a complex pair.
    turned = lags([[2, -1], [1, 2]], delays=[[7, 0], [0, 7]])
    assert zero_of(turned) == pytest.approx((np.log(4) + 1j * np.pi) / 14)
    assert zero_of(lags([[2, 1], [1, 2]], delays=[[0, 7], [7, 0]])) is None


def test_neither_sampling_nor_a_repeated_unstable_pole_makes_a_zero():
    assert zero_of(lags([[2, 1], [1, 2]], pole=1.05)) is None
    # Three lags in a row have a sampled zero near z = -3.7.
    a = np.kron(np.eye(2), np.eye(3, k=-1) - np.eye(3))
    b, c = np.kron([[2, 1], [1, 2]], np.eye(3, 1)), np.kron(np.eye(2), np.eye(1, 3, 2))
    assert zero_of(DelayedModel.of(LinearModel(a, b, c, continuous=True).sampled(0.1))) is None


def test_a_zero_that_the_plausible_models_lack_is_not_reported():
    assert zero_of(tank(False), [tank(False), tank(True)]) is None


@functools.cache
def log_of_the_tank(minimum_phase):
    return log_of(tank(minimum_phase), noise=0.05, dt=5.0)


def test_the_model_of_the_tank_shows_its_relative_gain_its_zero_and_its_pairing():
    report = identified(log_of_the_tank(False))
    _, one, other = TANKS[False]
    table, true = report.tables["relative_gains"], one * other / (one + other - 1)
    assert table["at_rest_low"][0] < true < table["at_rest_high"][0] < 0
    assert table["paired"] == [0, 1, 1, 0]
    assert report.metrics["interaction/rhp_zero"] == pytest.approx(zero_of_the_tank(), rel=0.05)
    assert report.metrics["interaction/crossover"] < zero_of_the_tank()
    assert ranked_pairings(report.identification) == [(1, 0), (0, 1)]
    assert "'y1' with 'u2', 'y2' with 'u1'" in " ".join(str(report).split())
    assert not report.verdict.count("doubt")
    assert "no significant effect" not in " ".join(str(report).split())


@pytest.mark.slow
@pytest.mark.parametrize(("minimum_phase", "loop"), [(False, 1), (False, 2), (True, 1)])
def test_a_single_loop_is_judged_on_what_the_other_one_does(minimum_phase, loop):
    options = {"input": f"u{loop}", "output": f"y{loop}", "structure": "pi"}
    report = designed(log_of_the_tank(minimum_phase), controller=("robust_pid", options))
    said = " ".join(str(report).split())
    assert "judged with the other inputs held" in said
    assert report.metrics[f"loop/input_noise/u{3 - loop}"] == 0
    assert f"It controls 'y{loop}' with 'u{loop}'" in said
    # Its margins are those of its own path, however much it moves the other output.
    assert report.metrics["loop/ms"] == pytest.approx(
        1 / report.controller.margins.modulus, rel=0.03
    )
    assert report.metrics["loop/ms"] < report.metrics["loop/ms_with_gain_errors"] < 1.9
    assert report.metrics["loop/phase_margin"] == pytest.approx(
        report.controller.margins.phase, abs=2
    )
    assert codes_of(report) == (set() if minimum_phase else {"wrong_pairing"})
    for finding in report.findings:
        words = [each.word for each in finding.settings]
        assert words == [f"controller.input=u{3 - loop}", "controller=multiloop_pid"]


@pytest.mark.slow
@pytest.mark.parametrize("gains", [[[1, 0.95], [0.95, 1]], [[1, -2], [2, 1]]])
def test_a_single_loop_whose_gain_the_other_one_changes_much_is_doubted(gains):
    options = {"input": "u1", "output": "y1", "structure": "pi"}
    report = designed(log_of(lags(gains, delays=4)), controller=("robust_pid", options))
    assert "strong_interaction" in codes_of(report)


@pytest.mark.slow
def test_a_loop_whose_log_lacks_the_other_output_says_that_it_was_judged_alone():
    report = designed(log_of(lags([[1, 0.5]])), controller=("robust_pid", {"input": "u1"}))
    assert "not on what other loops may do" in " ".join(str(report).split())


@pytest.mark.slow
def test_the_test_that_is_advised_for_the_column_shows_its_weak_direction():
    column = lags(COLUMN / 100, pole=0.97)
    report = identified(log_of(column, noise=0.15, hold=60))
    assert codes_of(report) == {"ill_conditioned", "unexcited_direction"}
    (advice,) = report.findings[-1].remedies
    sizes = [float(each.split()[0]) for each in advice.split("' by ")[1:]]
    assert sizes[0] / sizes[1] == pytest.approx(1, abs=0.03)
    # These inputs are correlated to 0.998, and their effects nearly cancel.
    advised = log_of(column, noise=0.15, hold=60, mix=[20 * np.array(sizes), [0.5, -0.5]])
    report = identified(advised)
    assert codes_of(report) == {"ill_conditioned"}
    largest = report.metrics["interaction/largest_relative_gain_at_rest"]
    assert largest == pytest.approx(35.07, rel=0.15)


@pytest.mark.slow
def test_a_design_that_inverts_the_column_is_doubted_and_that_of_a_benign_plant_is_not():
    report = designed(log_of(lags(COLUMN / 100, pole=0.97), noise=0.002, hold=60))
    assert codes_of(report) == {"ill_conditioned", "sensitive_to_input_gains"}
    assert report.metrics["loop/ms"] < 1.7 < 3.5 < report.metrics["loop/ms_with_gain_errors"]
    benign = designed(log_of_the_tank(True))
    assert (codes_of(benign), "interaction/rhp_zero" in benign.metrics) == (set(), False)
    assert benign.metrics["loop/ms"] < benign.metrics["loop/ms_with_gain_errors"] < 2


@pytest.mark.slow
def test_spare_inputs_are_chosen_among_and_disturbances_never():
    gains = [[0.1, 0.2, 1, 5], [1, 0.3, 0.2, -5]]
    found = identify(log_of(lags(gains, pole=[[1], [0.9]]), disturbances=1))
    pairings = ranked_pairings(found, most=9)
    assert (pairings[0], len(pairings), np.max(pairings)) == ((2, 0), 6, 2)


@pytest.mark.slow
def test_with_too_few_inputs_the_outputs_are_chosen():
    report = identified(log_of(lags([[0.1, 1], [0.5, 0.5], [1, 0.1]])))
    assert report.tables["relative_gains"]["paired"] == [0, 1, 0, 0, 1, 0]
    with pytest.raises(framework.Error, match="3 outputs needs an input"):
        ranked_pairings(report.identification)


@pytest.mark.slow
def test_a_plant_with_a_spare_input_is_told_the_zero_of_its_paired_part():
    model = tank(False)
    weak = np.column_stack([1e-3 * model.b[:, 0], model.b])
    wide = DelayedModel(model.a, weak, model.c, [0, 1, 2], [0, 0, 0])
    report = identified(log_of(wide, noise=0.02, dt=5.0))
    assert report.metrics["interaction/rhp_zero"] == pytest.approx(zero_of_the_tank(), rel=0.05)
    assert "The part of the plant that is paired has a" in " ".join(str(report).split())


@pytest.mark.slow
def test_an_unstable_plant_is_paired_although_its_relative_gain_at_rest_is_negative():
    # y1 runs away and only u1 can catch it, but at rest the relative gain of that pair is -1.
    rng, x, rows = np.random.default_rng(0), np.zeros(4), []
    for wish in np.column_stack([steps(500, 20, seed) for seed in range(2)]):
        y = np.array([x[0] + x[1], x[2] + x[3]]) + 0.002 * rng.normal(size=2)
        rows.append([*(u := 0.1 * wish - [2 * y[0], 0]), *y])
        x = [1.05, 0.98, 0.98, 0.7] * x + [0.2, -0.08, 0.04, 0.3] * np.tile(u, 2)
    found = identify(Recording(*np.split(np.array(rows), 2, axis=1)))
    assert relative_gains(gains_at(found.model, 1e-9))[0, 0, 0].real < 0
    assert ranked_pairings(found)[0] == (0, 1)


@pytest.mark.slow
def test_ten_loops_get_a_short_section():
    zones = lags(0.4 ** np.abs(np.subtract.outer(range(10), range(10))), pole=0.8, delays=0)
    report = identified(log_of(zones, noise=0.002, rows=1000, hold=10))
    (section,) = (each for each in str(report).split("\n\n") if each.startswith("Interaction"))
    assert len(section.splitlines()) < 20
    assert report.tables["relative_gains"]["paired"] == np.eye(10).ravel().tolist()


def test_an_unstable_loop_is_not_told_how_the_others_change_its_ms():
    stable, unstable = (OneLoop(0, 0, np.full(5, 0.9), ms, ms) for ms in (1.5, np.inf))
    assert ("Ms" in in_words(stable), "Ms" in in_words(unstable)) == (True, False)


def test_an_output_that_does_not_respond_breaks_nothing():
    u = np.column_stack([steps(300, 20, seed) for seed in range(2)])
    y = np.column_stack([lfilter([0, 0.2], [1, -0.8], u.sum(axis=1)), np.zeros(300)])
    report = identified(Recording(u, y + 0.02 * np.random.default_rng(0).normal(size=y.shape)))
    assert codes_of(report) == {"no_response"}


@pytest.mark.slow
def test_a_path_that_the_models_lack_is_named_beside_the_relative_gains():
    said = " ".join(str(identified(log_of(lags([[1, 0], [0.5, 1]])))).split())
    assert "no significant effect of 'u2' on 'y1'. The best model takes it as zero" in said


@pytest.mark.slow
def test_a_singular_plant_is_not_given_a_relative_gain_as_its_cause():
    report = identified(log_of(lags([[1, 2], [0.5, 1]])))
    assert codes_of(report) == {"ill_conditioned", "unexcited_direction"}
    assert "may be singular" in report.findings[0].text
