"""What a fit finds in a log: modes with their uncertainty, and the evidence for them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc_plugins.model_based._measured.band import Hertz
from ddc_plugins.model_based._modes import Phasors, Pole
from framework.arrays import Array
from framework.identification import MeasuredResponse
from framework.reporting import STANDARD_ERRORS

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


class Curves(NamedTuple):
    """The outputs over time or frequency, with a column for each."""

    x: Array
    measured: Array
    unexplained: Array
    label: str


class Estimate(NamedTuple):
    kind: str
    """What the data are, such as "a ringdown"."""
    notes: list[str]
    modes: list[MeasuredMode]
    states: int
    is_noise_free: bool
    poles_by_order: dict[int, Phasors]
    """The upper poles in 1/s of fits with ever more states, each made on its own."""
    in_frequency: Curves
    in_time: Curves | None = None
    doubtful: Sequence[MeasuredMode] = ()
    """Further poles of the model, which may be no modes of the plant."""
    has_pattern: bool = False
    """Whether the errors around a mode are unlike noise."""
    noise_share: float = 1.0
    """The share of the outputs' changes that the inputs do not cause."""
    delay: float = 0.0
    """The dead time in seconds that was taken out before the fit."""
    band: Hertz | None = None
    """What the inputs excite, if there are any."""
    response: MeasuredResponse | None = None


def modes_with_margins(
    described: Callable[[Array], tuple[Phasors, Phasors]],
    parameters: Array,
    steps: Array,
    standard_errors: Callable[[Array], Array],
) -> list[MeasuredMode]:
    """``described`` leads from a model's parameters to its poles in 1/s and their shapes, as rows.

    It is differentiated with the ``steps``, and ``standard_errors`` is given the gradients as rows.
    """
    poles, shapes = described(parameters)
    if not len(poles):
        return []
    largest = np.arange(len(poles)), np.argmax(np.abs(shapes), axis=1)
    shapes = shapes / shapes[largest][:, np.newaxis]

    def quantities(parameters: Array) -> Array:
        """Return each mode's frequency and damping, and its shape along and across the estimate."""
        moved, changed = described(parameters)
        turned = changed / changed[largest][:, np.newaxis] * np.exp(-1j * np.angle(shapes))
        columns = [
            moved.imag / (2 * math.pi),
            -moved.real / np.abs(moved),
            turned.real,
            turned.imag,
        ]
        return np.column_stack(columns).ravel()

    at = quantities(parameters)
    gradients = np.column_stack(
        [(quantities(parameters + s) - at) / s.max() for s in np.diag(steps)]
    )
    margins = STANDARD_ERRORS * standard_errors(gradients)
    modes = []
    for pole, shape, row in zip(poles, shapes, margins.reshape(len(poles), -1), strict=True):
        along, across = np.split(row[2:], 2)
        degrees = np.minimum(np.degrees(across / np.maximum(np.abs(shape), 1e-300)), 180.0)
        modes.append(
            MeasuredMode(complex(pole), float(row[0]), float(row[1]), shape, along, degrees)
        )
    return modes
