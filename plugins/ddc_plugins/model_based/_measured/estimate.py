"""The oscillatory modes of a log, each with its uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import framework
from ddc_plugins.model_based._measured.fit import Fit, best_fit, standard_errors
from ddc_plugins.model_based._measured.harmonic import harmonics_in
from ddc_plugins.model_based._measured.preparation import Prepared, prepared
from ddc_plugins.model_based._measured.subspace import window_for
from ddc_plugins.model_based._modes import Phasors, Pole
from framework import Message, Setting
from framework.arrays import Array

# A 95 % confidence interval reaches this many standard errors to either side.
_STANDARD_ERRORS = 1.96
# A mode is determined if its intervals reach less far: as a share of its frequency, and in damping.
_WIDEST_FREQUENCY, _WIDEST_DAMPING = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class MeasuredMode(Pole):
    """Each margin is half of a 95 % confidence interval."""

    frequency_margin: float
    damping_margin: float
    shape: Phasors
    """For each output, relative to the one that swings furthest in its own unit."""
    magnitude_margins: Array
    degree_margins: Array

    @property
    def is_determined(self) -> bool:
        is_sharp = self.frequency_margin < _WIDEST_FREQUENCY * self.frequency
        return is_sharp and self.damping_margin < _WIDEST_DAMPING


class Estimate(NamedTuple):
    data: Prepared
    fit: Fit
    modes: list[MeasuredMode]
    """By rising frequency."""


def estimated(recordings: Sequence[framework.Recording], order: int | None = None) -> Estimate:
    data = prepared(recordings)
    window = window_for(data.stretches)
    fit = best_fit(data.stretches, window, order) if window else None
    if fit is None:
        raise framework.Error(
            "No model could be fitted to the log. Record for longer, or choose fewer signals."
            if not window or order is None
            else f"No model of the order {order} could be fitted. Choose another "
            + Message(Setting("task", "order"), ".")
        )
    model, pairs = fit.model, range(fit.model.pairs)

    def described(parameters: Array) -> tuple[Phasors, Phasors]:
        """Return the poles in the s plane, and the shapes as rows."""
        changed = model.with_parameters(parameters)
        real, imaginary = changed.poles[: 2 * model.pairs].reshape(-1, 2).T
        first, second = (data.to_outputs @ changed.c[:, i : 2 * model.pairs : 2] for i in (0, 1))
        shapes = first - 1j * np.sign(imaginary) * second
        return np.asarray(np.log(real + 1j * np.abs(imaginary)) / data.dt), shapes.T

    poles, shapes = described(model.parameters)
    largest = np.argmax(np.abs(shapes), axis=1)
    shapes = shapes / shapes[pairs, largest][:, np.newaxis]

    def quantities(parameters: Array) -> Array:
        """Return each mode's frequency and damping, and its shape along and across the estimate."""
        moved, changed = described(parameters)
        turned = changed / changed[pairs, largest][:, np.newaxis] * np.exp(-1j * np.angle(shapes))
        columns = [
            moved.imag / (2 * math.pi),
            -moved.real / np.abs(moved),
            turned.real,
            turned.imag,
        ]
        return np.column_stack(columns).ravel()

    if not model.pairs:
        return Estimate(data, fit, [])
    steps = 1e-7 * np.diag(np.maximum(np.abs(model.parameters), 1e-3 * np.abs(model.c).max()))
    at = quantities(model.parameters)
    gradients = np.column_stack([(quantities(model.parameters + s) - at) / s.max() for s in steps])
    margins = _STANDARD_ERRORS * standard_errors(fit, data.stretches, gradients)
    modes = []
    for pole, shape, row in zip(poles, shapes, margins.reshape(model.pairs, -1), strict=True):
        along, across = np.split(row[2:], 2)
        degrees = np.minimum(np.degrees(across / np.maximum(np.abs(shape), 1e-300)), 180.0)
        modes.append(
            MeasuredMode(complex(pole), float(row[0]), float(row[1]), shape, along, degrees)
        )
    harmonics = [modes[i] for i in harmonics_in(model, data)]
    notes = [
        f"The oscillation at {each.frequency:.3g} Hz follows the square of a slower swing. It "
        "is taken for a harmonic, which a nonlinear plant makes, and is not listed as a mode."
        for each in harmonics
    ]
    modes = [each for each in modes if each not in harmonics]
    modes.sort(key=lambda each: each.frequency)
    return Estimate(data._replace(notes=data.notes + notes), fit, modes)
