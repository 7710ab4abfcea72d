"""Taking out the poles that only mimic a nonlinearity.

A nonlinear plant bends its resonances, above all in a sweep. Enough poles follow any such curve, so
the likelihood asks for them. Unlike modes, they move as the order rises, and many of them grow.
"""

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.model_based._measured.spectral.regression import Regression, laplace, smoothed
from ddc_plugins.model_based._measured.spectral.search import (
    Candidate,
    judged,
    poles_by_order,
    price,
    refined,
    worth_of,
)
from ddc_plugins.model_based._modes import Phasors
from framework.arrays import Array

# A pole is steady if most of so many highest orders have one within this share of its half-power
# half-width, or of its frequency.
_ORDERS, _OF_WIDTH, _OF_FREQUENCY = 5, 0.5, 0.003
# One that decays need not be steady if it gains so many times its price, or so many in a sweep.
_SURE, _SURE_IN_A_SWEEP = 5, 20
# Among mimics, a pole stays if it gains so many times its price.
_AMONG_MIMICS = 3
# A growing mode makes up this share of the outputs at its frequency, at least.
_DOMINANT = 0.3
# A pole with more damping shapes a wide band, and may be all that stands for a delay or a lag.
_LIGHT = 0.3
# A pole this near to a line, as a share of their spacing, only takes up the noise of that line.
_ON_A_LINE = 0.02
_PASSES = 3


def without_mimics(fit: Regression) -> tuple[Regression, dict[int, Phasors]]:
    """Also return the poles of the fits of rising order."""
    best, by_order = judged(fit), poles_by_order(fit)
    for _ in range(_PASSES):
        if not len(suspects := _suspects(best.fit, by_order)):
            break
        while len(suspects):
            # Both halves of a split mode are suspect, and one of them must stay.
            best = refined(best.fit.form.without(suspects[: 1 + len(suspects) // 4]), best, 4)
            best = refined(best.fit.form, best, 4)
            suspects = _suspects(best.fit, by_order)
        if fit.lines.is_swept:
            best = _pruned_for_patterns(best)
        by_order = poles_by_order(best.fit)
    return best.fit, by_order


def modal_poles(fit: Regression, by_order: dict[int, Phasors]) -> NDArray[np.intp]:
    """Return the places of the poles that can be modes."""
    poles = fit.form.poles
    is_modal = (np.abs(poles.real) < _LIGHT * np.abs(poles)) | (
        _is_steady(poles, by_order) & (poles.real < 0)
    )
    return np.flatnonzero(_is_inside(fit) & is_modal & (worth_of(fit, others_move=False) > 1))


def _is_inside(fit: Regression) -> NDArray[np.bool_]:
    """Return for each pole whether it oscillates within the band of the lines."""
    heights = fit.form.poles.imag
    return np.asarray((laplace(fit.lines)[0].imag <= heights) & (heights <= 1))


def _is_steady(poles: Phasors, by_order: dict[int, Phasors]) -> NDArray[np.bool_]:
    reach = np.maximum(_OF_WIDTH * np.abs(poles.real), _OF_FREQUENCY * np.abs(poles))
    highest = list(by_order.values())[-_ORDERS:]
    votes = [np.abs(poles[:, None] - each).min(axis=1) < reach for each in highest]
    return np.asarray(np.mean(votes, axis=0) > 0.5)


def pattern(fit: Regression) -> Array:
    """Return by how much the errors near each line add up more than independent ones would."""
    from scipy.ndimage import uniform_filter1d

    noise, u = judged(fit).noise, fit.lines.u
    size = np.sqrt(np.column_stack([smoothed(each, noise.window) for each in np.abs(u.T) ** 2]))
    aligned = noise.whitened(fit.errors[..., None]) * (u.conj() / size)[:, None]
    sums = np.abs(uniform_filter1d(aligned, noise.window, axis=0, mode="constant")) ** 2
    return smoothed(noise.window * sums.mean(axis=1).max(axis=1), 2 * noise.window + 1)


def _suspects(fit: Regression, by_order: dict[int, Phasors]) -> NDArray[np.intp]:
    """Return the places of the poles that may be mimics, the weakest first."""
    poles = fit.form.poles
    if not len(poles):
        return np.zeros(0, np.intp)
    grows, sure = poles.real > 0, _SURE_IN_A_SWEEP if fit.lines.is_swept else _SURE
    worth = worth_of(fit, others_move=True)
    stands = _is_steady(poles, by_order) | ((worth > sure) & ~grows)
    stands &= ~grows | (_shares(fit) > _DOMINANT)
    heights = np.unique(laplace(fit.lines).imag)
    offsets = np.abs(poles[:, None] - 1j * heights) / np.gradient(heights)
    stands &= (offsets.min(axis=1) > _ON_A_LINE) | (worth > _SURE_IN_A_SWEEP)
    is_suspect = _is_inside(fit) & (np.abs(poles.real) < _LIGHT * np.abs(poles)) & ~stands
    ranked = np.argsort(worth)
    return np.asarray(ranked[is_suspect[ranked]])


def _shares(fit: Regression) -> Array:
    """Return the size of each pole's term beside that of the outputs, around its frequency."""
    s, owners, y = laplace(fit.lines), fit.form.owners, fit.lines.y
    terms = (
        np.tensordot(fit.form.causes(fit.lines), fit.residues, (1, 2))
        * fit.form.fractions(s)[:, None]
    )
    terms = terms @ (owners[:, None] == np.arange(len(fit.form.poles)))
    around = np.abs(s[:, None] - fit.form.poles) ** -4
    own = np.einsum("kp,kop->p", around, np.abs(terms) ** 2)
    return np.asarray(np.sqrt(own / (np.sum(np.abs(y) ** 2, axis=1) @ around)))


def _pruned_for_patterns(best: Candidate) -> Candidate:
    """Errors that follow a pattern count as fewer, which leaves a split mode no gain."""
    while len(best.fit.form.poles):
        weights = best.noise.weights / np.sqrt(np.maximum(pattern(best.fit), 1))
        wary = best._replace(noise=best.noise._replace(weights=weights))
        best = refined(best.fit.form, wary, 4)
        worth = np.where(_is_inside(best.fit), worth_of(best.fit, others_move=True), np.inf)
        weakest = [each for each in np.argsort(worth)[:4] if worth[each] < _SURE_IN_A_SWEEP]
        smaller = (refined(best.fit.form.without(each), wary, 6) for each in weakest)
        most = best.fit.cost + _AMONG_MIMICS * price(best.fit, 2)
        if (found := next((each for each in smaller if each.fit.cost < most), None)) is None:
            break
        best = found
    return best
