"""The single ARX, or fixed-length, predictor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from framework.identification import LinearPredictor, count_windows, hankel_data, order_weights


@dataclass(kw_only=True)
class ARXPredictor(LinearPredictor):
    """One ARX model of order `past`, repeated along the horizon.

    The model is the least-squares fit of y(k) on the ``past`` samples of y and u before it, over
    the whole recording, so the data it needs do not grow with ``future``. See appendix B of
    Mastroddi, Poland, Larsson and Moffat. With ``past="auto"`` it is a weighted mean of the models
    whose orders predict best, each with a ridge on the inputs' coefficients.
    """

    def learn(self, recordings: Sequence[framework.Recording]) -> framework.LinearPrediction:
        weights = (
            order_weights(recordings, self.affine) if self.past == "auto" else {self.past: 1.0}
        )
        past = max(weights)
        data = hankel_data(recordings, past + 1, self.affine, one_step=True)
        model, offset = np.zeros((data.outputs, data.position[:-1].size)), np.zeros(data.outputs)
        for order, weight in weights.items():
            own = data
            # A lower order has more windows. On a long recording they are not worth a new factor.
            if count_windows(recordings, order + 1) > 1.001 * data.windows:
                own = hankel_data(recordings, order + 1, self.affine, one_step=True)
            recent, latest = own.position[-order - 1 : -1].ravel(), own.position[-1, : own.outputs]
            coefficients, constant = own.regress(latest, recent, shrink=self.past == "auto")
            model[:, -len(recent) :] += weight * coefficients
            offset += weight * constant
        return data.iterated_prediction(model, offset, self.future)
