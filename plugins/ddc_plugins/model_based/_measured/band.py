"""The band of frequencies that a probing test excites."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

import framework
from framework.arrays import Array
from framework.identification import MeasuredResponse

Hertz: TypeAlias = tuple[float, float]

# A frequency is excited if the test signal has this share of its highest power density there. The
# second share, by hertz or by octave, might be a sensor's noise, so the outputs must follow it.
_STRONG, _WEAK = 1e-2, 1e-3
# These shares of a record are tapered. The shorter one spares the top of a logarithmic sweep.
_TAPER, _SHORT_TAPER = 0.05, 0.02
# In a mean of so many spectra, chance makes no peak that is this many times above its surroundings.
_AVERAGES, _PEAK = 16, 8


def probing_signals(recording: framework.Recording) -> Array:
    """Return the inputs that move, each replaced by its test signal if the log names one."""
    signals = recording.u
    if recording.excitation is not None:
        signals = np.where(np.ptp(recording.excitation, axis=0) > 0, recording.excitation, signals)
    return signals[:, np.ptp(signals, axis=0) > 0]


def excited_band(
    recordings: Sequence[framework.Recording], shown: MeasuredResponse | None
) -> Hertz:
    """``shown`` is the response at the frequencies where the outputs follow the inputs."""
    edges = []
    for recording in recordings:
        hertz = np.fft.rfftfreq(len(recording), recording.dt)[1:]
        for signal in probing_signals(recording).T:
            # Steps reach every frequency, and a signal that rests between them has no noise.
            moves = np.diff(signal) != 0
            if np.sum(moves[1:] & moves[:-1]) < moves.sum() / 2:
                edges += [hertz[0], hertz[-1]]
                continue
            power = _power(signal, _TAPER)
            is_excited = power >= _STRONG * power.max()
            if shown is not None:
                by_octave = _power(signal, _SHORT_TAPER) * hertz
                # Within an octave below the band, a weak signal is only the skirt of a strong one.
                is_weak = (power > _WEAK * power.max()) & (hertz < hertz[is_excited][0] / 2)
                is_weak |= (by_octave > _WEAK * by_octave.max()) & (hertz > hertz[is_excited][0])
                is_excited |= is_weak & (shown.band[0] <= hertz) & (hertz <= shown.band[1])
            edges += list(hertz[is_excited][[0, -1]])
    return float(min(edges)), float(max(edges))


def _power(signal: Array, tapered_share: float) -> Array:
    """A taper stops the leakage of a record's ends, but causes some in whole periods."""
    from scipy.signal.windows import tukey

    plain, tapered = (
        np.abs(np.fft.rfft((signal - signal.mean()) * taper)[1:]) ** 2
        for taper in (1, tukey(len(signal), tapered_share))
    )
    return np.asarray(np.minimum(plain, 2 * tapered))


def ringing_outside(recording: framework.Recording, band: Hertz) -> float | None:
    """Return the frequency of the outputs' strongest peak outside the band, if they have one."""
    from scipy.signal import detrend, find_peaks, welch

    length = min(len(recording) // _AVERAGES, 2048)
    if length < _AVERAGES:
        return None
    hertz, power = welch(detrend(recording.y, axis=0), 1 / recording.dt, nperseg=length, axis=0)
    share = np.mean(power / (power.sum(axis=0) + 1e-300), axis=1)
    peaks = find_peaks(np.log(share + 1e-300), prominence=np.log(_PEAK))[0]
    is_outside = (hertz[peaks] + 2 * hertz[1] < band[0]) | (hertz[peaks] - 2 * hertz[1] > band[1])
    peaks = peaks[is_outside & (share[peaks] > _WEAK * share.max())]
    return float(hertz[peaks[np.argmax(share[peaks])]]) if len(peaks) else None
