"""Linear systems."""

from framework.lti._prediction import LinearPrediction
from framework.lti._state_space import LinearModel

__all__ = ["LinearModel", "LinearPrediction"]
