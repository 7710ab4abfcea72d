"""The poles of the spectral lines: vector fitting finds them, and the likelihood refines them."""

from typing import NamedTuple

import numpy as np

from ddc_plugins.model_based._measured.spectral.lines import Lines
from ddc_plugins.model_based._measured.spectral.regression import Form, Noise, Regression, laplace
from ddc_plugins.model_based._modes import Phasors
from framework.arrays import Array

MOST_PAIRS = 32
_FIRST_PAIRS, _MORE_PAIRS, _ROUNDS, _RELOCATIONS, _ITERATIONS = 14, 6, 5, 6, 12
_DEGREES = (1, 2, 4, 6, 9, 13)
# Noise passes for a pole in about this share of the logs.
_FALSE_ALARMS = 1e-3
# A step that lowers the deviance by less than this ends a refinement.
_CONVERGED = 0.3
# The coefficients may use up this share of the data.
_MOST_USED = 0.5


class Candidate(NamedTuple):
    fit: Regression
    noise: Noise
    """As its own errors show it."""
    criterion: float


def most_pairs(lines: Lines, has_transient: bool = True) -> int:
    causes = lines.u.shape[1] + lines.ends.shape[1] * has_transient
    terms = _MOST_USED * 2 * len(lines.hertz) - 5 * causes
    return min(int(terms / (2 * causes + 2 / lines.y.shape[1])), MOST_PAIRS)


def best_fit(lines: Lines) -> Regression:
    """Add more poles than are needed and drop those that do not pay, while that helps."""
    none = np.zeros(0, complex)
    best = judged(
        Regression(
            lines,
            Form(none, 2, bool(lines.ends.size)),
            Noise.of(lines.y, lines.y, 0 * lines.y.real),
        )
    )
    failures = 0
    for number in range(_ROUNDS):
        room = most_pairs(lines, best.fit.form.has_transient) - len(best.fit.form.owners) // 2
        more = min(room, _MORE_PAIRS + failures if number else _FIRST_PAIRS)
        if more < 1:
            break
        tried = _with_best_background(_pruned(_with_more(best, more)))
        failures += tried.criterion > best.criterion - price(best.fit, 2) / 2
        best = min(best, tried, key=_criterion)
        if failures > 1:
            break
    for _ in range(2):
        best = refined(best.fit.form, best)
    return best.fit


def of_order(fit: Regression, order: int) -> Regression:
    """Return the fit with so many states: less its weakest poles, or with further ones."""
    best = judged(fit)
    while len(best.fit.form.owners) > order:
        weakest = np.argmin(worth_of(best.fit, others_move=True))
        best = refined(best.fit.form.without(weakest), best)
    pairs, real = divmod(order - len(best.fit.form.owners), 2)
    poles = np.concatenate([best.fit.form.poles, _proposed(best, pairs), [-0.5] * real])
    return refined(best.fit.form._replace(poles=poles), best).fit


