"""The conformance checks of identifiers, predictors and controllers."""

import sys
from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from framework._components.capabilities import has_member, members_of
from framework._components.description import fresh_copy
from framework._components.disturbances import takes_disturbances, usable_by
from framework._components.extras import CountsMissingMeasurements, bounds_of
from framework._data.recording import Recording
from framework.arrays import Array
from framework.contracts import HasStatus, MatrixPredictor, ModelDesigned, Savable, supports
from framework.identification import Estimate, ScreenedLog, fit_percent
from framework.identification._scoring import forecasts, window_of
from framework.lti import DelayedModel
from framework.mpc import Layout, PredictiveController
from framework.mpc._lifting import USE_LIFTING
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import (
    Lag,
    built,
    experiment_with,
    finite,
    require,
    require_same,
    rule,
)

_STEPS, _OUTAGE, _AFTERWARDS = 15, 200, 5
_OVERLOADS = (9.9e37, sys.float_info.max, -sys.float_info.max)


def check_predictor(predictor: object, **choices: Any) -> None:
    """Check the shape and timing of a predictor's outputs, by default on a first-order plant."""
    experiment = experiment_with(
        {"predictor": predictor, "plant": Lag(), "controller": "none", **choices}
    )
    data, other = (
        experiment.record(validation=each).disturbances_as_inputs() for each in (False, True)
    )
    it: Any = fresh_copy(experiment.predictor)
    with rule("fit returns the predictor itself"):
        require(it.fit(data) is it)
    warn_of_near_misses("predictor", it)
    (past, future), predict = window_of(it), it.predict
    window = other.u[:past], other.y[:past], other.u[past : past + future]
    passed = [each.copy() for each in window]
    with rule("predict returns finite values, shaped (future, outputs)"):
        first = finite(it.predict(*passed), future, len(data.outputs))
    with rule("predict leaves its arguments as they are"):
        require(all(map(np.array_equal, window, passed)))
    with rule("a prediction depends only on its arguments and on the data of the last fit"):
        again = it.fit(other).fit(data).predict(*(each.copy() for each in window))
        require_same(first, np.reshape(again, first.shape))
    with rule("the past ends at k-1, and the first row of the prediction is y(k)"):
        starts = np.arange(past, len(other) - future)[:200]
        copying = SimpleNamespace(predict=lambda *window: it.predict(*map(np.copy, window)))
        last = forecasts(copying, other, starts, past, future)[:, -1]
        early, right, late = (
            fit_percent(other.y[starts + future - 1 + shift], last).mean() for shift in (-1, 0, 1)
        )
        require(max(early, late) <= max(right, 50), "It fits better one sample earlier or later.")
    if supports(it, MatrixPredictor):
        with rule(f"matrices() predicts as predict does, which must be linear. {USE_LIFTING}"):
            for each in (window, [100 * part[::-1] for part in window]):
                require_same(np.reshape(predict(*each), first.shape), it.matrices()(*each), 1e-6)


def check_controller(controller: object, **choices: Any) -> None:
    """Check a controller's inputs, reset, limits, saved state and response to a failed sensor.

    It runs on its home plant, or else on a first-order one.
    """
    experiment = experiment_with({"controller": controller, **choices})
    (data,) = usable_by(experiment.controller, [experiment.record()])

    def unfitted() -> Any:
        copy = fresh_copy(experiment.controller)
        if supports(copy, ModelDesigned):
            copy.design_for(experiment.plant)
        return copy

    it, y, wanted = unfitted(), data.y[-_STEPS:], data.y.mean(axis=0) + data.y.std(axis=0) / 10
    with rule("fit returns the controller itself, without an error"):
        require(it.fit(data) is it)
    warn_of_near_misses("controller", it)
    with rule("step returns one finite value for each input"):
        it.reset()
        passed, set_point = y.copy(), wanted.copy()
        first, returned = _moves(it, data, passed, set_point)
    with rule("step leaves its arguments as they are"):
        require(np.array_equal(passed, y) and np.array_equal(set_point, wanted))
    with rule("an input that was returned does not change later"):
        require_same(first, np.reshape(returned, first.shape), 0)
    with rule("step takes None as the reference"):
        _moves(it, data, y.copy(), None)
    with rule("after reset, the same measurements give the same inputs"):
        it.reset()
        require_same(first, _moves(it, data, y.copy(), wanted)[0], 1e-4)
    with rule("the same data give the same controller"):
        twin = unfitted().fit(data)
        twin.reset()
        require_same(first, _moves(twin, data, y.copy(), wanted)[0], 1e-4)
    with rule("step keeps within u_min and u_max"):
        low, high = bounds_of(it, len(data.inputs))
        twin.reset()
        far = _moves(twin, data, wanted + 100 * (y - wanted), wanted)[0]
        require(np.all((low <= far) & (far <= high)))
    if any(has_member(it, Savable, name) for name in members_of(Savable)):
        with rule("set_state(get_state()) on a new controller goes on from the same point"):
            loaded: Any = fresh_copy(experiment.controller)
            loaded.set_state({name: np.array(each) for name, each in it.get_state().items()})
            old, new = (_moves(each, data, y.copy(), wanted)[0] for each in (it, loaded))
            require_same(old, new, 1e-3)
    if data.d is not None and takes_disturbances(it):
        with rule("step takes a forecast as the disturbance, and one that is lost"):
            for disturbance in (data.d[:3].copy(), np.full(len(data.disturbances), np.nan)):
                finite(it.step(y[0].copy(), wanted, disturbance=disturbance), len(data.inputs))
    if isinstance(it, PredictiveController):
        with rule(f"a formulation's outputs are linear in the selectors. {USE_LIFTING}"):
            plain, near, far = (_outputs_of(it._running(), share) for share in (0, 0.01, -100))
            require_same((near - plain) / 0.01, (far - plain) / -100, 1e-4)
    _check_sensor_faults(it, data, wanted)


