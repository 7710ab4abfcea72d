"""Partial fractions with given poles, fitted to spectral lines by generalised least squares.

Frequencies and poles are in units of the highest line's. A pair of poles is given by its upper one.
"""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.model_based._measured.spectral.lines import Lines
from ddc_plugins.model_based._modes import Phasors
from framework.arrays import Array

# The size of the noise is a mean over so many lines, or over this share of all if that is more.
_WINDOW, _WINDOW_SHARE = 15, 0.01
# The part of it that follows the response is tried at these sizes, beside the rest at a usual line.
_FOLLOWING = (0.0, 0.003, 0.03, 0.3, 3.0, 100.0)
# Its correlation between outputs is taken in at most so many cells, of so many lines an output.
_MOST_CELLS, _CELL = 24, 12
# Errors under this share of the outputs are lost in the rounding of the normal equations.
_ROUNDING, _RIDGE = 1e-4, 1e-13
_MOST_LEVERAGE = 0.9


class Noise(NamedTuple):
    """A line's errors e are white as weight * whitening @ e, with the whitening of its cell."""

    weights: Array
    cells: Sequence[slice]
    whitenings: Phasors
    window: int

    @classmethod
    def of(cls, errors: Phasors, y: Phasors, gain: Array) -> "Noise":
        """``gain`` is the size of the response at each line and output.

        Distortion and unmeasured forces peak where it does, more sharply than a mean over lines.
        """
        lines, outputs = errors.shape
        window = max(_WINDOW, int(_WINDOW_SHARE * lines)) | 1
        power = np.abs(errors) ** 2 + (_ROUNDING * np.abs(y)) ** 2 + 1e-100
        usual = np.median(power, axis=0)
        level, peaks = (np.mean(each / usual, axis=1) for each in (power, gain**2))
        shapes = [1 + share * peaks / (np.median(peaks) + 1e-100) for share in _FOLLOWING]
        variances = [shape * smoothed(level / shape, window) for shape in shapes]
        weights = min(variances, key=lambda each: np.sum(np.log(each) + level / each)) ** -0.5
        count = int(np.clip(lines // (_CELL * outputs), 1, _MOST_CELLS)) if outputs > 1 else 1
        cells = [
            slice(*ends)
            for ends in itertools.pairwise(np.linspace(0, lines, count + 1).astype(int))
        ]
        whitenings = []
        for cell in cells:
            e, own = errors[cell] * weights[cell, None], weights[cell] ** 2 @ power[cell]
            # Few lines overstate a correlation.
            covariance = (1 - outputs / (len(e) + outputs)) * (e.T @ e.conj())
            np.fill_diagonal(covariance, own)
            whitenings.append(np.linalg.inv(np.linalg.cholesky(covariance / len(e))))
        return cls(weights, cells, np.array(whitenings, complex), window)

    @property
    def deviance(self) -> float:
        """Twice the negative log-likelihood of the errors that it was estimated from."""
        sizes = [cell.stop - cell.start for cell in self.cells]
        of_cells = sizes @ np.linalg.slogdet(self.whitenings)[1]
        return -4 * float(of_cells + self.whitenings.shape[1] * np.log(self.weights).sum())

    def whitened(self, errors: Phasors, adjoint: bool = False) -> Phasors:
        """``errors`` are shaped (lines, outputs, any)."""
        matrices = self.whitenings.conj().transpose(0, 2, 1) if adjoint else self.whitenings
        parts = [each @ errors[cell] for cell, each in zip(self.cells, matrices, strict=True)]
        return np.asarray(np.concatenate(parts) * self.weights[:, None, None])


class Form(NamedTuple):
    """The terms of a model, whose coefficients enter linearly."""

    poles: Phasors
    degree: int
    """Of the polynomial that stands for the modes above the band, for feedthrough and for delay.
    The terms 1/s and 1/s² stand for those below it, and for a rigid body."""
    has_transient: bool

    @property
    def owners(self) -> NDArray[np.intp]:
        """The pole of each real fraction. A pair has two."""
        return np.repeat(np.arange(len(self.poles)), 1 + (self.poles.imag > 0))

    def fractions(self, s: Phasors, power: int = 1) -> Phasors:
        """Their weights are the real and the imaginary part of the residue at the upper pole."""
        upper, lower = (1 / (s[:, None] - each) for each in (self.poles, self.poles.conj()))
        if power == 2:
            upper, lower = upper * upper, lower * lower
        both = np.stack([upper + lower, 1j * (upper - lower)], axis=2)
        return both[:, np.column_stack([np.isfinite(self.poles), self.poles.imag > 0])]

    def background(self, s: Phasors) -> Phasors:
        chebyshev = np.polynomial.chebyshev.chebvander(s.imag, self.degree)
        return np.column_stack(
            [chebyshev * 1j ** (np.arange(self.degree + 1) % 2), 1 / s, 1 / s**2]
        )

    def without(self, poles: Any) -> "Form":
        return self._replace(poles=np.delete(self.poles, poles))

    def moved(self, step: Array) -> "Form":
        """``step`` has the real and then the imaginary part for each pair."""
        poles, owners = self.poles.copy(), self.owners
        np.add.at(poles, owners, np.where(np.diff(owners, prepend=-1) == 0, 1j, 1) * step)
        return self._replace(poles=poles.real + 1j * np.abs(poles.imag))

    def regressors(self, lines: Lines) -> Phasors:
        """First each fraction with each cause, and then the background with each."""
        s = laplace(lines)
        smooth = self.background(s)
        ends = smooth[:, :-1] if self.has_transient else smooth[:, :1]
        products = [(self.fractions(s), self.causes(lines)), (smooth, lines.u), (ends, lines.ends)]
        return np.hstack([(a[:, :, None] * b[:, None]).reshape(len(s), -1) for a, b in products])

    def causes(self, lines: Lines) -> Phasors:
        return np.hstack([lines.u, lines.ends]) if self.has_transient else lines.u


class Regression:
    """The best coefficients of a form, for a given noise."""

    def __init__(self, lines: Lines, form: Form, noise: Noise) -> None:
        from scipy.linalg import cho_factor

        self.lines, self.form, self.noise = lines, form, noise
        self.regressors = form.regressors(lines)
        self.normal = normal_matrix(self.regressors, self.regressors, noise)
        ridge = np.diag(_RIDGE * len(self.normal) * np.diag(self.normal) + 1e-200)
        self._factor = cho_factor(self.normal + ridge, check_finite=False)
        self.coefficients, self.errors = (
            np.zeros((lines.y.shape[1], self.regressors.shape[1])),
            lines.y,
        )
        # The second pass takes out what rounding and the ridge left.
        for _ in range(2):
            change = self.solved(correlated(self.regressors, self.errors[..., None], noise))
            self.coefficients = self.coefficients + change.reshape(self.coefficients.shape)
            self.errors = lines.y - self.regressors @ self.coefficients.T
        self.cost = 2 * float(np.sum(np.abs(noise.whitened(self.errors[..., None])) ** 2))

    def solved(self, right: Array) -> Array:
        from scipy.linalg import cho_solve

        return np.asarray(cho_solve(self._factor, right, check_finite=False))

    def moved(self, step: Array) -> "Regression":
        """Return the model with other coefficients and poles, which are no longer the best."""
        other, (linear, poles) = copy.copy(self), np.split(step, [self.coefficients.size])
        other.form = self.form.moved(poles)
        other.coefficients = self.coefficients + linear.reshape(self.coefficients.shape)
        other.regressors = other.form.regressors(self.lines)
        other.errors = self.lines.y - other.regressors @ other.coefficients.T
        return other

    @property
    def used(self) -> float:
        """The share of the data's degrees of freedom that the fit takes."""
        return min((self.coefficients.size + len(self.form.owners)) / (2 * self.errors.size), 0.9)

    @property
    def restored(self) -> Phasors:
        """The errors at the size of the noise, which a fit absorbs where it has few lines."""
        weighted = self.regressors * self.noise.weights[:, None]
        rows = np.vstack([weighted.real, weighted.imag])
        rows /= np.linalg.norm(rows, axis=0) + 1e-100
        gram = rows.T @ rows + 1e-10 * np.eye(rows.shape[1])
        shares = np.sum((rows @ np.linalg.inv(np.linalg.cholesky(gram)).T) ** 2, axis=1)
        leverage = shares.reshape(2, -1).mean(axis=0) * (
            1 + len(self.form.owners) / self.coefficients.size
        )
        return np.asarray(self.errors / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None])

    @property
    def residues(self) -> Array:
        """The weights of the fractions, shaped (outputs, fractions, causes)."""
        shape = len(self.coefficients), len(self.form.owners), self.form.causes(self.lines).shape[1]
        return self.coefficients[:, : shape[1] * shape[2]].reshape(shape)

    @property
    def gain(self) -> Array:
        """The size of each output at each line, if the inputs had their usual size there."""
        lines, total = self.lines, np.zeros(self.errors.shape)
        smooth = self.coefficients[:, self.residues[0].size :]
        s, inputs = laplace(lines), lines.u.shape[1]
        fractions, background = self.form.fractions(s), self.form.background(s)
        for i, u in enumerate(lines.u.T):
            response = fractions @ self.residues[..., i].T
            response += background @ smooth[:, i : inputs * background.shape[1] : inputs].T
            total += np.abs(response) ** 2 * smoothed(np.abs(u) ** 2, _WINDOW)[:, None]
        return np.sqrt(total)

    def by_poles(self, lines: Lines) -> Phasors:
        """Return how the outputs move with the poles' real and imaginary parts, in this order."""
        squares, owners = self.form.fractions(laplace(lines), 2), self.form.owners
        causes = self.form.causes(lines)
        drive = np.tensordot(causes, self.residues, (1, 2))
        slopes, second = drive * squares[:, None], np.flatnonzero(np.diff(owners) == 0) + 1
        first = second - 1
        slopes[..., first] += slopes[..., second]
        slopes[..., second] = (
            drive[..., first] * squares[:, None, second]
            - drive[..., second] * squares[:, None, first]
        )
        return np.asarray(slopes)

    def reduced(self, columns: Phasors) -> tuple[Array, Array, Array]:
        """Return the normal equations of further terms, with the coefficients eliminated.

        ``columns`` are shaped (lines, outputs, terms). The third result says how the coefficients
        give way to each.
        """
        white = self.noise.whitened(np.concatenate([columns, self.errors[..., None]], axis=2))
        white = white.reshape(-1, white.shape[2])
        own = (white.conj().T @ white).real
        mixed = correlated(self.regressors, columns, self.noise)
        yielding = self.solved(mixed)
        return own[:-1, :-1] - mixed.T @ yielding, own[:-1, -1], yielding


def laplace(lines: Lines) -> Phasors:
    return np.asarray(1j * lines.hertz / lines.hertz[-1])


def smoothed(power: Array, window: int) -> Array:
    # A running sum would lose the small values that follow large ones.
    padded = np.pad(power, window // 2, "symmetric")
    return np.convolve(padded, np.full(window, 1 / window), "valid") + 1e-200


def normal_matrix(left: Phasors, right: Phasors, noise: Noise) -> Array:
    """The coefficients are counted output by output."""
    weighted = left.conj().T * noise.weights**2
    grams = np.array([weighted[:, cell] @ right[cell] for cell in noise.cells])
    precisions = noise.whitenings.conj().transpose(0, 2, 1) @ noise.whitenings
    blocks = np.tensordot(precisions, grams, (0, 0)).real.transpose(0, 2, 1, 3)
    return np.asarray(blocks.reshape(len(blocks) * left.shape[1], -1))


def correlated(regressors: Phasors, columns: Phasors, noise: Noise) -> Array:
    """Return the weighted product of each coefficient's regressor with each column."""
    weighted = noise.whitened(noise.whitened(columns), adjoint=True)
    products = np.tensordot(regressors.conj(), weighted, (0, 0)).real.transpose(1, 0, 2)
    return np.asarray(products.reshape(regressors.shape[1] * columns.shape[1], -1))
