"""The data-based representation of a second-order Volterra system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.volterra._data import VolterraData
from ddc_plugins.volterra._excitation import ExcitationCheck, check_excitation, require_excitation
from ddc_plugins.volterra._kernels import Kernels, output
from ddc_plugins.volterra._learning import Learner, Model
from ddc_plugins.volterra._regression import penalised, pooled, ridge_penalties, weights_of
from framework.arrays import Array, as_signal
from framework.hankel import windows


@dataclass(kw_only=True)
class VolterraPredictor(Learner):
    """Predicts one output from the recent values of one input and their products.

    [P1, P2] = Y pinv([M; M2]), where M and M2 are the Hankel matrices of the inputs and of their
    products. See section III of Rueda-Escobedo and Schiffer, "Data-Driven Internal Model Control
    of Second-Order Discrete Volterra Systems".
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._model: Model | None = None

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        data = VolterraData(recording, self.affine, self.u_op)
        self._model, self._inputs = self._learn(data)
        self._data = data
        return self

    @property
    def kernels(self) -> Kernels:
        """P1 as ``linear`` and P2 as ``quadratic`` (corollary 2)."""
        return self._fitted().kernels

    @property
    def past(self) -> int:
        """The rows of history that ``predict`` needs: memory + 1."""
        return self.kernels.memory + 1

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        """y(k), y(k+1), ..., one row for each row of ``u_future`` (corollary 1).

        ``u_past`` has ``past`` rows or more that end at k-1, and ``u_future`` starts at k. The
        model has no state but its inputs, so ``y_past`` is checked and not used.
        """
        as_signal(y_past, "y_past", 1)
        rows = windows(self._acting(u_past, u_future), self.past)[:, ::-1]
        return output(self.kernels, rows)[:, np.newaxis]

    def trajectory(self, u_past: ArrayLike, u_future: ArrayLike) -> Array:
        """What ``predict`` gives, as one combination of recorded trajectories (theorem 1).

        The data must be persistently exciting to a depth of all the rows of ``u_future``. The two
        agree on noise-free data from a second-order system; otherwise ``predict`` is more accurate.
        """
        acting, data, memory = self._acting(u_past, u_future), self._data, self.kernels.memory
        terms = data.terms(memory, depth=len(acting) - memory)
        factor = pooled(data.folds(terms))
        require_excitation(data, factor, terms, "Or ask for fewer samples at once.")
        penalties = ridge_penalties(terms, self.ridge, data.count(memory, terms.depth))
        weights = weights_of(penalised(factor, penalties), len(terms), terms.depth)
        return data.y_centre + (terms.of(acting[::-1].T / data.u_scale) @ weights).T

    def linear_inverse(self) -> Array:
        """The weights that give u(k) from [y1, u(k-1), ..., u(k - memory)] (lemma 1).

        y1 is the linear part of y(k+1), and the inputs are deviations from ``u_op``. Run as a
        recursion, this is stable only if the linear part is minimum phase.
        """
        model = self._fitted()
        linear = model.kernels.linear
        if abs(linear[0]) <= model.negligible()[0]:
            raise framework.Error(
                "The linear part has no inverse: u(k) does not show in y(k+1), so it has a delay."
            )
        known = np.column_stack([self._inputs @ linear, self._inputs[:, 1:]])
        sizes = np.linalg.norm(known, axis=0)
        weights: Array = np.linalg.lstsq(known / sizes, self._inputs[:, 0])[0] / sizes
        return weights

    def excitation(
        self, recording: framework.Recording | Sequence[framework.Recording], depth: int = 1
    ) -> ExcitationCheck:
        """The rank that these data reach for trajectories of ``depth`` samples, and that needed.

        ``fit`` needs a depth of 1. This may be called before it, if ``memory`` is a number.
        """
        if not isinstance(depth, int | np.integer) or depth < 1:
            raise framework.Error(f"depth must be a whole number, 1 or more, but is {depth!r}.")
        if self.memory == "auto" and self._model is None:
            raise framework.Error("The rank depends on the memory. Set memory, or call fit first.")
        data = VolterraData(recording, self.affine, self.u_op)
        terms = data.terms(self.kernels.memory if self.memory == "auto" else self.memory, depth)
        return check_excitation(pooled(data.folds(terms)), terms)

    def _acting(self, u_past: ArrayLike, u_future: ArrayLike) -> Array:
        """The deviations of the inputs that act on the predicted outputs, oldest first."""
        before, after = as_signal(u_past, "u_past", 1), as_signal(u_future, "u_future", 1)
        if len(before) < self.past:
            raise framework.Error(
                f"u_past must have memory + 1 = {self.past} rows or more, but has {len(before)}."
            )
        return np.vstack([before[-self.past :], after[:-1]]) - self.kernels.u_op

    def _fitted(self) -> Model:
        if self._model is None:
            raise framework.Error("The predictor has learned nothing yet. Call its fit first.")
        return self._model
