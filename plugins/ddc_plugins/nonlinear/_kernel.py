"""The compiled simulation of one output. ``_dynamics.local_model`` is its linearisation."""

import math

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.nonlinear._structure import (
    BIAS,
    DAMPING,
    DEAD_TIME,
    LAG,
    PAIR,
    PER_PATH,
    SENSOR,
    SHARED,
    ZERO,
    Kind,
)
from framework.arrays import Array
from framework.compiling import compiled

# A state holds the output before and after the sensor, and for each path the lag and the pair.
_INNER, _SENSED, _OWN, _PER_PATH = 0, 1, 2, 3
_DEAD_TIME, _LAG = int(Kind.DEAD_TIME), int(Kind.LAG)


@compiled
def _at(table: Array, x: float, extend: bool) -> float:
    last = len(table) - 1
    place = (x + 1) * last / 2
    if not extend:
        place = min(max(place, 0.0), last)
    i = int(min(place, last - 1)) if place > 0 else 0
    return float(table[i] + (place - i) * (table[i + 1] - table[i]))


@compiled
def _inverse(table: Array, value: float, near: float) -> float:
    last = len(table) - 1
    place = (near + 1) * last / 2
    i = int(min(place, last - 1)) if place > 0 else 0
    while i > 0 and table[i] > value:
        i -= 1
    while i < last - 1 and table[i + 1] < value:
        i += 1
    return float((i + (value - table[i]) / (table[i + 1] - table[i])) * 2 / last - 1)


@compiled
def advance(
    numbers: Array,
    curves: Array,
    factors: Array,
    profiles: NDArray[np.int64],
    flags: tuple[bool, bool, bool],
    x: Array,
    measured: Array,
    first: int,
    last: int,
    states: Array,
    clocks: Array,
    z: Array,
) -> None:
    """Fill z from the row ``first`` + 1 to ``last`` for a batch of models, as ``Tables`` has them.

    An integrator's shape is read at the ``measured`` output, unless that array is empty.
    """
    integrates, has_pair, is_transport = flags
    inputs, grid = x.shape[1], curves.shape[2] - 1
    late, acting = np.empty(inputs), np.empty(inputs)
    for b in range(len(numbers)):
        own, state, clock = numbers[b], states[b], clocks[b]
        kept = math.exp(-1 / own[SENSOR])
        newest = 1 - own[SENSOR] * (1 - kept)
        for k in range(first, last):
            inner = state[_INNER]
            level = measured[k] if len(measured) else inner
            stretch = 1.0
            for p in range(len(profiles)):
                if profiles[p, 0] == _DEAD_TIME:
                    signal = profiles[p, 1]
                    stretch *= _at(factors[b, p], x[k, signal] if signal < inputs else level, False)
            # The clock counts the volume that has flowed, in rows at the nominal flow.
            clock[k + 1] = clock[k] + 1 / stretch
            for j in range(inputs):
                dead_time = own[SHARED + PER_PATH * j + DEAD_TIME]
                then = k - dead_time * stretch
                if is_transport:
                    entered, i = (clock[k] + clock[k + 1]) / 2 - dead_time, int(max(then, 0.0))
                    while i > 0 and clock[i] > entered:
                        i -= 1
                    while i < k and clock[i + 1] < entered:
                        i += 1
                    then = min(i + (entered - clock[i]) / (clock[i + 1] - clock[i]) - 0.5, k)
                then = then if then > 0 else 0.0
                i = int(then)
                older, newer, part = x[i, j], x[min(i + 1, k), j], then - i
                late[j] = older + part * (newer - older)
                acting[j] = _at(curves[b, j], older, True)
                if newer != older:
                    acting[j] += part * (_at(curves[b, j], newer, True) - acting[j])
            slowing = 1.0
            for p in range(len(profiles)):
                kind, signal = profiles[p, 0], profiles[p, 1]
                if kind == _LAG and signal == inputs:
                    slowing *= _at(factors[b, p], level, False)
                elif kind == _LAG:
                    value = x[k, signal] if is_transport else late[signal]
                    slowing *= _at(factors[b, p], value, False)
                elif kind != _DEAD_TIME:
                    factor = _at(factors[b, p], late[signal], False)
                    for j in range(inputs):
                        acting[j] *= factor if j != signal else 1.0
            end = mean = own[BIAS]
            for j in range(inputs):
                path, at = SHARED + PER_PATH * j, _OWN + _PER_PATH * j
                lag = own[path + LAG] * slowing
                change = (1 - math.exp(-1 / lag)) * (acting[j] - state[at])
                state[at] += change
                path_end, path_mean = state[at], acting[j] - change * lag
                if has_pair:
                    # This is the trapezoidal rule, which is stable for any time constant.
                    h, damping = 1 / (own[path + PAIR] * slowing), own[path + DAMPING]
                    position, speed, loss = state[at + 1], state[at + 2], damping * h + h * h / 4
                    state[at + 2] = (speed * (1 - loss) + h * (path_mean - position)) / (1 + loss)
                    state[at + 1] += h * (speed + state[at + 2]) / 2
                    path_end = state[at + 1] + own[path + ZERO] * state[at + 2]
                    path_mean = (position + own[path + ZERO] * speed + path_end) / 2
                end += path_end
                mean += path_mean
            curve = curves[b, inputs]
            if integrates:
                width = _at(curve, level + 1 / grid, True) - _at(curve, level - 1 / grid, True)
                state[_INNER] += mean * 2 / grid / width
            else:
                state[_INNER] = _inverse(curve, end, inner)
            state[_SENSED] = (
                kept * state[_SENSED] + (1 - kept - newest) * inner + newest * state[_INNER]
            )
            z[b, k + 1] = state[_SENSED]
