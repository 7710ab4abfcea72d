"""Which fit suits a log, and which of its poles count as modes."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

import framework
from ddc_plugins.model_based._measured.band import Hertz, excited_band
from ddc_plugins.model_based._measured.result import Estimate, MeasuredMode
from ddc_plugins.model_based._measured.spectral.estimate import estimated_in_band
from ddc_plugins.model_based._measured.spectral.lines import Lines, delay_in, lines_in, lines_of
from ddc_plugins.model_based._measured.spectral.search import most_pairs
from ddc_plugins.model_based._measured.state_space.estimate import estimated_in_time
from ddc_plugins.model_based._measured.state_space.preparation import require_motion
from framework import Message, Setting
from framework.identification import MeasuredResponse, measured_response

# A fit in the frequency domain needs enough lines for so many pairs of poles.
_FEWEST_PAIRS = 3
# It reaches this factor beyond the band that the user asks for, so that a mode at an edge is whole.
_BEYOND = 1.3
# The state-space model is tried if noise has this share of the outputs, with at most so many modes.
_NOISY, _FEW_MODES = 0.1, 6
# Less noise will do in a log of so few values, excited to this share of the Nyquist frequency.
_SOME_NOISE, _SHORT, _WIDE = 0.003, 12_000, 0.6
# A dead time that turns the phase by so many cycles across the band would be mimicked by poles.
_LONG_DELAY = 0.8
# Errors that differ by this factor decide between two fits, and otherwise the fewer states do.
_CLEARLY = 1.5
# Poles with more damping than this can stand for a lag, so they do not count in favour of a fit.
_RESONANT = 0.1
# Two shapes are alike if their modal assurance criterion is above this. A mode whose damping is
# unsure by this share of itself has no shape to go by.
_ALIKE, _VAGUE = 0.9, 0.5


def estimated(
    recordings: Sequence[framework.Recording], order: int | None, wanted: Hertz
) -> Estimate:
    """The modes are those that the data determine, by rising frequency."""
    recordings = [each.disturbances_as_inputs() for each in recordings]
    if recordings[0].response is not None:
        return _sorted_out(_from_a_response(recordings[0].response, order, wanted), wanted)
    require_motion(recordings)
    if any(np.ptp(each.u, axis=0).any() for each in recordings):
        return _sorted_out(_from_a_test(recordings, order, wanted), wanted)
    return _sorted_out(estimated_in_time(recordings, order, wanted[1]), wanted)


def _from_a_response(response: MeasuredResponse, order: int | None, wanted: Hertz) -> Estimate:
    if not response.values.any():
        raise framework.Error("The response is zero, so it shows no mode.")
    lines = functools.partial(lines_in, response)
    if (found := _in_band(lines, response.band, wanted, order, "a frequency response")) is None:
        raise framework.Error(
            f"A response with {len(response.hertz)} frequencies is too short to show its modes. "
            "Measure more"
            + (Message(", or lower ", Setting("task", "order"), ".") if order else ".")
        )
    return found._replace(band=response.band, response=response)


def _from_a_test(
    recordings: Sequence[framework.Recording], order: int | None, wanted: Hertz
) -> Estimate:
    response = measured_response(recordings)
    band = excited_band(recordings, response)
    found = _in_band(functools.partial(lines_of, recordings), band, wanted, order, "a probing test")
    if found is None:
        found = estimated_in_time(recordings, order, band[1])
    elif _may_gain_from_noise(found, recordings, band):
        # Noise that drives the modes tells of them too, but only to a model of that noise.
        with contextlib.suppress(framework.Error):
            rival = estimated_in_time(recordings, order, min(band[1], _BEYOND * wanted[1]))
            found = max(
                rival, found, key=lambda each: _resonances(each._replace(band=band), wanted)
            )
    return found._replace(band=band, response=response)


def _resonances(found: Estimate, wanted: Hertz) -> int:
    return sum(each.damping < _RESONANT for each in _sorted_out(found, wanted).modes)


def _may_gain_from_noise(
    found: Estimate, recordings: Sequence[framework.Recording], band: Hertz
) -> bool:
    is_short = sum(each.y.size for each in recordings) <= _SHORT
    least = _SOME_NOISE if is_short and band[1] * recordings[0].dt > _WIDE / 2 else _NOISY
    return len(found.modes) <= _FEW_MODES and found.noise_share > least and not found.delay


def _in_band(
    lines_for: Callable[[Hertz, float], Lines | None],
    band: Hertz,
    wanted: Hertz,
    order: int | None,
    kind: str,
) -> Estimate | None:
    """``lines_for`` takes a band and a dead time. None if there are too few lines for a fit."""

    def suffice(lines: Lines) -> bool:
        return most_pairs(lines) >= (order // 2 if order else _FEWEST_PAIRS)

    for part in ((max(band[0], wanted[0] / _BEYOND), min(band[1], wanted[1] * _BEYOND)), band):
        if (lines := lines_for(part, 0.0)) and suffice(lines):
            break
    else:
        return None
    found, delay = estimated_in_band(lines, order, kind), delay_in(lines)
    if (
        delay * np.ptp(lines.hertz) > _LONG_DELAY
        and (lines := lines_for(part, delay))
        and suffice(lines)
    ):
        rival = estimated_in_band(lines, order, kind)
        ratio = rival.noise_share / (found.noise_share + 1e-300)
        if ratio < 1 / _CLEARLY or (ratio < _CLEARLY and rival.states < found.states):
            return rival._replace(delay=delay)
    return found


def _sorted_out(found: Estimate, wanted: Hertz) -> Estimate:
    low, high = found.band or (0.0, math.inf)
    inside = [
        each
        for each in found.modes
        if max(low, wanted[0]) <= each.frequency <= min(high, wanted[1])
    ]
    sharp = [each for each in inside if each.is_determined]
    modes = [each for each in sharp if not any(_is_twin_of(each, other) for other in sharp)]
    modes.sort(key=lambda each: each.frequency)
    return found._replace(modes=modes, doubtful=[each for each in inside if each not in modes])


def _is_twin_of(mode: MeasuredMode, other: MeasuredMode) -> bool:
    """Whether it is the vaguer of two that neither frequency nor shape tells apart."""
    a, b = (each.shape / np.linalg.norm(each.shape) for each in (mode, other))
    return bool(
        mode.frequency_margin > other.frequency_margin
        and abs(mode.frequency - other.frequency) < mode.frequency_margin + other.frequency_margin
        and (abs(np.vdot(a, b)) ** 2 > _ALIKE or mode.damping_margin > _VAGUE * abs(mode.damping))
    )
