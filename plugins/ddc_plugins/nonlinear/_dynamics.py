"""What one output's model does: where it rests, how it responds, and its local linear model."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc_plugins.nonlinear._structure import (
    BIAS,
    DAMPING,
    DEAD_TIME,
    GAIN,
    GRID,
    LAG,
    PAIR,
    SENSOR,
    ZERO,
    Kind,
    Profile,
    Structure,
)
from framework.arrays import Array

# A profile is cut off here, so that no trial of a search overflows.
_LARGEST_LOGARITHM = 8.0
# A log whose first reading is nearer than this to the model's rest is taken to start at rest.
_NEAR_REST = 0.05
_STEP = GRID[1] - GRID[0]


class Local(NamedTuple):
    """The numbers of the linear model near some points. The first axis runs over those."""

    gains: Array
    """Shaped (points, paths, inputs), as one input may change the gain of another's path."""
    slowing: Array
    """The factor on the time constants."""
    stretch: Array
    """The factor on the dead times."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A batch of models with one structure. ``values`` is shaped (models, parameters).

    They step ``pace`` times in each row of the fit. Methods that take points use the first model.
    """

    structure: Structure
    values: Array
    pace: float = 1.0

    @functools.cached_property
    def numbers(self) -> Array:
        """The parameters before the profiles, with times in steps and no logarithms."""
        numbers = self.values[:, : self.structure.basics].copy()
        paths = self.structure.paths(numbers)
        numbers[:, SENSOR] = self.pace * np.exp(numbers[:, SENSOR])
        paths[..., [LAG, PAIR, DAMPING]] = np.exp(paths[..., [LAG, PAIR, DAMPING]])
        paths[..., [LAG, PAIR, DEAD_TIME]] *= self.pace
        numbers[:, BIAS] *= self._per_step
        return numbers

    @functools.cached_property
    def slopes(self) -> Array:
        """Those of the curves between the grid's points, shaped (models, signals, intervals).

        The last curve leads from the output back to the sum of the paths.
        """
        structure, slopes = self.structure, []
        gains = structure.paths(self.values)[..., GAIN, np.newaxis]
        for j in range(structure.inputs + 1):
            profile = self._profile(Profile(Kind.SLOPE, j))
            profile = (profile[:, 1:] + profile[:, :-1]) / 2
            shape = np.exp(profile)
            shape /= shape.mean(axis=1, keepdims=True)
            if j < structure.inputs:
                shape = gains[:, j] + profile if structure.may_reverse else gains[:, j] * shape
                shape *= self._per_step
            slopes.append(shape)
        return np.stack(slopes, axis=1)

    @functools.cached_property
    def curves(self) -> Array:
        curves = np.pad(np.cumsum(self.slopes, axis=2) * _STEP, ((0, 0), (0, 0), (1, 0)))
        return np.asarray(curves - curves[..., -1:] / 2)

    @functools.cached_property
    def factors(self) -> dict[Profile, Array]:
        others = (each for each in self.structure.profiles if each.kind != Kind.SLOPE)
        return {each: np.exp(self._profile(each)) for each in others}

    def settled(self, x: Array) -> Array:
        """Return each path's output for constant inputs, shaped (models, points, paths)."""
        inputs = range(self.structure.inputs)
        paths = np.stack([_on_curve(self.curves[:, j], x[:, j]) for j in inputs], axis=-1)
        for (kind, signal), table in self.factors.items():
            if kind == Kind.GAIN:
                factor = _on_curve(table, x[:, signal].clip(-1, 1))[..., np.newaxis]
                paths = paths * np.where(np.equal(inputs, signal), 1.0, factor)
        return paths

    def rest(self, x: Array) -> Array:
        """Return the output at which a model that does not integrate rests for these inputs."""
        return self._output(0, self.settled(x)[0].sum(axis=1) + self.numbers[0, BIAS])

    def response(self, x: Array, z: Array) -> Array:
        """Return each model's output for these inputs. The measured ``z`` tells where it starts."""
        paths, start = self.settled(x[:1])[:, 0], np.full(len(self.values), z[0])
        if not self.structure.integrates:
            total = paths.sum(axis=1) + self.numbers[:, BIAS]
            rest = np.array([self._output(i, each) for i, each in enumerate(total)])
            start = rest + (start - rest) ** 3 / ((start - rest) ** 2 + _NEAR_REST**2)
            needed = _on_curve(self.curves[:, -1], start[:, np.newaxis])[:, 0]
            paths[:, self._strongest] += needed - total
        run = Run(self, self.numbers, paths, start, len(x))
        run.advance(x, z if self.structure.integrates else z[:0], 0, len(x) - 1)
        return run.z

    def held_at(self, x: Array, z: float, rows: int) -> "Run":
        """Return a run from rest at any point, under whatever constant load that takes."""
        paths, numbers = self.settled(x[np.newaxis])[:, 0], self.numbers.copy()
        needed = 0.0 if self.structure.integrates else _on_curve(self.curves[0, -1:], np.array([z]))
        numbers[:, BIAS] = np.ravel(needed) - paths.sum(axis=1)
        return Run(self, numbers, paths, np.array([z]), rows)

    def local(self, x: Array, z: Array) -> Local:
        inputs, signals = self.structure.inputs, np.column_stack([x, z])
        middles = GRID[:-1] + _STEP / 2
        slopes = np.transpose(
            list(map(np.interp, signals.T, [middles] * (inputs + 1), self.slopes[0]))
        )
        gains = slopes[:, :-1, np.newaxis] * np.eye(inputs)
        products, crossed = {kind: np.ones(len(x)) for kind in Kind}, np.zeros_like(gains)
        for (kind, signal), (table, *_) in self.factors.items():
            factor = np.interp(signals[:, signal], GRID, table)
            products[kind] = products[kind] * factor
            if kind == Kind.GAIN:
                others = np.arange(inputs) != signal
                gains[:, others] *= factor[:, np.newaxis, np.newaxis]
                growth = np.interp(x[:, signal], middles, np.diff(np.log(table)) / _STEP)
                crossed[:, :, signal] = self.settled(x)[0] * others * growth[:, np.newaxis]
        gains = (gains + crossed) / slopes[:, -1:, np.newaxis]
        return Local(gains, products[Kind.LAG], products[Kind.DEAD_TIME])

    def local_model(self, x: Array, z: float) -> tuple[Array, Array, Array]:
        """Return a, b and the delays of two columns of b for each input. The output is state 0.

        The states are in the output's units, so they mean the same at every point.
        """
        structure, numbers = self.structure, self.numbers[0]
        (gains,), (slowing,), (stretch,) = self.local(x[np.newaxis], np.array([z]))
        paths, each = structure.paths(numbers), 3 if structure.has_pair else 1
        order = 1 + structure.integrates + each * structure.inputs
        old = np.eye(order + 2 * structure.inputs)
        new = old[:order].copy()
        whole, part = np.divmod(paths[:, DEAD_TIME] * stretch, 1)
        late = (1 - part)[:, np.newaxis] * old[order::2] + part[:, np.newaxis] * old[order + 1 :: 2]
        start, end, mean = np.zeros((3, len(old)))
        for j, (path, acting) in enumerate(zip(paths, gains @ late, strict=True)):
            at, lag = 1 + structure.integrates + each * j, path[LAG] * slowing
            change = -math.expm1(-1 / lag) * (acting - old[at])
            new[at] += change
            before, after, between = old[at], new[at], acting - change * lag
            if structure.has_pair:
                h = 1 / (path[PAIR] * slowing)
                position, speed, loss = old[at + 1], old[at + 2], path[DAMPING] * h + h * h / 4
                new[at + 2] = (speed * (1 - loss) + h * (between - position)) / (1 + loss)
                new[at + 1] += h * (speed + new[at + 2]) / 2
                before, after = (
                    position + path[ZERO] * speed,
                    new[at + 1] + path[ZERO] * new[at + 2],
                )
                between = (before + after) / 2
            start, end, mean = start + before, end + after, mean + between
        if structure.integrates:
            new[1] += mean
            start, end = old[1], new[1]
        kept = math.exp(-1 / numbers[SENSOR])
        newest = 1 - numbers[SENSOR] * (1 - kept)
        new[0] = kept * old[0] + (1 - kept - newest) * start + newest * end
        return new[:, :order], new[:, order:], np.add.outer(whole, [0, 1]).ravel()

    @property
    def _per_step(self) -> float:
        return 1 / self.pace if self.structure.integrates else 1.0

    @property
    def _strongest(self) -> int:
        return int(np.ptp(self.curves[0, :-1], axis=1).argmax())

    def _profile(self, profile: Profile) -> Array:
        if profile not in self.structure.places:
            return np.zeros((len(self.values), len(GRID)))
        values = self.values[:, self.structure.places[profile]] @ profile.basis
        return np.asarray(values.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))

    def _output(self, model: int, total: Array) -> Array:
        curve, slopes = self.curves[model, -1], self.slopes[model, -1]
        below, above = np.minimum(total - curve[0], 0), np.maximum(total - curve[-1], 0)
        return np.asarray(np.interp(total, curve, GRID) + below / slopes[0] + above / slopes[-1])


