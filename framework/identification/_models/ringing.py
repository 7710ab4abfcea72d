"""Noise that rings: where loads keep a lightly damped mode swinging, as they do in a power grid.

Under noise without a resonance, that swing would count against the right model. One with a second
mode beside the first would win, by imitating the swing with a beat.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from framework.identification._fitting.noise import NoisyRegression, Resonance, Rows, first_noise
from framework.identification._models.comparison import Comparison, Scored
from framework.lti import modes

# Only a lightly damped mode with so many periods in the data is tried.
_FEWEST_PERIODS = 8
_MOST_MODES, _WIDTHS = 2, np.geomspace(0.02, 1.0, 7)
# A resonance must lower the best score by this much for each output that gets one.
_SIGNIFICANT = 40.0


def with_ringing_noise(
    comparison: Comparison, scored: list[Scored]
) -> tuple[Comparison, list[Scored]]:
    """Compare all estimates again under noise with a resonance, if the data call for one."""
    resonances = [_resonance(comparison, scored, i) for i in range(len(scored[0].errors))]
    if not any(resonances):
        return comparison, scored
    ringing = Comparison(comparison.excerpt, resonances)
    again = ringing.ranked([each.estimate for each in scored])
    charge = _SIGNIFICANT * sum(map(bool, resonances))
    return (ringing, again) if again[0].score < scored[0].score - charge else (comparison, scored)


def _resonance(comparison: Comparison, scored: Sequence[Scored], output: int) -> Resonance | None:
    """Return the one that explains an estimate's error best, among that estimate's own modes."""
    excerpt, deviances = comparison.excerpt, {}
    trusted = excerpt.trusted[output]
    for each in scored:
        for pole in _light_modes(each, excerpt.factor, trusted.shape[1]):
            error = (excerpt.y - comparison.responses(each.estimate.model))[output]
            for width in -pole.real + _WIDTHS * pole.imag:
                peak = Resonance(pole, float(width))
                deviances[peak] = NoisyRegression(
                    Rows(trusted, resonance=peak),
                    error,
                    np.zeros((0, *error.shape)),
                    each.modes[output],
                    first_noise(trusted.shape[1]),
                ).deviance
    best = min(deviances, key=deviances.__getitem__, default=None)
    return best if best and deviances[best] < scored[0].errors[output].deviance else None


def _light_modes(scored: Scored, factor: int, rows: int) -> Iterator[complex]:
    """Yield the slowest to decay, per row. One that seems to grow is taken to decay as fast."""
    rates = factor * modes(scored.estimate.model.poles).light()
    turns = (rates.imag * rows > 2 * np.pi * _FEWEST_PERIODS) & (rates.imag < np.pi)
    for rate in sorted(rates[turns].tolist(), key=lambda each: -each.real)[:_MOST_MODES]:
        yield complex(-abs(rate.real), rate.imag)
