"""The subspace predictor of Favoreel, De Moor and Gevers (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.predictive._data import hankel_data
from ddc_plugins.predictive._predictor import LinearPredictor, chained, chosen


@dataclass(kw_only=True)
class SubspacePredictor(LinearPredictor):
    """One regression of all future outputs on the past data and the future inputs.

    With noise it is not causal, since an output may depend on later inputs, and on closed-loop
    data it is biased.
    """

    def _learn(self, recordings: Sequence[framework.Recording]) -> framework.LinearPrediction:
        past = chosen(self.past, self.future, self.affine, recordings)
        data = hankel_data(recordings, past + self.future, self.affine, y_samples=past)
        future_y = data.position[past:, : data.outputs].ravel()
        others = np.setdiff1d(data.position, future_y)
        phi = np.zeros((len(future_y), data.position.size))
        phi[:, others], offset = data.regress(future_y, others)
        return chained(data, past, phi, offset)
