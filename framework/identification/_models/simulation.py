"""A model's response to the inputs of a whole log."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import ScreenedLog
from framework.identification._models.comparison import response_to, slow_modes

# An initial state is followed for at most so many samples.
_LONGEST_MOTION = 200_000
# A drift or a start in motion is named if it is this share of the response to the inputs.
NOTABLE = 0.15


class Simulation(NamedTuple):
    """Each recording has its own offset, ramp and initial state. All but y are by output."""

    y: Array
    """The simulated outputs of all recordings, one after the other."""
    fit: Array
    """100 (1 - |error| / |y - mean y|) in %, over the trusted readings. Drift earns no credit."""
    response_range: Array
    """From the lowest to the highest response to the inputs."""
    drift: Array
    """The largest change of a ramp over its recording."""
    initial_motion: Array
    """The largest effect of an initial state."""


def simulation_of(estimate: Estimate, log: ScreenedLog, at_rest: Sequence[bool]) -> Simulation:
    """An output that is ``at_rest`` gets no initial state, and a ramp only if that is notable."""
    model = estimate.model
    parts, sums = [], np.zeros((2, model.outputs))
    spans, drifts, motions = np.zeros((3, len(log.recordings), model.outputs))
    longest = min(max(map(len, log.recordings)), _LONGEST_MOTION)
    modes = [slow_modes(model, i, longest) for i in range(model.outputs)]
    for k, (each, trusted) in enumerate(zip(log.recordings, log.trusted, strict=True)):
        parts.append(y := response_to(estimate, each))
        spans[k] = np.ptp(y, axis=0)
        for i, good in enumerate(trusted.T):
            if not good.any():
                continue
            columns = np.zeros((2 + len(modes[i]), len(each)))
            columns[0], columns[1] = 1.0, np.linspace(0, 1, len(each))
            columns[2:, :longest] = modes[i][:, : min(len(each), longest)]
            if at_rest[i]:
                # The fit may have taken a drift for a wandering load. It is shown all the same.
                slope = np.linalg.lstsq(columns[:2].T, each.y[:, i] - y[:, i])[0][1]
                columns[1 + (abs(slope) > NOTABLE * spans[k, i]) :] = 0.0
            used, error = columns[:, good], (each.y[:, i] - y[:, i])[good]
            # The ridge keeps slow modes from cancelling each other and the ramp.
            gram = used @ used.T
            weights = np.linalg.solve(gram + 1e-9 * np.diag(np.diag(gram) + 1e-30), used @ error)
            error = error - weights @ used
            response = y[good, i] + error
            sums[:, i] += error @ error, min(np.var(response), np.var(each.y[good, i])) * len(error)
            drifts[k, i], motions[k, i] = weights[1], np.ptp(weights[2:] @ columns[2:])
            y[:, i] += weights @ columns
    drift = np.take_along_axis(drifts, np.abs(drifts).argmax(axis=0)[np.newaxis], axis=0)[0]
    fit = 100 * (1 - np.sqrt((sums[0] + 1e-300) / (sums[1] + 1e-300)))
    return Simulation(np.vstack(parts), fit, spans.max(axis=0), drift, motions.max(axis=0))
