"""What a controller must do when its sensor fails, if it says that it copes with that."""

import sys
from typing import Any

import numpy as np

from framework._components.extras import bounds_of
from framework._data.recording import Recording
from framework.arrays import Array
from framework.contracts import CountsMissingMeasurements, HasStatus, Savable, supports
from framework.testing._rules import finite, require, require_same, rule

_OUTAGE, _AFTERWARDS = 200, 5
_OVERLOADS = (9.9e37, sys.float_info.max, -sys.float_info.max)


def check_sensor_faults(controller: Any, data: Recording, wanted: Array) -> None:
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
