"""How an input may act unlike its log: with backlash, a bent gain, or between slow renewals."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from framework.arrays import Array
from framework.identification._armax import ArmaxModel
from framework.identification._fitting.backlash import Backlash
from framework.identification._fitting.noise import NoisyRegression
from framework.identification._fitting.screened_log import Excerpt, ScreenedLog
from framework.identification._fitting.sensor_faults import slow_renewal
from framework.identification._models.comparison import Comparison, Scored
from framework.identification._models.first_order import FirstOrder
from framework.lti import DelayedModel

# With fewer values than this, an input is a test signal of steps.
_FEWEST_LEVELS = 12

Refits: TypeAlias = Callable[[Sequence[Callable[[Array], Array]]], list[NoisyRegression]]
"""Regresses each output on a model's responses to one input, after each of these changes of u."""


class Bend(NamedTuple):
    """A gain that changes steadily from the lowest input in the log to the highest."""

    input: int
    change: float
    """From the lowest input to the highest, the gain goes from 1 - change to 1 + change."""
    improvement: float


class FitsSmallModels(Protocol):
    """An identifier whose quick fits test any identification's inputs, and sum up its model."""

    def armax_models(self, segments: Sequence[Array], /) -> Sequence[ArmaxModel]:
        """Return the candidates of ``estimate_plant`` for columns u and y, the best first."""

    def nearest_lag(self, model: DelayedModel, dt: float, samples: int, /) -> FirstOrder | None:
        """Return the first-order model nearest to a single loop's from a log of this length."""

    def backlash_before(self, fits: Refits, j: int, spread: float, /) -> Backlash:
        """Return the backlash of input j that suits a given model best."""

    def bend_before(self, fits: Refits, values: Array, /) -> tuple[float, float]:
        """Return the change of an input's gain over these values, and what deviance it saves."""

    def backlash_in(self, excerpt: Excerpt, /) -> Backlash:
        """Return the backlash behind which a small model explains a single loop best."""

    def between_renewals(
        self, log: ScreenedLog, excerpt: Excerpt, renewals: Mapping[int, int], /
    ) -> ScreenedLog | None:
        """Return the log with these inputs in motion between their renewals, unless they are held.

        ``renewals`` has the rows from one to the next, by the position of each input.
        """


def input_renewals(log: ScreenedLog) -> dict[int, int]:
    """Return, by their positions, the inputs that change only every so many rows, and regularly."""
    u = np.vstack([each.u for each in log.recordings])
    periods = {j: slow_renewal(each, [0])[0] for j, each in enumerate(u.T)}
    return {j: n for j, n in periods.items() if n > 1 and len(np.unique(u[:, j])) >= _FEWEST_LEVELS}


def refits(comparison: Comparison, scored: Scored, j: int, raw: Sequence[Array]) -> Refits:
    """Return how well a model explains the data if one input is changed before it acts."""
    model = scored.estimate.model
    is_own, ones = 1.0 * (np.arange(model.inputs) == j), np.ones(model.outputs)
    path = model.scaled(is_own, ones)
    targets = comparison.excerpt.y - comparison.responses(model.scaled(1 - is_own, ones))

    def fits(changes: Sequence[Callable[[Array], Array]]) -> list[NoisyRegression]:
        responses = np.array([comparison.responses(path, list(map(each, raw))) for each in changes])
        return [
            NoisyRegression(error.rows, target, responses[:, i], modes, error.noise)
            for i, (target, error, modes) in enumerate(
                zip(targets, scored.errors, scored.modes, strict=True)
            )
        ]

    return fits
