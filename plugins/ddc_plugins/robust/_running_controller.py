"""The PID that was in control while a log was recorded, from the log alone.

A PID's input is linear in its gains once the filter is fixed, so they follow by least squares. Each
stretch of the log has an offset of its own, which stands for the integral at its start. If the set
point is not logged, a stretch also ends where it steps, and has a slope of its own.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import framework
from framework.arrays import Array
from framework.lti import Gains
from framework.lti.polynomials import filtered

# In samples. A long stretch would let the rounding of y add up in the integral.
_SHORTEST, _LONGEST, _MOST_ROWS = 12, 400, 20_000
# The time constants of the derivative's filter that are tried, in samples.
_FILTERS = (0.0, *np.geomspace(0.25, 256, 21))
# A PID must leave at most this share unexplained, in standard deviations, of how the input moves
# within the stretches, and the second of how it moves from one sample to the next.
_UNEXPLAINED, _UNEXPLAINED_CHANGES = 0.25, 0.7
# A derivative must cut what is left by this factor.
_WORTH_A_DERIVATIVE = 0.7
_SAME = 0.1
# A set point weight is given if all that is unexplained could not change it by more than this.
_LEEWAY = 0.25
# A step of the set point moves the input by this many times its usual unexplained change.
_JUMP = 10.0


class _Loop(NamedTuple):
    u: Array
    y: Array
    r: Array | None
    usable: NDArray[np.bool_]


class _Fit(NamedTuple):
    unexplained: float
    unexplained_changes: float
    gains: Gains


def running_controller(
    recordings: Sequence[framework.Recording], input_: int, output: int
) -> Gains | None:
    """Return None unless a PID explains the input. A weight b that the data leave open is NaN."""
    knows_set_point = all(each.r is not None for each in recordings) and any(
        np.ptp(each.r[:, output]) for each in recordings if each.r is not None
    )
    fits: list[_Fit] = []
    # A logger may write the measurement before or after the controller has used it.
    for lag in (0, 1):
        loops = list(_loops(recordings, input_, output, lag, knows_set_point))
        fits += filter(None, (_fitted(loops, each, recordings[0].dt) for each in (None, *_FILTERS)))
    fits.sort(key=lambda each: each.unexplained)
    if (best := next((each for each in fits if not each.gains.kd), None)) is None:
        return None
    other = fits[0]
    if other.unexplained < _WORTH_A_DERIVATIVE * best.unexplained - 1e-6 and other.gains.td > 0:
        best = other
    is_pid = best.unexplained < _UNEXPLAINED and best.unexplained_changes < _UNEXPLAINED_CHANGES
    return best.gains if is_pid else None


def _loops(
    recordings: Sequence[framework.Recording], input_: int, output: int, lag: int, with_r: bool
) -> Iterator[_Loop]:
    rows = 0
    for each in recordings:
        if len(each) <= 2 * _SHORTEST or rows >= _MOST_ROWS:
            continue
        if with_r and each.r is not None:
            # Of a long log, the part from shortly before the set point first moves.
            moved = int(np.argmax(each.r[:, output] != each.r[0, output]))
            each = each[max(min(moved - _LONGEST // 2, len(each) - _MOST_ROWS), 0) :]
        end = min(len(each), _MOST_ROWS)
        u, y = each.u[lag:end, input_], each.y[: end - lag, output]
        # An input that rests was in manual, or at a limit.
        usable = (np.diff(u, prepend=u[0]) != 0) | ~_rests(u)
        if each.excitation is not None:
            u = u - each.excitation[lag:end, input_]
        r = each.r[: end - lag, output] if with_r and each.r is not None else None
        yield _Loop(u, y, r, usable if with_r else usable & ~_jumps(u, y))
        rows += end


def _rests(u: Array) -> NDArray[np.bool_]:
    """Where the input stays at an extreme, or stays anywhere for long."""
    runs = np.cumsum(np.diff(u, prepend=u[0]) != 0)
    return np.asarray((u == u.min()) | (u == u.max()) | (np.bincount(runs)[runs] > _SHORTEST))


def _jumps(u: Array, y: Array) -> NDArray[np.bool_]:
    """Where the input moves in a way that the measurement does not explain."""
    du, dy = np.diff(u, prepend=u[0]), np.diff(y, prepend=y[0])
    bend = np.diff(du, prepend=0.0)
    causes = np.column_stack([np.roll(dy, each) for each in range(4)])
    calm = np.abs(bend) <= np.quantile(np.abs(bend), 0.98)
    for _ in range(2):
        left = np.abs(bend - causes @ np.linalg.lstsq(causes[calm], bend[calm])[0])
        calm = left <= _JUMP * max(np.quantile(left, 0.7), 1e-9 * np.ptp(u))
    return np.asarray(~calm)


def _fitted(loops: Sequence[_Loop], filter_samples: float | None, dt: float) -> _Fit | None:
    """Without ``filter_samples``, the controller is a PI."""
    parts = [rows for each in loops for rows in _stretches(each, filter_samples)]
    if sum(map(len, parts)) < 5 * _SHORTEST:
        return None
    rows = np.vstack(parts)
    scale = np.linalg.norm(rows, axis=0) + 1e-300
    found = np.linalg.lstsq(rows[:, 1:] / scale[1:], rows[:, 0])[0] / scale[1:]
    changes = np.vstack([np.diff(each, axis=0) for each in parts])
    left, left_of_changes = (
        np.linalg.norm(each[:, 0] - each[:, 1:] @ found) / (np.linalg.norm(each[:, 0]) or np.nan)
        for each in (rows, changes)
    )
    kp, ki, kd, by_r, by_change_of_r = found.tolist()
    if not (kp and left < math.inf):
        return None
    b, c, unexplained = math.nan, 0.0, max(left, 1e-9) * scale[0]
    if unexplained < _LEEWAY * abs(kp) * _own_part(rows[:, 1:], 3):
        # Rounding of y in the log makes kp seem smaller than the same gain on the exact set point.
        kp = by_r if abs(by_r / kp - 1) < _SAME else kp
        b = by_r / kp + 0.0
        c = by_change_of_r / kd if unexplained < abs(kd) * _own_part(rows[:, 1:], 4) else 0.0
    # An integral that moves the input by less than is unexplained may as well be none.
    ki *= abs(ki) * scale[2] > left * scale[0] + 1e-9 * scale[0]
    gains = Gains(kp, ki / dt, kd * dt, (filter_samples or 0.0) * dt, dt, round(b, 2), round(c, 1))
    return _Fit(float(left), float(left_of_changes), gains)


def _own_part(columns: Array, which: int) -> float:
    """The size of what the other columns do not explain of this one."""
    own, others = columns[:, which], np.delete(columns, which, axis=1)
    return float(np.linalg.norm(own - others @ np.linalg.lstsq(others, own)[0]))


def _stretches(loop: _Loop, filter_samples: float | None) -> Iterator[Array]:
    """Rows of u and of what kp, ki, kd, kp b and kd c multiply, less each stretch's own terms."""
    y, r = loop.y - loop.y[0], np.zeros_like(loop.y) if loop.r is None else loop.r - loop.y[0]

    def derivative(signal: Array) -> Array:
        if filter_samples is None:
            return np.zeros_like(signal)
        den = np.array([1 + filter_samples, -filter_samples])
        return filtered(np.array([1.0, -1.0]), den, signal - signal[0])

    rows = np.column_stack([loop.u, -y, np.cumsum(r - y), -derivative(y), r, derivative(r)])
    edges = np.flatnonzero(np.diff(loop.usable, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges[edges[:, 1] - edges[:, 0] >= _SHORTEST]:
        for part in np.array_split(rows[start:end], math.ceil((end - start) / _LONGEST)):
            own = np.vander(np.linspace(-1, 1, len(part)), 2 if loop.r is None else 1)
            yield part - own @ np.linalg.lstsq(own, part)[0]
