"""Linear time-invariant systems: transfer functions, state space, PID gains and margins.

A transfer function is discrete, with coefficients in rising powers of the backward shift q^-1.
The module ``framework.lti.polynomials`` has the arithmetic on such coefficients.
"""

from framework.lti._delayed_model import DelayedModel
from framework.lti._feedback_loop import FeedbackLoop
from framework.lti._frequency import FrequencyResponse, nyquist_contour
from framework.lti._margins import Margins, frequency_grid, margins
from framework.lti._modes import modes
from framework.lti._pid import Gains
from framework.lti._prediction import LinearPrediction
from framework.lti._state_space import LinearModel
from framework.lti._step_responses import StepResponses
from framework.lti._transfer_function import (
    TransferFunction,
    TransferFunctionOption,
    is_stabilising,
    load_response,
    reference_response,
)

__all__ = [
    "DelayedModel",
    "FeedbackLoop",
    "FrequencyResponse",
    "Gains",
    "LinearModel",
    "LinearPrediction",
    "Margins",
    "StepResponses",
    "TransferFunction",
    "TransferFunctionOption",
    "frequency_grid",
    "is_stabilising",
    "load_response",
    "margins",
    "modes",
    "nyquist_contour",
    "reference_response",
]
