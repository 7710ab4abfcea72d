"""The conformance checks of predictors and controllers."""

from typing import Any

import numpy as np

from framework._components.capabilities import has_member, members_of
from framework._components.disturbances import takes_disturbances, usable_by
from framework._components.extras import bounds_of
from framework._data.recording import Recording
from framework._experiment.experiment import fresh_copy
from framework.arrays import Array
from framework.contracts import MatrixPredictor, ModelDesigned, Savable, supports
from framework.identification._scoring import fit_percent, forecasts, window_of
from framework.testing._faults import check_sensor_faults
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import Lag, experiment_with, finite, require, require_same, rule

_STEPS = 15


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
    past, future = window_of(it)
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
        copying = _Copying(it)
        last = forecasts(copying, other, starts, past, future)[:, -1]
        early, right, late = (
            fit_percent(other.y[starts + future - 1 + shift], last).mean() for shift in (-1, 0, 1)
        )
        require(max(early, late) <= max(right, 50), "It fits better one sample earlier or later.")
    if supports(it, MatrixPredictor):
        with rule("matrices() gives the same predictions as predict"):
            require_same(first, it.matrices()(*window), 1e-6)


class _Copying:
    def __init__(self, predictor: Any) -> None:
        self._predictor = predictor

    def predict(self, *window: Array) -> Any:
        return self._predictor.predict(*(each.copy() for each in window))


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
    with rule("fit returns the controller itself"):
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
    check_sensor_faults(it, data, wanted)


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
