"""What the models of a log say of the interaction between its loops."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddc_plugins.robust._interaction import gains
from ddc_plugins.robust._interaction.gains import Complex
from ddc_plugins.robust._interaction.pairing import ranked_pairs
from ddc_plugins.robust._interaction.zeros import Zero, slowest_zero
from framework.arrays import Array
from framework.identification import Identification
from framework.lti import DelayedModel

_MODELS = 50
# The condition number that stands for a singular matrix.
_SINGULAR = 1e12
# A zero in the right half-plane keeps the crossover below this share of its rate. One that is
# this many times faster than the crossover costs only a few degrees of phase.
OF_ZERO, _HARMLESS = 0.5, 20.0


class Direction(NamedTuple):
    """A combination of the inputs, and the plant's gain for it at rest."""

    inputs: Array
    """In the units of the log, and together as large as one standard deviation."""
    gains: Array
    """On each model, from and to standard deviations. It is positive on the best."""


class Coupling:
    """Matrices are stacked, with the best model's first, and in standard deviations of the log."""

    def __init__(self, found: Identification) -> None:
        self.found = found

    @functools.cached_property
    def _models(self) -> list[DelayedModel]:
        models = [self.found.model, *self.found.plausible_models(_MODELS)]
        return [gains.scaled(self.found, each) for each in models]

    def at(self, rate: complex) -> Complex:
        """Return the gains at this value of s, in radians per sample."""
        return np.concatenate([gains.gains_at(each, rate) for each in self._models])

    @functools.cached_property
    def at_rest(self) -> Complex:
        return self.at(gains.rate_at_rest(self.found))

    @functools.cached_property
    def at_crossover(self) -> Complex:
        return self.at(1j * self.crossover)

    @functools.cached_property
    def has_static_gain(self) -> bool:
        """Whether the gains at rest mean anything. Those of a mere resonance are noise."""
        return self.found.has_static_gain()

    @functools.cached_property
    def zero(self) -> Zero | None:
        """The slowest transmission zero in the right half-plane, between the paired channels."""
        slowest = max(gains.rate_at_rest(self.found), 1 / gains.log_length(self.found))
        fastest = _HARMLESS * gains.achievable_crossover(self.found)
        rows, columns = (sorted(each) for each in zip(*self.pairs, strict=True))
        best, *others = (gains.part_of(each, rows, columns) for each in self._models)
        return slowest_zero(best, others, slowest, fastest)

    @functools.cached_property
    def crossover(self) -> float:
        """The frequency that all loops together can reach, in radians per sample."""
        limit = OF_ZERO * abs(self.zero.rate) if self.zero else np.inf
        return min(gains.achievable_crossover(self.found), limit)

    @functools.cached_property
    def relative_gains(self) -> dict[str, Array]:
        """By where they hold: with their signs "at_rest", and in magnitude "at_crossover"."""
        arrays = {where: gains.relative_gains(each) for where, each in self._matrices.items()}
        return {k: each.real if k == "at_rest" else np.abs(each) for k, each in arrays.items()}

    def relative_gains_of(self, outputs: Sequence[int], inputs: Sequence[int]) -> Array:
        """Return those at rest of the part of the plant that has these channels."""
        return gains.relative_gains(self.at_rest[:, outputs][:, :, inputs]).real

    @functools.cached_property
    def condition_numbers(self) -> dict[str, Array]:
        return {
            where: np.linalg.cond(each).clip(max=_SINGULAR)
            for where, each in self._matrices.items()
        }

    @property
    def _matrices(self) -> dict[str, Complex]:
        at_rest = {"at_rest": self.at_rest} if self.has_static_gain else {}
        return at_rest | {"at_crossover": self.at_crossover}

    @functools.cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The output and the input of each recommended loop."""
        outputs, inputs = self.at_rest.shape[1:]
        return ranked_pairs(self.found, range(outputs), range(inputs), 1)[0]

    @functools.cached_property
    def directions(self) -> list[Direction]:
        """The singular directions at rest, from the strongest to the weakest."""
        left, _, right = np.linalg.svd(self.at_rest[0].real, full_matrices=False)
        spread = self.found.log.spreads[0][: right.shape[1]]
        return [
            Direction(v * spread * np.sign(v[np.abs(v).argmax()]), u @ self.at_rest.real @ v)
            for u, v in zip(left.T, right, strict=True)
        ]


def interval(values: Array) -> Array:
    """Return the ends between which 95 % of the plausible models lie. The best comes first."""
    low, high = np.quantile(values[1:], [0.025, 0.975], axis=0)
    return np.array([np.minimum(low, values[0]), np.maximum(high, values[0])])
