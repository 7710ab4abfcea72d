"""The first-order model with dead time that is nearest to a single loop's model."""

import math

import numpy as np

from framework.arrays import Array
from framework.identification import FirstOrder, TimeScales
from framework.lti import DelayedModel

_POINTS, _LONGEST = 300, 200_000


def nearest_first_order(model: DelayedModel, dt: float, samples: int) -> FirstOrder | None:
    """Match the step response by least squares, with the static gain kept.

    Returns None for a model that is unstable, or whose step response is nothing like a lag's.
    ``samples`` is the length of the log.
    """
    from scipy.optimize import least_squares

    # A polynomial model puts an integrator's pole only next to 1.
    if np.abs(model.poles).max() > 1 + 0.1 / samples:
        return None
    times = TimeScales.of(model, np.ones(1), samples)
    if np.abs(model.poles - 1).min() < 0.1 / samples:
        *_, before, last = steps = model.step_response(round(3 * times.response_time))[:, 0, 0]
        slope = float(last - before)
        if not slope:
            return None
        dead_time = max(len(steps) - 1 - last / slope, 0.0) * dt
        return FirstOrder(math.copysign(math.inf, slope), math.inf, dead_time, slope / dt)
    gain = float(
        (model.c @ np.linalg.solve(np.eye(len(model.a)) - model.a, model.b_at_rest)).item()
    )
    span = min(4 * float(times.duration[0]) + 10, _LONGEST)
    k = np.unique(np.linspace(0, span, _POINTS).astype(int))
    steps = model.step_response(k[-1] + 1)[k, 0, 0]
    if not 3 * abs(gain) > np.abs(steps).max():
        return None

    def error(x: Array) -> Array:
        return np.asarray(-np.expm1(-np.maximum(k - x[1] * span, 0) / (x[0] * span)) - steps / gain)

    start = np.array([times.duration[0] - times.onset[0] + 0.5, times.onset[0] - 0.7]) / span
    lag, dead_time = (
        least_squares(error, start.clip(1e-5), bounds=([1e-6, 0], np.inf)).x * span * dt
    )
    return FirstOrder(gain, float(lag), float(dead_time), float(gain / lag))