def poles_by_order(fit: Regression) -> dict[int, Phasors]:
    """Each order starts afresh from evenly spread poles. Only the weights are those of ``fit``."""
    lines, found = fit.lines, {}
    needed = len(fit.form.owners) // 2
    highest = min(needed + max(8, needed // 2), most_pairs(lines, fit.form.has_transient) + 4)
    step = 1 + highest // 21
    for pairs in range(step, max(highest, needed) + 1, step):
        form = fit.form._replace(poles=_spread(lines.hertz, pairs))
        for _ in range(_RELOCATIONS):
            form = _relocated(Regression(lines, form, fit.noise))
        found[2 * pairs] = form.poles
    return found


def _criterion(candidate: Candidate) -> float:
    return candidate.criterion


def price(fit: Regression, fractions: int) -> float:
    """Return the deviance that a pole would gain from noise, at the best of all lines."""
    from scipy.special import chdtri

    outputs, _, causes = fit.residues.shape
    return float(chdtri(2 * outputs * causes, _FALSE_ALARMS / len(fit.errors))) * fractions / 2


def judged(fit: Regression) -> Candidate:
    noise = Noise.of(fit.restored, fit.lines.y, fit.gain)
    terms = fit.coefficients.size - fit.residues.size
    penalty = price(fit, len(fit.form.owners)) - fit.residues.size + 2 * terms
    return Candidate(fit, noise, noise.deviance + penalty)


def _spread(hertz: Array, pairs: int) -> Phasors:
    """Return light poles, spread half as the lines are and half by octaves."""
    octaves = np.log(hertz / hertz[0])
    share = np.linspace(0, 1, len(hertz)) + octaves / octaves[-1]
    places = np.interp((np.arange(pairs) + 0.5) / pairs * 2, share, hertz / hertz[-1])
    return np.asarray(places * (1j - 0.02))


def _with_more(start: Candidate, pairs: int) -> Candidate:
    fit, lines = start.fit, start.fit.lines
    poles = np.append(fit.form.poles, _proposed(start, pairs))
    form, noise = fit.form._replace(poles=poles), start.noise
    for _ in range(_RELOCATIONS):
        fit = Regression(lines, form, noise)
        form, noise = _relocated(fit), judged(fit).noise
    return judged(Regression(lines, form, noise))


def _proposed(start: Candidate, pairs: int) -> Phasors:
    """Return the poles whose resonance the errors resemble most, no two of them overlapping."""
    fit, lines = start.fit, start.fit.lines
    s = laplace(lines)
    errors = start.noise.whitened(fit.errors[..., None])[..., 0]
    u = lines.u * start.noise.weights[:, None]
    products = (errors[:, :, None] * u.conj()[:, None]).reshape(len(s), -1)
    places, gains = [], []
    for reach in (2, 6, 20, 60):
        centres = np.arange(0, len(s), max(reach // 2, 1))
        around = centres[:, None] + np.arange(-4 * reach, 4 * reach + 1)
        is_line = (around >= 0) & (around < len(s))
        near = np.clip(around, 0, len(s) - 1)
        width = (s[near[:, 5 * reach]] - s[near[:, 3 * reach]]).imag / 2 + 1e-9
        poles = s[centres] - width
        kernel = is_line / (s[near] - poles[:, None])
        sums = (kernel.conj()[:, None] @ products[near]).reshape(len(centres), -1, u.shape[1])
        sizes = np.abs(kernel[:, None]) ** 2 @ (np.abs(u) ** 2)[near]
        places.append(poles)
        gains.append(np.sum(np.abs(sums) ** 2 / (sizes + 1e-300), axis=(1, 2)))
    poles, gain, chosen = np.concatenate(places), np.concatenate(gains), []
    for _ in range(pairs):
        chosen.append(poles[np.argmax(gain)])
        overlap = 4 * poles.real * chosen[-1].real / np.abs(poles + chosen[-1].conjugate()) ** 2
        gain = gain * (1 - overlap) ** 2
    return np.array(chosen)


def _relocated(fit: Regression) -> Form:
    """A step of Gustavsen and Semlyen's vector fitting: the zeros of a fitted common factor."""
    form = fit.form
    fractions = form.fractions(laplace(fit.lines))
    normal, right, _ = fit.reduced(-fit.lines.y[:, :, None] * fractions[:, None])
    weights, owners = _step(normal, right, 1e-12), form.owners
    a, second = np.diag(form.poles.real[owners]), np.flatnonzero(np.diff(owners) == 0) + 1
    a[second - 1, second] = form.poles.imag[owners[second]]
    a[second, second - 1] = -a[second - 1, second]
    b = np.full(len(a), 2.0)
    b[second] = 0
    zeros = np.linalg.eigvals(a - np.outer(b, weights)).astype(complex)
    return form._replace(poles=zeros[zeros.imag >= 0])


def _step(normal: Array, right: Array, damping: float) -> Array:
    size = np.sqrt(np.abs(np.diag(normal))) + 1e-100
    values, vectors = np.linalg.eigh(normal / np.outer(size, size))
    return np.asarray(vectors @ (vectors.T @ (right / size) / (np.abs(values) + damping)) / size)


def refined(form: Form, start: Candidate, iterations: int = _ITERATIONS) -> Candidate:
    """The method of Levenberg and Marquardt on the poles, with variable projection."""
    lines, noise = start.fit.lines, start.noise
    fit, damping = Regression(lines, form, noise), 1e-5
    for _ in range(iterations if len(form.poles) else 0):
        normal, right, _ = fit.reduced(fit.by_poles(lines))
        while damping < 1e3:
            step = _step(normal, right, damping)
            if 2 * step @ right < _CONVERGED:
                return judged(fit)
            tried = Regression(lines, fit.form.moved(step), noise)
            if tried.cost < fit.cost:
                break
            damping *= 30
        else:
            break
        gain, fit, damping = fit.cost - tried.cost, tried, damping / 10
        if gain < _CONVERGED:
            break
    return judged(fit)


def worth_of(fit: Regression, others_move: bool) -> Array:
    """Return the deviance that each pole gains by Wald's test, over its price."""
    owners, worth = fit.form.owners, []
    covariance = fit.solved(np.eye(len(fit.normal)))
    every = np.arange(len(covariance)).reshape(fit.coefficients.shape)
    places = every[:, : fit.residues[0].size].reshape(fit.residues.shape)
    if others_move:
        normal, _, yielding = fit.reduced(fit.by_poles(fit.lines))
    for pole in range(len(fit.form.poles)):
        own, rest = places[:, owners == pole].ravel(), owners != pole
        spread = covariance[np.ix_(own, own)]
        if others_move and rest.any():
            moves = yielding[np.ix_(own, rest)]
            size = np.sqrt(np.abs(np.diag(normal)))[rest] + 1e-100
            scaled = normal[np.ix_(rest, rest)] / np.outer(size, size)
            spread = spread + (moves / size) @ np.linalg.solve(
                scaled + 1e-9 * np.eye(len(size)), (moves / size).T
            )
        values = fit.coefficients.ravel()[own]
        worth.append(2 * values @ _step(spread, values, 1e-14) / price(fit, int(np.sum(~rest))))
    return np.array(worth)


def _pruned(start: Candidate) -> Candidate:
    best = refined(start.fit.form, start, 3)
    fit = Regression(best.fit.lines, best.fit.form, best.noise)
    while len(fit.form.poles) and (worth := worth_of(fit, others_move=False)).min() < 0.7:
        fit = Regression(fit.lines, fit.form.without(np.argmin(worth)), fit.noise)
    best = refined(fit.form, judged(fit))
    while len(best.fit.form.poles):
        worth = worth_of(best.fit, others_move=True)
        for pole in np.argsort(worth)[:3]:
            if worth[pole] > 5:
                return best
            tried = refined(best.fit.form.without(pole), best, 5)
            if tried.criterion < best.criterion:
                best = tried
                break
        else:
            return best
    return best


def _with_best_background(start: Candidate) -> Candidate:
    best = start
    if start.fit.lines.ends.size:
        form = best.fit.form
        other = refined(form._replace(has_transient=not form.has_transient), best, 3)
        best = min(best, other, key=_criterion)
    at = _DEGREES.index(best.fit.form.degree)
    for degrees in (_DEGREES[at + 1 :], _DEGREES[:at][::-1]):
        for degree in degrees:
            tried = refined(best.fit.form._replace(degree=degree), best, 3)
            if tried.criterion >= best.criterion or tried.fit.used > _MOST_USED:
                break
            best = tried
    return best
