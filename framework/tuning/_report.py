"""A design as lines that an engineer can type into a plant, and as metrics."""

import functools
import math
from collections.abc import Sequence

from framework._experiment.report import Report
from framework.lti import Margins
from framework.reporting import listed
from framework.tuning._design import RESPONSES, LoopDesign
from framework.tuning._figure import draw_design
from framework.tuning._gain_forms import Spans, gain_lines, gain_metrics


def report_of(design: LoopDesign, spans: Spans, notes: Sequence[str]) -> Report:
    metrics: dict[str, float] = {}
    lines = []
    if (gains := design.gains) is not None:
        lines += [f"Gains, for a sample time dt of {design.dt:g} s", *gain_lines(gains, spans)]
        metrics |= {f"gains/{name}": value for name, value in gain_metrics(gains, spans).items()}
    lines += listed(notes)
    lines += [""] * bool(lines)
    lines.append(f"The feedback C = num / den, in rising powers of q^-1 with dt of {design.dt:g} s")
    for name, coefficients in design.controller._asdict().items():
        lines.append(f"  {name} [{', '.join(f'{each:.10g}' for each in coefficients)}]")
    if design.margins is None:
        return Report(metrics=metrics, summary=lines)

    lines += ["", "Estimated from the data alone", *_margin_lines(design.margins)]
    for name in ("confidence", "modulus", "modulus_low", "gain", "phase"):
        metrics[f"margin/{name}"] = getattr(design.margins, name)
    if design.plant is None:
        return Report(metrics=metrics, summary=lines)
    for what in RESPONSES:
        peak, settling = math.inf, math.inf
        if response := design.predicted.get(what):
            peak, samples = response.peak_and_settling()
            settling = samples * design.dt
            line = f"  Unit step of the {what}: peak {peak:.3g}, settled in {settling:g} s"
            if wanted := design.wanted.get(what):
                height, samples = wanted.peak_and_settling()
                line += f" (reference model: {height:.3g}, {samples * design.dt:g} s)"
            lines.append(line)
        metrics |= {f"predicted/{what}_peak": peak, f"predicted/{what}_settling_time": settling}
    figure = functools.partial(draw_design, design, design.plant, design.margins)
    return Report(metrics=metrics, summary=lines, figures={"design": figure})


def _margin_lines(margins: Margins) -> list[str]:
    doubt = [f"  DOUBTFUL: {margins.doubt}."] if margins.doubt else []
    if not margins.stable:
        return doubt
    return [
        f"  Stable, with modulus margin {margins.modulus:.2f} (likely {margins.modulus_low:.2f} or "
        f"more), gain margin {margins.gain:.3g}, phase margin {margins.phase:.0f} degrees",
        *doubt,
    ]
