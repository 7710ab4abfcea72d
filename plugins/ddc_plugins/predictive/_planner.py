"""The quadratic program of one control step: posed and scaled once, then solved at every step."""

import numpy as np

import framework
from ddc_plugins.predictive._prediction import LinearPrediction
from framework.arrays import Array

# A solution that oversteps a bound by more than this, in scaled units, is not a solution.
_OVERSTEP = 1e-2


class Planner:
    """Minimises |y_future - reference|^2_Q + |u_future|^2_R within bounds on u_future.

    Signals are deviations from the operating point, and weights and bounds are per channel.
    ``u_typical`` is the size that the inputs are expected to have.
    """

    def __init__(
        self,
        prediction: LinearPrediction,
        solver: framework.Solver,
        *,
        y_weight: Array,
        u_weight: Array,
        u_low: Array,
        u_high: Array,
        u_typical: Array,
    ) -> None:
        future = prediction.from_inputs.shape[1] // len(u_weight)
        weighted = prediction.from_inputs.T * np.tile(y_weight, future)
        hessian = weighted @ prediction.from_inputs + np.diag(np.tile(u_weight, future))

        # Solvers judge convergence in absolute terms, and report success on a badly scaled problem
        # that they got wrong. With u = unit * x, the Hessian has a unit diagonal and x is near one.
        typical = np.tile(u_typical, future)
        curvature = np.diag(hessian) * typical**2
        matters = curvature > 0
        cost = np.exp(np.mean(np.log(curvature[matters]))) if matters.any() else 1.0
        self._unit = typical * np.sqrt(cost / np.where(matters, curvature, cost))
        scaled = hessian * np.outer(self._unit, self._unit) / cost
        # An input that costs nothing and changes nothing is kept at the operating point.
        np.fill_diagonal(scaled, 1.0)

        self._by_error = weighted * self._unit[:, np.newaxis] / cost
        self._by_history = self._by_error @ prediction.from_past
        self._constant = prediction.constant
        self._lower = np.tile(u_low, future) / self._unit
        self._upper = np.tile(u_high, future) / self._unit
        self._shape = (future, len(u_weight))
        problem = framework.QuadraticProgram((scaled + scaled.T) / 2, self._lower, self._upper)
        self._workspace = solver.setup(problem)

    def reset(self) -> None:
        self._workspace.reset()

    def plan(self, history: Array, reference: Array) -> Array | str:
        """The best inputs, shaped (future, inputs), or the reason why there are none."""
        gradient = self._by_history @ history.ravel()
        gradient += self._by_error @ (self._constant - reference.ravel())
        try:
            solution = self._workspace.solve(gradient)
        except Exception as error:  # A running plant still needs an input.
            return f"{type(error).__name__}: {error}"
        x = solution.x
        if x is None:
            return solution.status
        if np.shape(x) != gradient.shape or not np.isfinite(x).all():
            return "the solution was not a finite vector of the right length"
        slack = _OVERSTEP * (1 + np.abs(x))
        if np.any(x < self._lower - slack) or np.any(x > self._upper + slack):
            return "the solution lay outside the bounds"
        return (self._unit * x).reshape(self._shape)
