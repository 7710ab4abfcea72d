"""What a schedule adds to a C file: its characterisers, and the points of its tunings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ddc_plugins.exporters._c.tables import Tables
from framework.deployment import ScheduledLaw

_MEANINGS = {
    "of_u": "The characterised input. Its table holds the x, y and slope of each line.",
    "to_u": "The input for a characterised one.",
    "of_y": "The characterised output or set point.",
}


def schedule_values(scheduled: ScheduledLaw | None, prefix: str, tables: Tables) -> dict[str, Any]:
    """Return the templates' values. Each curve is a function from one C expression to another."""
    if scheduled is None:
        return {"schedule": None, **dict.fromkeys(_MEANINGS, str)}
    schedule, points = scheduled.schedule, scheduled.schedule.points
    every = schedule.input_curve, schedule.input_curve.inverse, schedule.output_curve
    curves = {
        name: np.array([each.x[:-1], each.y[:-1], np.diff(each.y) / np.diff(each.x)])
        for name, each in zip(_MEANINGS, every, strict=True)
        if not (each.is_straight and np.isclose(each.slope(0), 1, rtol=1e-9))
    }
    texts = [tables.of_reals(f"{name}_lines", lines) for name, lines in curves.items()]
    if len(points) > 1 and scheduled.gains:
        texts.append(tables.of_reals("points", points))
    elif len(points) > 1:
        borders = np.append(-np.inf, (points[1:] + points[:-1]) / 2)
        texts += [tables.of_reals("borders", borders), tables.of_reals("limits", schedule.limits)]

    def call(name: str) -> Callable[[str], str]:
        return f"{prefix}_{name}({{}})".format if name in curves else str

    signal = ("the last input", "the output")[schedule.signal :] or (f"d[{schedule.signal - 2}]",)
    values = {
        "signal": schedule.signal,
        "signal_name": signal[0] if len(points) > 1 else "nothing else",
        "points": len(points),
        "has_curves": bool(curves),
        "curves": {name: lines.shape[1] for name, lines in curves.items()},
        "meanings": _MEANINGS,
        "tables": "\n".join(texts),
        "last_inputs": list(scheduled.last_inputs),
    }
    return {"schedule": values, **{name: call(name) for name in _MEANINGS}}
