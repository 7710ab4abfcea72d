"""DeePC's optimisation over the recorded trajectories, in full or with g eliminated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from framework.arrays import Array
from framework.mpc import CostSpec, Problem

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

    def one_step_model(self, spec: CostSpec) -> Array:
        """Regress y(k) on the history, with the ridge that the two weights imply."""
        data, size = self.data, self.past * spec.layout.channels
        scale = np.tile(data.scale, self.past)
        left, values, right = np.linalg.svd(data.basis[:size], full_matrices=False)
        ridge = (data.rounding * values[0]) ** 2
        if self.regulariser != "projection":
            sizes = np.append(spec.y_scale, spec.u_scale) / data.scale
            ridge += self.lambda_g / self.lambda_sigma * sizes.min() ** 2
        latest = slice(size, size + self.outputs)
        weights = data.basis[latest] @ right.T * (values / (values**2 + ridge)) @ left.T
        offset = data.means[latest] - weights @ data.means[:size]
        normalised: Array = np.column_stack([weights / scale, offset])
        return data.scale[: self.outputs, np.newaxis] * normalised

    def problem(self, spec: CostSpec) -> Problem:
        position = np.arange(len(self.data.basis)).reshape(self.past + self.future, -1)
        planned = position[self.past :, self.outputs :].ravel()
        predicted = position[self.past :, : self.outputs].ravel()
        measured = np.arange(position[: self.past].size + self.outputs * spec.latest_output)
        is_output = measured % position.shape[1] < self.outputs
        slack = measured[is_output | self.modified]
        exact = np.setdiff1d(measured, slack)

        columns = self.data.basis.shape[1]
        # The paper's variables are g and sigma. Its modified form substitutes sigma at once.
        explicit = not (self.eliminate or self.modified)
        variables, known = spec.layout.selectors(columns + len(slack) * explicit)
        g, sigma = np.split(variables, [columns])
        scale = np.tile(self.data.scale, len(position))[:, np.newaxis]
        window = scale * (self.data.basis @ g + np.outer(self.data.means, known.one))
        unit = np.tile(np.append(spec.y_scale, spec.u_scale), len(position))[:, np.newaxis]
        mismatch = window[measured] - np.vstack([known.history, known.latest])[measured]
        zero = mismatch[exact] / scale[exact]
        if explicit:
            zero = np.vstack([zero, mismatch[slack] / scale[slack] - sigma])
            mismatch[slack] = scale[slack] * sigma

        u, y = window[planned], window[predicted]
        squared = [np.sqrt(self.lambda_sigma) * mismatch[slack] / unit[slack]]
        if self.regulariser == "two_norm":
            squared.append(np.sqrt(self.lambda_g) * g)
        elif self.regulariser == "projection":
            from scipy.linalg import null_space

            regressors = self.data.basis[np.append(measured, planned)]
            outside = null_space(regressors, rcond=float(self.data.rounding))
            squared.append(np.sqrt(self.lambda_g) * outside.T @ g)
        sparse = self.regulariser == "one_norm" and self.lambda_g > 0
        return Problem(
            inputs=u,
            outputs=y,
            squared=np.vstack(squared),
            typical=np.ones(len(variables)),
            absolute=self.lambda_g * g if sparse else None,
            equalities=zero if len(zero) else None,
            condense=self.eliminate,
        )
