"""What the controller learned and how it inverts it, as lines and metrics."""

import functools
import math

import numpy as np

import framework
from ddc_plugins.volterra._data import attainable_rank
from ddc_plugins.volterra._factorisation import Zeros
from ddc_plugins.volterra._figure import draw_design
from ddc_plugins.volterra._kernels import steady_output, turning_point
from ddc_plugins.volterra._learning import Model
from framework.arrays import Array
from framework.reporting import apart, counted


def report_of(
    model: Model, zeros: Zeros, factorised: bool, low: float, high: float
) -> framework.Report:
    """``low`` and ``high`` bound the input."""
    kernels, radius = model.kernels, float(np.abs(zeros.finite).max(initial=0.0))
    metrics = {
        "model/memory": kernels.memory,
        "model/largest_zero": radius,
        "model/factorised": int(factorised),
    }
    about = f"Volterra model of memory {kernels.memory} around u = {kernels.u_op:g}"
    about += f", from an input of the full rank {attainable_rank(kernels.memory)}"
    if not math.isnan(model.held_out_fit):
        metrics["model/held_out_fit"] = model.held_out_fit
        about += f". Cross-validated fit: {model.held_out_fit:.1f} %"

    phase = "minimum phase" if zeros.minimum_phase else "not minimum phase"
    delay = f"{counted(zeros.delay, 'more sample')} of delay, " if zeros.delay else ""
    law = "the inner-outer factorisation" if factorised else "the exact inverse"
    unstable = ", which is UNSTABLE" if not factorised and not zeros.minimum_phase else ""
    held = " and ".join(apart(_steady_range(model, low, high), 3))
    lines = [
        about,
        f"  Its linear part is {phase} ({delay}largest zero {radius:.3g}): using {law}{unstable}",
        f"  With inputs like those recorded, it can hold y between {held}",
    ]
    figure = functools.partial(draw_design, model, zeros)
    return framework.Report(metrics=metrics, summary=lines, figures={"design": figure})


def _steady_range(model: Model, low: float, high: float) -> Array:
    """The lowest and highest steady output. The controller never holds u past the turning point."""
    ends, turn = model.u_range.copy(), turning_point(model.kernels)
    if turn is not None and ends[0] < turn < ends[1]:
        ends[int(turn > model.kernels.u_op)] = turn
    return np.sort(steady_output(model.kernels, np.clip(ends, low, high)))
