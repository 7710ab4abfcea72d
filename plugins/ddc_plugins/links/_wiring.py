"""Matching a saved controller's channels with those of a link, by their names."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from framework import Controller, Error, Message, Setting
from framework.arrays import Array
from framework.contracts import Savable, bounds_of, supports, traits_of
from framework.deployment import Wiring, exported_law
from framework.live import Link
from framework.logs import Heading
from framework.reporting import counted
from framework.supervision import Supervised


class Wired(NamedTuple):
    """The controller's channels in its order, under the link's names."""

    dt: float
    inputs: list[str]
    outputs: list[str]
    disturbances: list[str]
    followed: list[str]
    """The outputs that have a set point."""
    low: Array
    high: Array
    y_op: Array | None
    integrates: bool | None


def wired(controller: Controller, link: Link, dt: float | None) -> Wired:
    state = controller.get_state() if supports(controller, Savable) else {}
    wiring, y_op, sizes = Wiring.from_arrays(state), None, None
    measured = list(map(str, state.get("d_labels", ())))
    with contextlib.suppress(Error):
        law = exported_law(controller)
        wiring, y_op = law.explicit.wiring or wiring, law.explicit.y_op
        sizes = len(law.explicit.u_op), len(y_op)
        measured = [*((law.scheduled and law.scheduled.disturbances) or law.explicit.disturbances)]
    if wiring is None:
        own = controller.supervisor.dt if isinstance(controller, Supervised) else math.nan
        if (stated := dt if math.isnan(own) else own) is None:
            needed = Setting("task", "dt", placeholder="SECONDS")
            raise Error(Message("The controller does not state its sample time. Set ", needed, "."))
        if sizes and sizes != (len(link.inputs), len(link.outputs)):
            raise Error(
                f"The controller's file names no channels. Map its {counted(sizes[0], 'input')} "
                f"and {counted(sizes[1], 'output')} in their order, and no others."
            )
        wiring = Wiring(stated, tuple(link.inputs), tuple(link.outputs))
    if dt is not None and not math.isclose(dt, wiring.dt, rel_tol=1e-6):
        raise Error(
            f"The controller was designed for a sample time of {wiring.dt:g} s, not {dt:g}."
        )
    inputs = _matched(wiring.inputs, link, "inputs")
    outputs = _matched(wiring.outputs, link, "outputs")
    traits = traits_of(controller)
    return Wired(
        wiring.dt,
        inputs,
        outputs,
        _matched(measured, link, "disturbances"),
        [name for i, name in enumerate(outputs) if i not in traits.without_set_point],
        *bounds_of(controller, len(inputs)),
        y_op,
        traits.integral_action,
    )


def _matched(labels: Sequence[str], link: Link, side: str) -> list[str]:
    mapped: Mapping[str, str] = getattr(link, side)
    headings = [Heading.of(each) for each in labels]
    # A single channel that its data never named cannot be mistaken for another.
    if len(mapped) == 1 and [each.name for each in headings] in (["u1"], ["y1"], ["d1"]):
        return [*mapped]
    if not labels and side != "disturbances":
        raise Error(Message(f"Map the {side}: ", Setting("link", f"{side}.NAME", "ADDRESS"), "."))
    for _, name, unit, *_ in headings:
        if name not in mapped:
            others = f" The link has {', '.join(mapped)}." if mapped else ""
            needed = Setting("link", f"{side}.{name}", "ADDRESS")
            raise Error(Message(f"The controller needs '{name}'.{others} Set ", needed, "."))
        if unit and (link.units.get(name) or unit) != unit:
            raise Error(
                f"The controller has '{name}' in {unit}, and the link in {link.units[name]}."
            )
        link.units = link.units | {name: link.units.get(name) or unit}
    return [each.name for each in headings]
