"""A design as lines that an engineer can type into a plant, and as metrics."""

import functools
import math

from framework._experiment.report import Report
from framework.lti import Gains, Margins
from framework.tuning._design import RESPONSES, LoopDesign
from framework.tuning._figure import draw_design


def report_of(design: LoopDesign) -> Report:
    metrics: dict[str, float] = {}
    lines = [f"C = num / den in rising powers of q^-1, with a sample time dt of {design.dt:g} s"]
    for name, coefficients in design.controller._asdict().items():
        lines.append(f"  {name} [{', '.join(f'{each:.10g}' for each in coefficients)}]")
    if (gains := Gains.of(design.controller, design.dt)) is not None:
        lines += _gain_lines(gains)
        metrics |= {f"gains/{name}": getattr(gains, name) for name in ("kp", "ti", "td", "tf")}
    if design.plant is None or design.margins is None:
        return Report(metrics=metrics, summary=lines)

    lines += ["Estimated from the data alone", *_margin_lines(design.margins)]
    for name in ("confidence", "modulus", "modulus_low", "gain", "phase"):
        metrics[f"margin/{name}"] = getattr(design.margins, name)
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


def _gain_lines(gains: Gains) -> list[str]:
    terms, standard, parallel = "1", f"Kp {gains.kp:.5g}", f"Kp {gains.kp:.5g}"
    if gains.ki:
        terms += " + 1 / (Ti s)"
        standard += f"   Ti {gains.ti:.5g} s"
        parallel += f", Ki {gains.ki:.5g} 1/s"
    if gains.kd:
        terms += " + Td s / (1 + Tf s)"
        standard += f"   Td {gains.td:.5g} s   Tf {gains.tf:.5g} s"
        standard += f"   (N = Td / Tf = {gains.td / gains.tf:.4g})" if gains.tf else ""
        parallel += f", Kd {gains.kd:.5g} s"
    lines = [
        f"Standard (ISA) form: u = Kp ({terms}) (r - y), with s = (1 - q^-1) / dt",
        f"  {standard}",
        f"  In parallel form: {parallel}",
    ]
    if gains.ti <= 0 or gains.tf < 0 or not 0 <= gains.td < math.inf:
        lines.append("  Few PID blocks take such times. Use num and den, or a simpler structure.")
    return lines


def _margin_lines(margins: Margins) -> list[str]:
    doubt = [f"  DOUBTFUL: {margins.doubt}."] if margins.doubt else []
    if not margins.stable:
        return doubt
    return [
        f"  Stable, with modulus margin {margins.modulus:.2f} (likely {margins.modulus_low:.2f} or "
        f"more), gain margin {margins.gain:.3g}, phase margin {margins.phase:.0f} degrees",
        *doubt,
    ]
