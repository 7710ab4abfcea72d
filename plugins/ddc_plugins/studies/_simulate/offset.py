"""Telling that a run has settled off its set point."""

import numpy as np

from framework import Message, Run, Setting
from framework.channels import input_bounds

# A set point is missed by this share of its distance from the operating point.
_MISSED = 0.05
_FEWEST_SAMPLES = 20


def missed_set_point(run: Run) -> str | None:
    """Return a warning if a controller without integral action has settled off its set point."""
    if getattr(run.controller, "offset_free", None) is not False or run.diverged:
        return None
    changes = np.flatnonzero(np.diff(run.reference, axis=0).any(axis=1)) + 1
    low, high = input_bounds(run.inputs)
    # An output whose reference stays at its operating point has been given no set point.
    nominal = run.y[0] if run.y_nominal is None else run.y_nominal
    worst, name = _MISSED, None
    for start, end in zip([0, *changes], [*changes, len(run.y)], strict=True):
        if end - start < _FEWEST_SAMPLES:
            continue
        # The last samples are left out, where a controller may look ahead to the next set point.
        earlier, later = (
            slice(start + i * (end - start) // 5, start + (i + 1) * (end - start) // 5)
            for i in (2, 3)
        )
        distance, y = np.abs(run.reference[start] - nominal), run.y[later]
        error = np.abs(y.mean(axis=0) - run.reference[start])
        moving = np.abs(y.mean(axis=0) - run.y[earlier].mean(axis=0)) + y.std(axis=0)
        is_limited = np.any(np.all((run.u[later] <= low) | (run.u[later] >= high), axis=0))
        for i in np.flatnonzero((moving < error / 2) & (distance > 5 * y.std(axis=0))):
            if not is_limited and error[i] > worst * distance[i]:
                worst, name = error[i] / distance[i], run.outputs[i].name
    if name is None:
        return None
    return (
        f"The output '{name}' settles {100 * worst:.0f} % off its set point, since the "
        "controller has no integral action. Set "
        + Message(Setting("controller", "offset_free", True), ".")
    )
