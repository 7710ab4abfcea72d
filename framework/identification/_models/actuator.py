"""How an input may act unlike its log: with backlash, a bent gain, or between slow renewals."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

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

# An explanation must lower the deviance by this much, which chance does not.
SIGNIFICANT = 25.0
_STRONGEST_BEND = 0.8
# The half widths of backlash that are tried, in standard deviations of the input.
_WIDTHS = np.geomspace(0.03, 0.9, 8)
# With fewer values than this, an input is a test signal of steps.
_FEWEST_LEVELS = 12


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


class InputTest:
    """How well a model explains the data if one input is changed before it acts."""

    def __init__(
        self, comparison: Comparison, scored: Scored, j: int, raw: Sequence[Array]
    ) -> None:
        self._comparison, self._scored, self._j, self._raw = comparison, scored, j, raw
        model = scored.estimate.model
        is_own, ones = 1.0 * (np.arange(model.inputs) == j), np.ones(model.outputs)
        self._path = model.scaled(is_own, ones)
        self._targets = comparison.excerpt.y - comparison.responses(model.scaled(1 - is_own, ones))
        self._linear = _deviance(self._fits(lambda u: u))

    def backlash(self) -> Backlash:
        from scipy.optimize import minimize_scalar

        def tried(width: float, start: float) -> Backlash:
            play = Backlash(
                self._j, float(width * self._comparison.excerpt.u_scale[self._j]), start
            )
            return play._replace(improvement=self._linear - _deviance(self._fits(play.applied)))

        width = max(_WIDTHS, key=lambda each: tried(each, 0.0).improvement)
        if (best := tried(width, 0.0)).improvement < SIGNIFICANT / 2:
            return best
        widths = {
            start: minimize_scalar(
                lambda each, start=start: -tried(each, start).improvement,
                bounds=(width / 2.5, 2.5 * width),
                options={"xatol": 0.01 * width},
            ).x
            for start in (-1.0, 0.0, 1.0)
        }
        return max(
            (tried(float(each), start) for start, each in widths.items()),
            key=lambda each: each.improvement,
        )

    def bend(self) -> Bend:
        values = np.concatenate([each[:, self._j] for each in self._raw])
        middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
        # An input with two levels cannot show a bend.
        if not np.any(np.abs(values - middle) < 0.8 * half):
            return Bend(self._j, 0.0, 0.0)
        fits = self._fits(lambda u: u, lambda u: (u - middle) ** 2 / (2 * half))
        linear, square = min(
            fits, key=lambda each: each.inverse_information[0, 0] * each.variance
        ).gains
        return Bend(
            self._j,
            float(np.clip(square / (linear or 1.0), -_STRONGEST_BEND, _STRONGEST_BEND)),
            self._linear - _deviance(fits),
        )

    def _fits(self, *changes: Callable[[Array], Array]) -> list[NoisyRegression]:
        responses = np.array(
            [self._comparison.responses(self._path, list(map(each, self._raw))) for each in changes]
        )
        return [
            NoisyRegression(error.rows, target, responses[:, i], modes, error.noise)
            for i, (target, error, modes) in enumerate(
                zip(self._targets, self._scored.errors, self._scored.modes, strict=True)
            )
        ]


def _deviance(fits: Sequence[NoisyRegression]) -> float:
    return sum(each.deviance for each in fits)