def _outputs_of(loop: Any, share: float) -> Any:
    """Pose the problem with so many times a random matrix added to the selectors."""

    class Mixed(Layout):
        def selectors(self, variables: int) -> Any:
            rows = np.eye(size := variables + self.size)
            rows += share * np.random.default_rng(0).normal(size=(size, size))
            return rows[:variables], self.split(rows[variables:])

    spec = loop._spec.disturbances_as_inputs()
    return loop.formulation.problem(replace(spec, layout=Mixed(**asdict(spec.layout)))).outputs


def _moves(
    controller: Any, data: Recording, y: Array, reference: Array | None
) -> tuple[Array, list[Any]]:
    """Copies taken at once, and the objects themselves."""
    copies, returned = [], []
    for k, row in enumerate(y, -len(y)):
        forward = {} if data.d is None else {"disturbance": data.d[k].copy()}
        u = controller.step(row, reference, **forward)
        copies.append(finite(u, len(data.inputs)))
        returned.append(u if np.ndim(u) else [u])
    return np.array(copies), returned


def check_identifier(identifier: object, **choices: Any) -> None:
    """Check the form and timing of an identifier's models, by default on a first-order plant."""
    it = built("identifier", identifier)
    experiment = experiment_with({"plant": Lag(), "controller": "none", **choices})
    log = ScreenedLog.of([experiment.record()])
    (data,) = log.recordings
    shape = len(data.inputs), len(data.outputs)

    def pulses(model: DelayedModel) -> Array:
        require(isinstance(model, DelayedModel), f"It is a {type(model).__name__}.")
        require((model.inputs, model.outputs) == shape, f"The data have {shape}.")
        return model.impulse_response(50)

    with rule("identify returns Estimates with a DelayedModel of the log's inputs and outputs"):
        estimates = list(it.identify(log))
        require(estimates and all(isinstance(each, Estimate) for each in estimates))
        responses = [pulses(each.model) for each in estimates]
    with rule("the same log gives the same estimates"):
        require_same(responses, [pulses(each.model) for each in it.identify(log)])
    with rule("draw returns such a model, which depends only on the generator that it is given"):
        for draw in (each.draw for each in estimates if each.draw):
            one, other = (pulses(draw(np.random.default_rng(0))) for _ in range(2))
            require_same(one, other)
    with rule("in the model, u(k) first shows in y(k+1) or later, as it does in the log"):
        # Changes are compared, as the model has no operating point.
        changes, measured = (
            estimates[0].model.simulate(np.diff(data.u, axis=0)),
            np.diff(data.y, axis=0),
        )
        early, right, late = (
            fit_percent(measured[1:-1], np.roll(changes, shift, axis=0)[1:-1]).mean()
            for shift in (-1, 0, 1)
        )
        require(max(early, late) <= max(right, 50), "It fits better one sample earlier or later.")


def _check_sensor_faults(controller: Any, data: Recording, wanted: Array) -> None:
    """The controller is fitted to the data. One that counts no faults is not held to anything."""
    has_status = supports(controller, HasStatus)
    if not (has_status or supports(controller, CountsMissingMeasurements)):
        return
    with rule("step gives a finite input within its bounds while the measurement is lost"):
        _moves_through(controller, data, wanted, [np.nan] * _OUTAGE + [np.inf, -np.inf])
    if not has_status:
        return
    with rule("status counts the lost measurements, and tells when the sensor is back"):
        status = controller.status
        require(
            (status.missing_measurements, status.blind_samples) == (_OUTAGE + 2, 0), f"{status}"
        )
    with rule("status tells how long the controller has been blind"):
        _moves_through(controller, data, wanted, [np.nan] * 3, afterwards=0)
        status = controller.status
        require((status.blind_samples, status.ok) == (3, False), f"{status}")
    with rule("an overloaded sensor counts as a lost one"):
        lost = _moves_through(controller, data, wanted, [np.nan])
        for reading in _OVERLOADS:
            require_same(lost, _moves_through(controller, data, wanted, [reading]), 1e-4)
            require(controller.status.rejected_readings == len(wanted), f"{controller.status}")
    with rule("reset clears the status"):
        controller.reset()
        status = controller.status
        require(status.ok and not status.missing_measurements + status.rejected_readings)


def _moves_through(
    controller: Any,
    data: Recording,
    wanted: Array,
    faults: list[float],
    afterwards: int = _AFTERWARDS,
) -> Array:
    """Return the inputs for some good measurements, these in every output, and good ones again."""
    good = list(data.y[-_AFTERWARDS:])
    low, high = bounds_of(controller, len(data.inputs))
    forward = {} if data.d is None else {"disturbance": data.d[-1].copy()}
    controller.reset()
    moves = np.array(
        [
            finite(controller.step(y.copy(), wanted, **forward), len(data.inputs))
            for y in (*good, *(np.full(len(wanted), each) for each in faults), *good[:afterwards])
        ]
    )
    require(np.all((low <= moves) & (moves <= high)), "An input is outside its bounds.")
    for name, value in controller.get_state().items() if supports(controller, Savable) else ():
        is_number = np.asarray(value).dtype.kind == "f"
        require(not (is_number and np.isnan(value).any()), f"Its state '{name}' holds NaN.")
    return moves
