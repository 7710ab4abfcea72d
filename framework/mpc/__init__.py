"""The engine of model predictive control, which every predictive method builds on.

A method supplies a prediction and its own terms of the cost. The engine adds the tracking cost,
constraints, the solver, offset-free tracking, feedforward, saving and export.

- ``DirectController`` is the base for a quadratic method on the data matrices.
- ``PredictiveController`` is the base for any other. Its ``Formulation`` poses a ``Problem``.
- ``StateSpaceController`` is the base for one that identifies a model and adds a Kalman filter.
"""

from framework.mpc._controller import PredictiveController
from framework.mpc._cost import CostSpec
from framework.mpc._direct import DataMatrices, DirectController
from framework.mpc._formulation import Formulation, PredictorFormulation
from framework.mpc._layout import Layout
from framework.mpc._lifting import Lifting
from framework.mpc._loop import Plan
from framework.mpc._options import Future
from framework.mpc._problem import Problem
from framework.mpc._state_space.controller import StateSpaceController
from framework.mpc._state_space.design import StateSpaceDesign, Tuning
from framework.mpc._state_space.scheduled_loop import ScheduledTuning
from framework.mpc._step import CompiledStep, LinearStep

__all__ = [
    "CompiledStep",
    "CostSpec",
    "DataMatrices",
    "DirectController",
    "Formulation",
    "Future",
    "Layout",
    "Lifting",
    "LinearStep",
    "Plan",
    "PredictiveController",
    "PredictorFormulation",
    "Problem",
    "ScheduledTuning",
    "StateSpaceController",
    "StateSpaceDesign",
    "Tuning",
]
