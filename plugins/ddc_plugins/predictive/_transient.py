"""The transient predictor of Moffat, Dörfler and Chiuso (CDC 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from framework.identification import LinearPredictor, hankel_data, resolve_past


@dataclass(kw_only=True)
class TransientPredictor(LinearPredictor):
    """A causal multi-step predictor, with an ARX model of its own for each future step.

    Step j is the least-squares fit of y(k+j) on the ``past + j`` samples of y and u before it. All
    steps are fitted on the same Hankel matrix. Where the data leave coefficients undetermined, as
    noise-free data do, the smallest are taken.
    """

    def learn(self, recordings: Sequence[framework.Recording]) -> framework.LinearPrediction:
        from scipy.linalg import solve_triangular

        past = resolve_past(self.past, recordings, self.affine, self.future)
        data = hankel_data(recordings, past + self.future, self.affine)
        factor, future_y = data.factor, data.position[past:, : data.outputs]
        # No leading block is worse conditioned than the largest one.
        last = future_y[-1, 0]
        full_rank = np.linalg.cond(factor[:last, :last]) * data.rounding < 1
        phi = np.zeros((future_y.size, len(factor)))
        for rows, targets in zip(np.split(phi, self.future), future_y, strict=True):
            start = targets[0]
            earlier, target = factor[:start, :start], factor[:start, targets]
            # Without full rank, back-substitution would return huge gains in silence.
            solve = solve_triangular if full_rank else data.least_squares
            rows[:, :start] = solve(earlier, target).T
        return data.multi_step_prediction(
            past, phi, data.means[future_y.ravel()] - phi @ data.means
        )
