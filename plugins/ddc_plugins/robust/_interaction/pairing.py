"""Which input should control which output, by the relative gains."""

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ddc_plugins.robust._interaction.gains import (
    Complex,
    achievable_crossover,
    gains_at,
    growth_rate,
    rate_at_rest,
    relative_gains,
    scaled,
)
from framework import Error
from framework.arrays import Array
from framework.identification import Identification

# The cost of a pair whose gain changes its sign when the other loops close, and of a pairing that
# integral action makes unstable at any tuning. Each outweighs all that comes before it.
_REVERSED, _UNSTABLE = 1e3, 1e5
# Below this, a relative gain is as good as zero.
_NEGLIGIBLE = 1e-3
# So many pairings with the best single pairs are judged as a whole.
_CANDIDATES = 120


def ranked_pairings(found: Identification, most: int = 3) -> list[tuple[int, ...]]:
    """Return the best pairings first, each with the position of the input for every output.

    With spare inputs, a pairing leaves some out. Measured disturbances are never paired.
    """
    inputs, outputs = found.log.moved_inputs, found.model.outputs
    if inputs < outputs:
        raise Error(f"Each of the {outputs} outputs needs an input, but there are only {inputs}.")
    pairings = ranked_pairs(found, range(outputs), range(inputs), most)
    return [tuple(j for _, j in each) for each in pairings]


def ranked_pairs(
    found: Identification, outputs: Sequence[int], inputs: Sequence[int], most: int
) -> list[list[tuple[int, int]]]:
    """Return pairings of only these channels, each as the output and the input of its loops."""
    rates = [rate_at_rest(found), 1j * achievable_crossover(found)]
    both = gains_at(scaled(found, found.model), rates)[:, outputs][:, :, inputs]
    is_tall = len(outputs) > len(inputs)
    at_rest, at_crossover = both.swapaxes(1, 2) if is_tall else both
    signs_count = not growth_rate(found) and found.has_static_gain()
    return [
        sorted(
            (outputs[b], inputs[a]) if is_tall else (outputs[a], inputs[b])
            for a, b in enumerate(each)
        )
        for each in ranked(at_rest if signs_count else None, at_crossover, most)
    ]


def ranked(at_rest: Complex | None, at_crossover: Complex, most: int) -> list[tuple[int, ...]]:
    """Return the best choices of a column for each row of a plant's scaled gains.

    Relative gains near 1 are best, at both frequencies. The rules on signs at rest hold only for a
    plant that has a static gain and does not run away, so ``at_rest`` is None for any other.
    """
    gains = np.array([at_crossover] if at_rest is None else [at_crossover, at_rest.real])

    def cost(pairing: tuple[int, ...]) -> float:
        paired = gains[:, :, pairing]
        signs, sizes = np.linalg.slogdet(paired)
        # The size of the determinant favours inputs that are strong and unlike each other.
        total = np.trace(_costs_of_pairs(paired)) - sizes.clip(-_REVERSED).mean()
        niederlinski = signs[-1].real * np.prod(np.sign(paired[-1].diagonal().real))
        return float(total + _UNSTABLE * (at_rest is not None and niederlinski <= 0))

    candidates = itertools.islice(_assignments(_costs_of_pairs(gains)), max(_CANDIDATES, most))
    return sorted(candidates, key=cost)[:most]


def _costs_of_pairs(gains: Complex) -> Array:
    """``gains`` holds the matrix at the crossover, and perhaps that at rest."""
    relative = relative_gains(gains)
    distances = np.abs(np.log(np.where(np.abs(relative) > _NEGLIGIBLE, relative, _NEGLIGIBLE)))
    return np.asarray(distances.sum(axis=0) + _REVERSED * (relative[1:].real <= 0).sum(axis=0))


def _assignments(costs: Array) -> Iterator[tuple[int, ...]]:
    """Yield every choice of a different column for each row, the cheapest first (Murty, 1968)."""
    from scipy.optimize import linear_sum_assignment

    queue: list[tuple[float, tuple[int, ...], int, Array]] = []

    def offer(allowed: Array, fixed: int) -> None:
        try:
            rows, columns = linear_sum_assignment(allowed)
        except ValueError:  # No assignment is left in this part.
            return
        heapq.heappush(queue, (costs[rows, columns].sum(), tuple(columns.tolist()), fixed, allowed))

    offer(costs.copy(), 0)
    while queue:
        _, best, fixed, allowed = heapq.heappop(queue)
        yield best
        # The rest of this part falls into those that first differ from its best in each row.
        for row in range(fixed, len(best)):
            differing = allowed.copy()
            differing[row, best[row]] = np.inf
            offer(differing, row)
            allowed[row, np.arange(costs.shape[1]) != best[row]] = np.inf
