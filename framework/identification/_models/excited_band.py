"""Which frequencies a test has power at, and models without resonances where it has none."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from framework._data.recording import Recording
from framework.arrays import Array
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import ScreenedLog
from framework.lti import DelayedModel
from framework.lti._frequency import resolvent
from framework.lti._modes import LIGHT_DAMPING

# A frequency is not excited if it lies by this factor above the measured band, and the inputs have
# less than this share of the power there that they have in the band's top octave.
_ABOVE, _WEAK = 1.2, 0.01
# So many taps stand in for what the poles that are taken out add within the band.
_TAPS = 3


def input_energy(recordings: Sequence[Recording], edges: Array) -> Array:
    """Return each input's mean energy density between these angles, shaped (ranges, inputs)."""
    from scipy.signal.windows import tukey

    total = np.zeros((len(edges) - 1, len(recordings[0].inputs)))
    for each in recordings:
        tapered = (each.u - each.u.mean(axis=0)) * tukey(len(each), 0.05)[:, np.newaxis]
        sums = np.cumsum(np.abs(np.fft.rfft(tapered, axis=0)) ** 2, axis=0) / len(each)
        angles = 2 * np.pi * np.fft.rfftfreq(len(each))
        total += np.diff([np.interp(edges, angles, column) for column in sums.T]).T
    return np.asarray(total / np.diff(edges)[:, np.newaxis])


def within_the_band(estimate: Estimate, log: ScreenedLog) -> Estimate:
    """Return the estimate without the poles that ring or grow above the excited band.

    The data do not show such poles. A model of high order has them to describe the noise.
    """
    if estimate.paths or estimate.plant_model or not (top := _highest_excited(log)):
        return estimate
    draw = estimate.draw
    return dataclasses.replace(
        estimate,
        model=_without_poles_above(top, estimate.model),
        draw=draw and (lambda random: _without_poles_above(top, draw(random))),
    )


def _highest_excited(log: ScreenedLog) -> float | None:
    """Return an angle above which the test has next to no power, if there is one."""
    if log.response is None:
        return None
    shown = 2 * np.pi * log.dt * log.response.band[1]
    if _ABOVE * shown > 0.9 * np.pi:
        return None
    edges = np.append(shown * np.array([0.5, 1.0]), np.geomspace(_ABOVE * shown, np.pi, 9))
    inside, _, *above = input_energy(log.recordings, edges)
    # The power of steps only fades, as one over the frequency squared. They excite a sharp mode.
    faded = np.array(above) * (edges[2:-1, np.newaxis] / shown) ** 2
    if np.any(faded.min(axis=0) > _WEAK * inside):
        return None
    is_excited = np.any(np.array(above) > _WEAK * inside, axis=1)
    top = float(edges[3 + np.flatnonzero(is_excited).max(initial=-1)])
    return top if top < np.pi else None


def _without_poles_above(top: float, model: DelayedModel) -> DelayedModel:
    from scipy.linalg import block_diag, schur, solve_sylvester

    def is_kept(real: float, imaginary: float) -> bool:
        rate = np.log(complex(real, imaginary) or 1e-300)
        return bool(abs(rate.imag) <= top or -rate.real > LIGHT_DAMPING * abs(rate))

    if all(is_kept(each.real, each.imag) for each in model.poles):
        return model
    a, basis, kept = schur(model.a, sort=is_kept)
    # This change of the states leaves the two parts side by side.
    coupling: Any = np.zeros((0, len(a)))
    if kept:
        coupling = solve_sylvester(a[:kept, :kept], -a[kept:, kept:], -a[:kept, kept:])
    b, c = basis.T @ model.b, model.c @ basis
    z = np.exp(1j * np.linspace(0, top / _ABOVE, 40))
    rest = resolvent(a[kept:, kept:], b[kept:], z, c[:, kept:] + c[:, :kept] @ coupling)
    shifts, wanted = z[:, np.newaxis] ** -np.arange(1, _TAPS + 1), rest.reshape(len(z), -1)
    rows, target = (np.vstack([each.real, each.imag]) for each in (shifts, wanted))
    taps = np.linalg.lstsq(rows, target, rcond=1e-2)[0].reshape(_TAPS, *rest.shape[1:])
    own = np.pad(b[:kept] - coupling @ b[kept:], ((0, 0), (0, (_TAPS - 1) * b.shape[1])))
    return DelayedModel(
        block_diag(a[:kept, :kept], np.zeros((model.outputs, model.outputs))),
        np.vstack([own, np.hstack(list(taps))]),
        np.hstack([c[:, :kept], np.eye(model.outputs)]),
        np.tile(model.sources, _TAPS),
        np.add.outer(np.arange(_TAPS), model.delays).ravel(),
    )