class Run:
    """The state of a simulation, and its output ``z`` so far."""

    def __init__(
        self, dynamics: Dynamics, numbers: Array, paths: Array, start: Array, rows: int
    ) -> None:
        from ddc_plugins.nonlinear._kernel import advance

        structure, count = dynamics.structure, len(numbers)
        factors = np.zeros((count, len(dynamics.factors), len(GRID)))
        for i, each in enumerate(dynamics.factors.values()):
            factors[:, i] = each
        profiles = np.array(list(dynamics.factors), dtype=np.int64).reshape(-1, 2)
        flags = structure.integrates, structure.has_pair, structure.is_transport
        self._advance = functools.partial(
            advance, numbers, dynamics.curves, factors, profiles, flags
        )
        of_paths = (paths[:, :, np.newaxis] * [1.0, 1.0, 0.0]).reshape(count, -1)
        self._states = np.column_stack([start, start, of_paths])
        self._clocks, self.z = np.zeros((2, count, rows))
        self.z[:, 0] = start

    def advance(self, x: Array, measured: Array, first: int, last: int) -> None:
        if last >= self.z.shape[1]:
            self._clocks, self.z = (np.pad(e, ((0, 0), (0, last))) for e in (self._clocks, self.z))
        self._advance(x, measured, first, last, self._states, self._clocks, self.z)


def _on_curve(tables: Array, x: Array) -> Array:
    """Each table at x, continued in a straight line beyond the grid."""
    place = np.atleast_2d((x + 1) / _STEP)
    i, rows = place.clip(0, len(GRID) - 2).astype(int), np.arange(len(tables))[:, np.newaxis]
    return np.asarray(tables[rows, i] + (place - i) * (tables[rows, i + 1] - tables[rows, i]))
