"""The loops and the lead-lags of a PID structure, as numbers to type into a control system."""

import math
from collections.abc import Sequence

from ddc_plugins.robust._structure.running import Signals
from framework import Report
from framework.deployment import LeadLag, PidLoop
from framework.reporting import aligned, listed
from framework.tuning import Spans, gain_lines, gain_metrics


def structure_report(loops: Sequence[PidLoop], signals: Signals) -> Report:
    """Metrics are named by the loop's position from 1, such as `gains/2/kp`."""
    wiring, metrics = signals.wiring, dict[str, float]()
    lines = [f"Gains, for a sample time dt of {wiring.dt:g} s"]
    for n, loop in enumerate(loops, 1):
        spans = Spans(loop.u_span, loop.y_span)
        moved = f"'{wiring.inputs[loop.input]}'"
        if loop.inner is not None:
            moved = f"the set point of loop {loop.inner + 1}"
        lines += [f"Loop {n} controls '{wiring.outputs[loop.output]}' with {moved}"]
        lines += gain_lines(loop.gains, spans)
        if loop.inner is not None:
            lines += listed(on_a_cascade(loop))
        metrics |= {f"gains/{n}/{k}": v for k, v in gain_metrics(loop.gains, spans).items()}
        fed = lead_lag_report(loop.feedforward, signals.disturbances, wiring.dt, f"feedforward/{n}")
        lines += fed.summary
        metrics |= fed.metrics
    return Report(metrics=metrics, summary=lines)


def lead_lag_report(
    blocks: Sequence[LeadLag], names: Sequence[str], dt: float, prefix: str = "feedforward"
) -> Report:
    """Metrics are named by the disturbance's position from 1, such as `feedforward/1/gain`."""
    if not blocks:
        return Report(metrics={})
    table, metrics = [["Feedforward from", "Gain", "Lead", "Lag", "Dead time"]], {}
    for each in blocks:
        times = {"lead": each.lead, "lag": each.lag, "dead_time": each.delay(dt) * dt}
        cells = (f"{time:.5g} s" for time in times.values())
        table.append([names[each.disturbance], f"{each.gain:.5g}", *cells])
        for name, value in {"gain": each.gain, **times}.items():
            metrics[f"{prefix}/{each.disturbance + 1}/{name}"] = value
    law = (
        "Gain (1 + Lead s) / (1 + Lag s) acts on the delayed deviation of the disturbance from its "
        "mean, and is added to the PID's output before its limits."
    )
    return Report(metrics=metrics, summary=[*aligned(table), *listed([law])])


def on_a_cascade(loop: PidLoop) -> list[str]:
    """Return what a control system must do for this outer loop, besides its gains."""
    bounds = {"at least": loop.set_point_min, "at most": loop.set_point_max}
    kept = " and ".join(f"{word} {each:g}" for word, each in bounds.items() if math.isfinite(each))
    return [
        *[f"The set point that the outer loop gives is {kept}."] * bool(kept),
        "The outer integral must track the inner measurement while the inner loop is at a limit "
        "or in manual, as with external reset feedback.",
    ]
