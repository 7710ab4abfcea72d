"""A schedule as sentences, and as tables to type into a PLC."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import framework
from ddc_plugins.robust._characteriser import variation_of
from framework.arrays import Array
from framework.deployment import Curve, ExplicitLaw, ScheduledLaw
from framework.reporting import aligned, apart, listed


def schedule_report(scheduled: ScheduledLaw, law: ExplicitLaw) -> framework.Report:
    """Describe a predictive controller's schedule, or give all the numbers of a PID's."""
    schedule, points = scheduled.schedule, scheduled.schedule.points
    names = (*law.wiring.inputs, *law.wiring.outputs) if law.wiring else ("u", "y")
    signal = (*names, *scheduled.disturbances)[schedule.signal]
    curves = {
        # An offset changes nothing, and without one the numbers stay short.
        side: (name, Curve(curve.x, curve.y - curve.y[0] + curve.x[0]))
        for side, name, curve in zip(
            ("input", "output"), names, (schedule.input_curve, schedule.output_curve), strict=True
        )
        if not curve.is_straight
    }
    notes = [_on_a_curve(side, name, curve) for side, (name, curve) in curves.items()]
    if len(points) > 1:
        notes.append(
            f"It has {len(points)} tunings, for '{signal}' from "
            f"{' to '.join(apart(points[[0, -1]]))}. Beyond those ends, the nearest one holds."
        )
    tables = {
        f"{side}_characteriser": {name: curve.x, "characterised": curve.y}
        for side, (name, curve) in curves.items()
    }
    lines = listed(notes)
    if gains := scheduled.gains:
        columns = {
            "Kp": "kp",
            "Ti [s]": "ti",
            **({"Td [s]": "td", "Tf [s]": "tf"} if gains[0].kd else {}),
        }
        table = {signal: points} if len(points) > 1 else {}
        for label, name in columns.items():
            table[label] = np.array([getattr(each, name) for each in gains])
        tables["gain_schedule"] = table
        lines = [*_rows(table), *listed([*_how_to_enter(scheduled, list(curves)), *notes])]
        for side, (name, curve) in curves.items():
            # A block gives the characterised input, so its table is read the other way round.
            pair = [(name, curve.x), ("PID's measurement", curve.y)]
            pair = [("PID's output", curve.y), pair[0]] if side == "input" else pair
            lines += [f"The breakpoints of the characteriser on the {side}", *_rows(dict(pair))]
    metrics = {"schedule/tunings": len(points), "schedule/characterisers": len(curves)}
    return framework.Report(metrics=metrics, summary=lines, tables=tables)


def _on_a_curve(side: str, name: str, curve: Curve) -> str:
    return (
        f"A characteriser on the {side} '{name}' evens out a gain that varies by a factor of "
        f"{variation_of(curve):.2g}. Its first and last lines go on beyond "
        f"{' and '.join(apart(curve.x[[0, -1]]))}."
    )


def _how_to_enter(scheduled: ScheduledLaw, sides: Sequence[str]) -> Iterator[str]:
    gains = scheduled.gains[0]
    derivative = " - Td s / (1 + Tf s) y" * bool(gains.kd)
    yield (
        f"The law is u = Kp [({gains.b:g} r - y) + (r - y) / (Ti s){derivative}], which is "
        f"{'reverse' if gains.kp > 0 else 'direct'} acting."
    )
    if len(scheduled.gains) > 1:
        yield (
            "Interpolate between the rows, in a block that changes its gains without a bump, as "
            "one in velocity form does."
        )
    if len(scheduled.gains) > 1 and scheduled.schedule.signal == 1:
        yield "Read the table at the set point too, and take the smaller Kp and the longer Ti."
    if "output" in sides:
        yield "Pass both the measurement and the set point through the output's characteriser."
    if "input" in sides:
        yield "Limit the block's output to where the characteriser reaches the input's bounds."


def _rows(table: Mapping[str, Array]) -> list[str]:
    cells = (apart(column, 9) for column in table.values())
    return aligned([list(table), *zip(*cells, strict=True)])
