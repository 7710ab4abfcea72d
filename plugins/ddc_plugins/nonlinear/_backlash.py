"""Backlash beside a nonlinear model, whose curves could otherwise pass it off as wiggles."""

from dataclasses import replace

import numpy as np

from ddc_plugins.nonlinear._data import OutputData
from ddc_plugins.nonlinear._fit import Fit
from ddc_plugins.nonlinear._structure import SMOOTH
from framework.identification import Backlash

# Half widths, in half the input's range: the step with which they are probed, and the widest.
_PROBE, _WIDEST = 0.015, 0.3
_SIGNIFICANT, _ITERATIONS = 9.0, 4
# A curve may hide backlash if its slope goes up and down by more than this, as a logarithm.
_WIGGLY = 1.5


def backlash_in(fit: Fit, j: int) -> Backlash:
    """Return the half width at this input in the fit's units, and how much it lowers the score."""
    width, best = _searched(fit, j)
    places = fit.structure.places
    if not width and any(
        np.abs(fit.values[each][SMOOTH:]).sum() > _WIGGLY for each in places.values()
    ):
        plain = fit.to(replace(fit.structure, profiles=()))
        smooth = plain.to(fit.structure)
        smooth = replace(smooth, prior=smooth.prior.without_steps(list(places))).improved(6)
        width, best = _searched(smooth, j)
        best = replace(best, prior=plain.to(fit.structure).prior).improved() if width else fit
    return Backlash(j, width, 0.0, fit.score - best.score)


def _searched(fit: Fit, j: int) -> tuple[float, Fit]:
    def behind(width: float) -> OutputData:
        x = np.array([Backlash(j, width, 0.0).applied(each) for each in fit.data.x])
        return replace(fit.data, x=x)

    width, best = 0.0, fit
    for _ in range(_ITERATIONS):
        share, evidence = best.evidence_for_data(behind(width + _PROBE))
        trial = float(np.clip(width + share * _PROBE, 0, _WIDEST))
        if evidence < _SIGNIFICANT or trial == width:
            break
        other = replace(best, data=behind(trial)).improved(6)
        if other.score >= best.score:
            break
        width, best = trial, other
    return width, best
