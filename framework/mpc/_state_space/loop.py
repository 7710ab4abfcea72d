"""The running state of a predictive controller with a state-space model."""

import numpy as np

from framework._components.protocols import Solver
from framework.arrays import Array
from framework.identification._order import LONGEST_HORIZON
from framework.mpc._limits import Limits
from framework.mpc._loop import Loop
from framework.mpc._problem import Problem
from framework.mpc._state_space.design import StateSpaceDesign, Tuning
from framework.mpc._state_space.kalman_observer import KalmanObserver


class StateSpaceLoop(Loop):
    observer: KalmanObserver

    def __init__(
        self,
        design: StateSpaceDesign,
        tuning: Tuning,
        limits: Limits,
        solver: Solver,
        polish: bool,
        operating_point: Array,
    ) -> None:
        """The operating point is [u; d; y]."""
        self.design, self.tuning = design, tuning
        self.observer = KalmanObserver(design, tuning)
        self.preview, self.forecast = (
            min(design.future, LONGEST_HORIZON),
            len(design.places.forecast),
        )
        u_op, y_op = np.split(operating_point, [design.model.inputs])
        super().__init__(design.spec(tuning), limits, solver, polish, u_op, y_op)

    @property
    def running(self) -> "StateSpaceLoop":
        return self

    def take_over(self, other: "StateSpaceLoop") -> None:
        """Go on from the state of a loop whose model has the same form."""
        self.observer.take_over(other.observer)
        self.plan[:], self._plan_lasts = other.plan, other._plan_lasts

    def _problem(self, bound_outputs: bool) -> Problem:
        return self.design.problem(self.tuning)
