"""The disturbance response cost: equation 96 of da Silva and Eckhard."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.load_rejection._paper.plant import WANTED_LOAD, LoadBenchmark
from ddc_plugins.load_rejection._tuner import checked_model
from ddc_plugins.load_rejection._vdft import VDFT
from framework.lti import TransferFunction, TransferFunctionOption, is_stabilising, load_response
from framework.options import Component, Count, Finite

SAMPLES = 150


@dataclass(kw_only=True)
class DisturbanceCost(Component):
    """`disturbance_cost`: the mean square of y less the reference model's, after a load step."""

    reference_model: TransferFunctionOption | None = None
    """The desired response Qd to a load. Unset: the one that `vdft` was tuned for, or else the
    benchmark's."""
    load: Finite | None = None
    """Size of the load step, which comes at the run's first event. Unset: the plant's `load`."""
    samples: Count = SAMPLES
    """The number of samples that are scored, from the load step on."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._given = None if self.reference_model is None else checked_model(self.reference_model)

    def measure(self, run: framework.Run) -> dict[str, float]:
        """Per unit of load. Noise and changes of the reference count as error too."""
        if run.diverged:
            return {"disturbance_cost": math.inf}
        try:
            return {"disturbance_cost": self._cost(run)}
        except framework.Error as error:
            # The run's other results are still worth having.
            warnings.warn(f"There is no disturbance_cost: {error}", stacklevel=1)
            return {}

    def _cost(self, run: framework.Run) -> float:
        load = np.ravel(getattr(run.plant, "load", 0.0) if self.load is None else self.load)
        if run.y.shape[1] > 1 or load.size > 1:
            raise framework.Error("it is defined for one load and one output.")
        if not (load.any() and run.events):
            raise framework.Error("the run has no step of load. Set plant.load.")
        start = round(min(run.events) / run.dt)
        error = (run.y - run.reference)[start : start + self.samples, 0] / load
        if len(error) < self.samples:
            raise framework.Error(
                f"the run ends {len(error)} samples after the load, and {self.samples} are needed. "
                "Raise duration, or lower metric.samples."
            )
        return float(np.mean((self._model(run).step_response(self.samples) - error) ** 2))

    def _model(self, run: framework.Run) -> TransferFunction:
        if self._given is not None:
            return self._given
        if isinstance(run.controller, VDFT):
            return TransferFunction.of(run.controller.wanted_response, "The reference_model")
        if isinstance(run.plant, LoadBenchmark):
            return WANTED_LOAD
        raise framework.Error("give the desired response as metric.reference_model.")


def cost_on(
    plant: TransferFunction, controller: TransferFunction, model: TransferFunction
) -> float:
    """The same cost for a known plant, without a run."""
    if not is_stabilising(plant, controller):
        return math.inf
    response = load_response(plant, controller).step_response(SAMPLES)
    return float(np.mean((model.step_response(SAMPLES) - response) ** 2))
