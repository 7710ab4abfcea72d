"""The single ARX, or fixed-length, predictor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.predictive._data import hankel_data
from ddc_plugins.predictive._predictor import LinearPredictor, chained


@dataclass(kw_only=True)
class ARXPredictor(LinearPredictor):
    """One ARX model of order `past`, repeated along the horizon.

    The model is the least-squares fit of y(k) on the ``past`` samples of y and u before it, over
    the whole recording, so the data it needs do not grow with ``future``. See appendix B of
    Mastroddi, Poland, Larsson and Moffat.
    """

    def _learn(self, recordings: Sequence[framework.Recording]) -> framework.LinearPrediction:
        data = hankel_data(recordings, self.past + 1, self.affine, one_step=True)
        history, latest = data.position[:-1].ravel(), data.position[-1, : data.outputs]
        model, offset = data.regress(latest, history)
        channels = len(data.scale)
        phi = np.zeros((self.future, data.outputs, (self.past + self.future) * channels))
        for step, rows in enumerate(phi):
            rows[:, history + step * channels] = model
        return chained(data, self.past, np.concatenate(phi), np.tile(offset, self.future))
