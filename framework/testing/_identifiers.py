"""The conformance check of identifiers."""

from typing import Any

import numpy as np

from framework.arrays import Array
from framework.identification import Estimate, ScreenedLog, fit_percent
from framework.lti import DelayedModel
from framework.testing._rules import Lag, built, experiment_with, require, require_same, rule


def check_identifier(identifier: object, **choices: Any) -> None:
    """Check the form and timing of an identifier's models, by default on a first-order plant."""
    it = built("identifier", identifier)
    experiment = experiment_with({"plant": Lag(), "controller": "none", **choices})
    log = ScreenedLog.of([experiment.record()])
    (data,) = log.recordings
    shape = len(data.inputs), len(data.outputs)

    def pulses(model: DelayedModel) -> Array:
        require(isinstance(model, DelayedModel), f"It is a {type(model).__name__}.")
        require((model.inputs, model.outputs) == shape, f"The data have {shape}.")
        return model.impulse_response(50)

    with rule("identify returns Estimates with a DelayedModel of the log's inputs and outputs"):
        estimates = list(it.identify(log))
        require(estimates and all(isinstance(each, Estimate) for each in estimates))
        responses = [pulses(each.model) for each in estimates]
    with rule("the same log gives the same estimates"):
        require_same(responses, [pulses(each.model) for each in it.identify(log)])
    with rule("draw returns such a model, which depends only on the generator that it is given"):
        for draw in (each.draw for each in estimates if each.draw):
            one, other = (pulses(draw(np.random.default_rng(0))) for _ in range(2))
            require_same(one, other)
    with rule("in the model, u(k) first shows in y(k+1) or later, as it does in the log"):
        # Changes are compared, as the model has no operating point.
        changes, measured = (
            estimates[0].model.simulate(np.diff(data.u, axis=0)),
            np.diff(data.y, axis=0),
        )
        early, right, late = (
            fit_percent(measured[1:-1], np.roll(changes, shift, axis=0)[1:-1]).mean()
            for shift in (-1, 0, 1)
        )
        require(max(early, late) <= max(right, 50), "It fits better one sample earlier or later.")
