"""DeePC's optimisation over the recorded trajectories, in full or with g eliminated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from ddc_plugins.predictive._problem import Horizon, Problem, Symbols, tracking_error
from framework.arrays import Array

Regulariser: TypeAlias = Literal["two_norm", "projection", "one_norm"]

_SAVED = ("basis", "means", "centre", "scale", "rounding")


@dataclass(frozen=True, kw_only=True)
class Trajectories:
    """Every window of z = [y; u] that the data allow: centre + scale (means + basis g)."""

    basis: Array
    """The normalised Hankel matrix over the root of its width, or a smaller stand-in for it."""
    means: Array
    centre: Array
    scale: Array
    rounding: Array
    """Singular values of the basis below this fraction of the largest are rounding error."""

    def as_arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name).copy(order="K") for name in _SAVED}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        return cls(**{name: state[name] for name in _SAVED})


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    """The problem of DeePC for one set of trajectories."""

    data: Trajectories
    past: int
    future: int
    outputs: int
    regulariser: Regulariser
    lambda_g: float
    lambda_sigma: float
    modified: bool
    eliminate: bool

    @property
    def y_op(self) -> Array:
        return self.data.centre[: self.outputs]

    @property
    def u_op(self) -> Array:
        return self.data.centre[self.outputs :]

    def state(self) -> dict[str, Array]:
        return self.data.as_arrays()

    def expected_output(self, horizon: Horizon) -> Array:
        """By a regression on the history, with the ridge that the two weights imply."""
        data, size = self.data, horizon.history
        scale = np.tile(data.scale, self.past)
        left, values, right = np.linalg.svd(data.basis[:size], full_matrices=False)
        ridge = (data.rounding * values[0]) ** 2
        if self.regulariser != "projection":
            sizes = np.append(horizon.y_scale, horizon.u_scale) / data.scale
            ridge += self.lambda_g / self.lambda_sigma * sizes.min() ** 2
        latest = slice(size, size + self.outputs)
        weights = data.basis[latest] @ right.T * (values / (values**2 + ridge)) @ left.T
        offset = data.means[latest] - weights @ data.means[:size]
        normalised: Array = np.column_stack([weights / scale, offset])
        return data.scale[: self.outputs, np.newaxis] * normalised

    def problem(self, horizon: Horizon, latest_output: bool, bound_outputs: bool) -> Problem:
        position = np.arange(len(self.data.basis)).reshape(self.past + self.future, -1)
        planned = position[self.past :, self.outputs :].ravel()
        predicted = position[self.past :, : self.outputs].ravel()
        measured = np.arange(horizon.history + self.outputs * latest_output)
        is_output = measured % position.shape[1] < self.outputs
        slack = measured[is_output | self.modified]
        exact = np.setdiff1d(measured, slack)

        columns = self.data.basis.shape[1]
        # The paper's variables are g and sigma. Its modified form substitutes sigma at once.
        explicit = not (self.eliminate or self.modified)
        symbols = Symbols.of(horizon, columns + len(slack) * explicit)
        g, sigma = np.split(symbols.variables, [columns])
        scale = np.tile(self.data.scale, len(position))[:, np.newaxis]
        window = scale * (self.data.basis @ g + np.outer(self.data.means, symbols.one))
        unit = np.tile(np.append(horizon.y_scale, horizon.u_scale), len(position))[:, np.newaxis]
        mismatch = window[measured] - np.vstack([symbols.history, symbols.latest])[measured]
        zero = mismatch[exact] / scale[exact]
        if explicit:
            zero = np.vstack([zero, mismatch[slack] / scale[slack] - sigma])
            mismatch[slack] = scale[slack] * sigma

        u, y = window[planned], window[predicted]
        squared = [
            tracking_error(horizon, u, y, symbols.reference),
            np.sqrt(self.lambda_sigma) * mismatch[slack] / unit[slack],
        ]
        if self.regulariser == "two_norm":
            squared.append(np.sqrt(self.lambda_g) * g)
        elif self.regulariser == "projection":
            from scipy.linalg import null_space

            regressors = self.data.basis[np.append(measured, planned)]
            outside = null_space(regressors, rcond=float(self.data.rounding))
            squared.append(np.sqrt(self.lambda_g) * outside.T @ g)
        sparse = self.regulariser == "one_norm" and self.lambda_g > 0
        full = Problem(
            inputs=u,
            outputs=y,
            squared=np.vstack(squared),
            typical=np.ones(len(symbols.variables)),
            absolute=self.lambda_g * g if sparse else None,
            zero=zero if len(zero) else None,
        )
        return _eliminated(full, horizon, bound_outputs) if self.eliminate else full


def _eliminated(full: Problem, horizon: Horizon, bound_outputs: bool) -> Problem:
    """The same problem in the inputs alone, with the best g for each plan put in.

    Output bounds may call for another g than that. The directions of g that move the outputs are
    then kept as further variables, each with a cost of its own.
    """
    size, planned = full.variables, len(full.inputs)
    symbols = Symbols.of(horizon, planned)
    known = np.eye(planned + horizon.known)[planned:]

    # The equalities and the plan fix a part of g. What is left is g = fixed + free w.
    u_size = horizon.tiled(horizon.u_typical)[:, np.newaxis]
    rows = full.inputs / u_size
    values = symbols.variables / u_size
    if full.zero is not None:
        rows = np.vstack([rows, full.zero])
        values = np.pad(values, ((0, len(full.zero)), (0, 0)))
    rotation, triangle = np.linalg.qr(rows[:, :size].T, mode="complete")
    along, free = np.split(rotation, [len(rows)], axis=1)
    fixed = along @ np.linalg.solve(triangle[: len(rows)].T, values - rows[:, size:] @ known)

    def substituted(matrix: Array, g: Array) -> Array:
        return matrix[:, :size] @ g + matrix[:, size:] @ known

    left, gains, right = np.linalg.svd(full.squared[:, :size] @ free, full_matrices=False)
    kept = gains > 1e-14 * gains.max(initial=0)
    # A step of length one along these raises the cost by one.
    steps = free @ right[kept].T / gains[kept]
    best = fixed - steps @ (left[:, kept].T @ substituted(full.squared, fixed))
    squared, y = substituted(full.squared, best), substituted(full.outputs, best)
    if not bound_outputs:
        typical = horizon.tiled(horizon.u_typical)
        return Problem(inputs=symbols.variables, outputs=y, squared=squared, typical=typical)

    y_size = horizon.tiled(horizon.y_typical)[:, np.newaxis]
    directions, reach, _ = np.linalg.svd(
        full.outputs[:, :size] @ steps / y_size, full_matrices=False
    )
    moves = (y_size * directions * reach)[:, reach > 1e-12 * reach.max(initial=0)]
    extra = moves.shape[1]

    def widened(matrix: Array, columns: Array | float = 0.0) -> Array:
        return np.insert(matrix, [planned] * extra, columns, axis=1)

    return Problem(
        inputs=widened(symbols.variables),
        outputs=widened(y, moves),
        squared=np.vstack([widened(squared), np.eye(extra, y.shape[1] + extra, planned)]),
        typical=np.append(u_size, np.full(extra, np.sqrt(horizon.typical_cost))),
    )
