"""Whether a loop holds on the measured frequency response, and needs no band that it lacks."""

from collections.abc import Iterator

import numpy as np

from ddc_plugins.checks._remedies import for_more_robustness
from framework import Finding
from framework.identification import Identification, MeasuredResponse
from framework.lti import modes
from framework.verdict import Evidence, JudgedLoop, Robustness

# Ms on the measured response may be this many times that on the model, or as high as is usual.
_AGREES, _USUAL = 1.15, 1.6
# From this Ms on, the least further error would make the loop unstable.
_FATAL = 6.0
# The first resonance of an axis can be several times the height that `exposure` allows for. So
# while none has been seen, this much exposure above the band is a doubt.
_EXPOSED_TO_THE_FIRST = 0.1
# A new test should reach this many times as far as the frequency in question.
_FURTHER = 3.0


def on_the_measured_response(loop: JudgedLoop, evidence: Evidence) -> Iterator[Finding]:
    """The loop is stable on the best model."""
    found, margins = evidence.models, loop.robustness
    if found is None or margins is None or found.response is None:
        return
    if (peak := margins.measured_peak or 1.0) > max(_AGREES * margins.peak, _USUAL):
        how = "the loop is UNSTABLE" if np.isinf(peak) else f"Ms is {peak:.3g}"
        yield Finding(
            "fails_on_measured_response",
            f"On the measured frequency response {how}, although Ms is {margins.peak:.3g} on the "
            "best model. The model lacks something that this loop depends on.",
            "fatal" if peak > _FATAL else "doubt",
            for_more_robustness(evidence),
        )
    top = 2 * np.pi * found.log.dt * found.response.band[1]
    has_resonance = np.any(modes(found.model.poles).light(0.3).imag <= top)
    is_exposed = margins.exposure_above > _EXPOSED_TO_THE_FIRST
    if found.rigid_body and is_exposed and not has_resonance and loop.doubt is None:
        yield Finding(
            "unexcited_band",
            f"The test ends at {found.response.band[1]:.3g} Hz, and shows no resonance. Every axis "
            "has one, and the loop has enough gain above that frequency for it to matter.",
            remedies=[_wider_test(found, found.response.band[1])],
        )


def remedy_for_the_band(margins: Robustness, evidence: Evidence) -> str:
    """Return the test that would show the plant where the loop depends on it."""
    found = evidence.models
    if found is None or found.response is None or not margins.exposed_angle:
        return "Record larger and sharper steps."
    hertz, (low, high) = margins.exposed_angle / (2 * np.pi * found.log.dt), found.response.band
    if low <= hertz <= high:
        return f"Record a larger or a longer test, with more power near {hertz:.2g} Hz."
    return _wider_test(found, hertz)


def _wider_test(found: Identification, hertz: float) -> str:
    assert found.response is not None
    low, high = found.response.band
    ends = (
        min(low, hertz / _FURTHER),
        min(max(high, _FURTHER * hertz), MeasuredResponse.WHOLE_BAND / found.log.dt),
    )
    steps = "" if found.fits_response else "larger and sharper steps, or "
    first, last = (f"{float(f'{each:.2g}'):g}" for each in ends)
    return f"Record {steps}a chirp or a multisine from {first} to {last} Hz."
