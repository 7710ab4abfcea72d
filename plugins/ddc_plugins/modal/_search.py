"""Choosing the terms of a modal model: one is added at a time, for as long as that pays."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ddc_plugins.modal._fit import Fit, Points
from ddc_plugins.modal._form import Complex, Form, Kind, Term

_MOST_TERMS, _MOST_STATES = 14, 72
# A term must lower the chi-square of independent errors by this much, and by the second for each
# of its parameters. It must also cut the mean square of the errors by the share that follows.
_SIGNIFICANT, _PER_PARAMETER, _LEAST_CUT = 12.0, 3.0, 0.08
# New modes are tried at frequencies this far apart, with these damping ratios.
_SPACING, _DAMPINGS = 0.025, (0.015, 0.1, 0.7)
# Delays are tried in steps of this many radians at the top of the band, and at most so many.
_TURN, _MOST_DELAYS = 0.5, 40
# Mean squares of the errors: of a model that has its main terms, and of a rough one with all peaks.
_FAIR, _ROUGH_FIT = 3.0, 0.1
# The lines of a sparse multisine are independent, so at least so many frequencies count in full.
_FEW = 60


def best_fits(points: Points, body: Kind | None) -> list[Fit]:
    """Return the best model, and then that with a term less. ``body`` is its rigid body's kind."""
    first = Term(body, (points.angles[0] / 10,)) if body else Term("constant")
    rough = points.loosened()
    starts = (Fit(rough, Form(each, 0.3, (first,))) for each in _delays(points))
    peaks = _grown(min(starts, key=lambda each: each.cost).refined(), enough=_ROUGH_FIT)
    best = _grown(Fit(points, peaks.form).refined(), enough=0.0)
    while smaller := min(_smaller(best), key=lambda each: each.cost, default=None):
        if _pays(smaller := smaller.refined(), best):
            return [Fit(points, each.form.in_order()) for each in (best, smaller)]
        best = smaller
    return [Fit(points, best.form.in_order())]


def scores_of(fits: Sequence[Fit]) -> list[float]:
    """Return an information criterion for each. A further term must pay as it must in a search."""
    closest = min(fits, key=lambda each: each.cost)
    return [_score(each, closest) + _SIGNIFICANT * len(each.form.terms) for each in fits]


def _grown(fit: Fit, enough: float) -> Fit:
    points, best, futile = fit.points, fit, 0
    most = min(_MOST_TERMS, _MOST_STATES // (2 * min(points.shape)), len(points.angles) // 4)
    # A model that is far from good may need several more terms before it gets any better.
    while len(fit.form.terms) < most and best.cost > enough and futile < 1 + 2 * (fit.cost > _FAIR):
        tried = [each.refined(8) for each in _larger(fit)]
        closest = min(tried, key=lambda each: each.cost)
        fit = min(tried, key=lambda each: _score(each, closest)).refined()
        best, futile = (fit, 0) if _pays(best, fit) else (best, futile + 1)
    return best


def _score(fit: Fit, best: Fit) -> float:
    """An information criterion, with the errors' size and redundancy from its best rival."""
    # The errors of a model that lacks a term are smooth, and would seem too few to tell anything.
    points = fit.errors.size / 2
    independent = points if best.cost > _FAIR else max(points / best.redundancy, min(points, _FEW))
    return independent * fit.cost / max(best.cost, 1.0) + _PER_PARAMETER * fit.parameters


def _pays(smaller: Fit, larger: Fit) -> bool:
    is_significant = _score(smaller, larger) > _score(larger, larger) + _SIGNIFICANT
    return is_significant and larger.cost < (1 - _LEAST_CUT) * smaller.cost


def _delays(points: Points) -> list[float]:
    """Up to a little more than the phase of the strongest path falls."""
    strongest = points.values[np.argmax(np.sum(np.abs(points.values) * points.weights, axis=1))]
    phase = np.unwrap(np.angle(strongest))
    turn = max(phase[0] - phase[-1], 0.0) + np.pi
    steps = np.linspace(0.1, turn, min(math.ceil(turn / _TURN), _MOST_DELAYS))
    return list(steps / points.angles[-1])


def _larger(fit: Fit) -> Iterator[Fit]:
    """Yield the form with zeros for its modes, and with the best further term of each kind."""
    points, form = fit.points, fit.form
    if any(each.kind == "mode" for each in form.terms):
        terms = [Term("mode with a zero", t.numbers) if t.is_mode else t for t in form.terms]
        yield Fit(points, dataclasses.replace(form, terms=tuple(terms)))
    low, high = np.log(points.angles[[0, -1]])
    count = min(math.ceil((high - low) / _SPACING), 200)
    grids = [np.linspace(low, high, 2 + count // thinning) for thinning in (1, 4, 16)]
    places = [(x, math.log(z)) for grid, z in zip(grids, _DAMPINGS, strict=True) for x in grid]
    offered = [
        [Term("mode", each) for each in places],
        [Term("mode with a zero", each) for each in places],
        [Term("lag", (each,)) for each in np.linspace(low - 2, high, 12)],
        *[[Term("constant")]] * all(each.kind != "constant" for each in form.terms),
    ]
    delays = [form.delay, *_delays(points)]
    # The images that sampling adds are left out here, so that a delay only turns the data.
    s = np.asarray(1j * points.angles[:, np.newaxis], dtype=np.complex128)
    own = _plain_columns(form.terms, s)
    columns = [points.weighted(_plain_columns(terms, s)) for terms in offered]
    basis = np.linalg.qr(points.weighted(own))[0]
    turned = np.exp(s * (np.array(delays) + 0.5))
    targets = points.weighted(points.values[:, :, np.newaxis] * turned)
    targets -= basis @ (basis.swapaxes(1, 2) @ targets)
    for terms, rows in zip(offered, columns, strict=True):
        rows = rows - basis @ (basis.swapaxes(1, 2) @ rows)
        # The two columns of a mode are nearly orthogonal, so their gains add up.
        gains = (rows.swapaxes(1, 2) @ targets) ** 2 / (np.sum(rows**2, axis=1) + 1e-300)[..., None]
        gains = gains.sum(axis=0).reshape(len(terms), -1, len(delays)).sum(axis=1)
        term, delay = np.unravel_index(
            (np.sum(targets**2, axis=(0, 1)) - gains).argmin(), gains.shape
        )
        yield Fit(points, Form(delays[delay], form.share, (*form.terms, terms[term])))


def _plain_columns(terms: Sequence[Term], s: Complex) -> Complex:
    parts = (s**i / np.polyval(t.denominator, s) for t in terms for i in range(t.residues))
    return np.hstack([s[:, :0], *parts])


def _smaller(fit: Fit) -> Iterator[Fit]:
    """Yield it without each term in turn, and without each zero."""
    terms = fit.form.terms
    for i in range(fit.form.has_body, len(terms)):
        simpler: list[tuple[Term, ...]] = [()] * (len(terms) > 1)
        simpler += [(terms[i]._replace(kind="mode"),)] * (terms[i].residues > 1)
        for each in simpler:
            form = dataclasses.replace(fit.form, terms=(*terms[:i], *each, *terms[i + 1 :]))
            yield Fit(fit.points, form)
