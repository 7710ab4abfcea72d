"""Ways to measure an error signal. Each turns its columns into the rows of a least-squares fit."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

import framework
from framework import Message, Setting
from framework.arrays import Array
from framework.identification.regression import stacked
from framework.lti.polynomials import Spectrum


class Criterion(Protocol):
    """``parts`` has one array per recording, each ending where its recording ends."""

    size: int
    """The length of the Fourier transform."""

    def rows(self, parts: Sequence[Array]) -> Array: ...

    def spectra(self, parts: Sequence[Array]) -> Spectrum:
        """Shaped (any number, frequencies, columns)."""

    def weighted_rows(self, spectra: Spectrum, gain: Array) -> Array:
        """``rows`` of the signals after a filter with this gain at each frequency."""


class Norm:
    """The sum of squares."""

    def __init__(self, longest: int) -> None:
        self.size = _transform_size(longest, longest // 4)

    def rows(self, parts: Sequence[Array]) -> Array:
        return stacked(parts)

    def spectra(self, parts: Sequence[Array]) -> Spectrum:
        spectra = np.array([np.fft.rfft(each, self.size, axis=0) for each in parts])
        # Every other frequency stands for its mirror image too.
        spectra[:, [0, -1]] /= np.sqrt(2)
        return spectra

    def weighted_rows(self, spectra: Spectrum, gain: Array) -> Array:
        weighted = stacked(list(spectra * gain[:, np.newaxis]))
        return np.concatenate([weighted.real, weighted.imag])


class Correlation:
    """The sum of squares of the correlation with the test signal, over lags -L..L."""

    def __init__(self, drive: Sequence[Array], lags: int, unknowns: int) -> None:
        longest = max(map(len, drive))
        if longest < 2 * lags + 1:
            raise framework.Error(
                f"Too few samples for lags={lags}: the lags -{lags} to {lags} need a recording of "
                f"{2 * lags + 1} samples, but the longest has {longest}. Record more, or set "
                + Message(Setting("controller", "lags", (longest - 1) // 2), " at most.")
            )
        if 2 * lags + 1 < unknowns:
            raise framework.Error(
                f"lags={lags} gives {2 * lags + 1} equations for {unknowns} parameters. "
                + Message("Set ", Setting("controller", "lags", unknowns // 2), " at least.")
            )
        self.drive, self._lags = drive, np.arange(-lags, lags + 1)
        self.noise_share = len(self._lags) / sum(map(len, drive))
        """How much of the noise's power is left in the correlation."""
        self.size = _transform_size(longest, max(lags, longest // 4))
        self._conjugates = [np.fft.rfft(each, self.size).conj()[:, np.newaxis] for each in drive]

    def rows(self, parts: Sequence[Array]) -> Array:
        return self.weighted_rows(self.spectra(parts), np.ones(1))

    def spectra(self, parts: Sequence[Array]) -> Spectrum:
        cross = np.zeros((1, self.size // 2 + 1, parts[0].shape[1]), dtype=np.complex128)
        for part, drive, conjugate in zip(parts, self.drive, self._conjugates, strict=True):
            aligned = np.pad(part, ((len(drive) - len(part), 0), (0, 0)))
            cross += np.fft.rfft(aligned, self.size, axis=0) * conjugate
        return cross

    def weighted_rows(self, spectra: Spectrum, gain: Array) -> Array:
        return np.fft.irfft(spectra[0] * gain[:, np.newaxis], self.size, axis=0)[self._lags]


def _transform_size(samples: int, padding: int) -> int:
    from scipy.fft import next_fast_len

    return 2 * int(next_fast_len((samples + padding) // 2 + 1, real=True))
