"""The margins of a controller on the best model of a log, and on its plausible rivals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from framework._tasks.design.control_law import Law
from framework.arrays import Array
from framework.identification import Identification
from framework.lti import DelayedModel, FeedbackLoop, FrequencyResponse, nyquist_contour
from framework.lti._feedback_loop import ClassicalMargins, DiskMargins
from framework.reporting import progress

_EVEN_POINTS = 600


@dataclass(frozen=True, eq=False, kw_only=True)
class Robustness:
    peak: float
    """Ms on the best model. It is infinite if that loop is unstable, and there are no margins."""
    peaks: Array
    """Ms on each plausible model."""
    margins: ClassicalMargins | None
    """For a single loop."""
    disk: DiskMargins | None
    input_noise: Array
    """The standard deviation that the sensors' noise gives each input."""
    closed_loop_time: float | None
    """The inverse of the frequency up to which the loop rejects a load, in samples."""
    exposure: float
    """The share of the stability that rests on frequencies which the test hardly excited."""
    is_probed: bool

    @property
    def held(self) -> float:
        """The share of the plausible models on which the loop is stable."""
        return float(np.isfinite(self.peaks).mean())

    @property
    def usual_peak(self) -> float:
        """The Ms that nine in ten plausible models stay within."""
        return float(np.quantile(self.peaks, 0.9, method="higher"))


def robustness_of(law: Law, found: Identification, plausible: Sequence[DelayedModel]) -> Robustness:
    moved, times = found.log.moved_inputs, found.time_scales
    u_scale, y_scale = found.log.spreads[0][:moved], found.log.spreads[1]
    z = nyquist_contour(times.duration.max(), times.dead_time, found.model.poles, density=80)
    # A controller with a long memory may do anything at any frequency.
    angles = np.union1d(np.abs(np.angle(z)), np.linspace(0, np.pi, _EVEN_POINTS)[1:-1])
    z = abs(z[0]) * np.exp(1j * angles)
    response = law.response(z)
    controller = FrequencyResponse(
        response.values * y_scale / u_scale[:, np.newaxis], response.characteristic
    )

    def loop_on(model: DelayedModel) -> FeedbackLoop:
        plant = model.first_inputs(moved).scaled(u_scale, 1 / y_scale)
        return FeedbackLoop(plant.response(z), controller, z)

    best = loop_on(found.model)
    is_single = min(moved, len(y_scale)) == 1
    return Robustness(
        peak=float(best.max_sensitivity),
        peaks=np.array(
            [loop_on(each).max_sensitivity for each in progress(plausible, "Judging", "models")]
        ),
        margins=best.margins() if best.stable and is_single else None,
        disk=best.disk_margins() if best.stable else None,
        input_noise=best.input_noise(found.sensor_noise / y_scale) * u_scale
        if best.stable
        else np.full(moved, np.inf),
        closed_loop_time=best.response_time if best.stable else None,
        exposure=best.exposure(found.unexcited_error(z) * u_scale / y_scale[:, np.newaxis]),
        is_probed=law.is_probed,
    )
