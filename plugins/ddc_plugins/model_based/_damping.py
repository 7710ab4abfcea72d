"""The metric `damping`."""

from dataclasses import dataclass, field

import framework
from ddc_plugins.model_based._models import Band, closed_loop, linearisation
from ddc_plugins.model_based._modes import modes_of
from framework.contracts import Linearisable, supports
from framework.options import Component
from framework.reporting import label_of


@dataclass(kw_only=True)
class Damping(Component):
    """`least_damping`: the lowest damping ratio of the linearised loop in a band of frequencies.

    The plant is taken at its starting point, and the controller while no constraint is active.
    There is no score for a controller without a linearisation, or for a band without a pole.
    """

    band: Band = field(default_factory=lambda: [0.3, 0.8])
    """The frequency band, as `[low,high]` in Hz. The default holds the inter-area modes of a grid.
    Unset: all frequencies."""

    def measure(self, run: framework.Run) -> dict[str, float]:
        if run.plant is None:
            raise framework.Error("The metric damping needs the plant of the run.")
        model = linearisation(run.plant, "The metric damping").sampled(run.dt)
        if supports(run.controller, Linearisable):
            poles = modes_of(closed_loop(model, run.controller.linearise()), run.dt)
        elif label_of("controller", run.controller) == "none":
            poles = modes_of(model.a, run.dt)
        else:
            return {}
        low, high = self.band or (0.0, float("inf"))
        ratios = [each.damping for each in poles if low <= each.frequency <= high]
        return {"least_damping": min(ratios)} if ratios else {}
