"""The subspace predictor of Favoreel, De Moor and Gevers (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from framework.identification import LinearPredictor, hankel_data, resolve_past


@dataclass(kw_only=True)
class SubspacePredictor(LinearPredictor):
    """One regression of all future outputs on the past data and the future inputs.

    With noise it is not causal, since an output may depend on later inputs, and on closed-loop
    data it is biased.
    """

    def learn(self, recordings: Sequence[framework.Recording]) -> framework.LinearPrediction:
        past = resolve_past(self.past, recordings, self.affine, self.future)
        data = hankel_data(recordings, past + self.future, self.affine, y_samples=past)
        future_y = data.position[past:, : data.outputs].ravel()
        others = np.setdiff1d(data.position, future_y)
        phi = np.zeros((len(future_y), data.position.size))
        phi[:, others], offset = data.regress(future_y, others)
        return data.multi_step_prediction(past, phi, offset)
