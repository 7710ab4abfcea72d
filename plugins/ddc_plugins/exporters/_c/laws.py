"""What each kind of law adds to a C file: its template, its tables and its memory."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.exporters._c.tables import Tables
from framework.arrays import Array
from framework.deployment import ExplicitLaw, ServoLaw

# A difference that is this much smaller than its terms is rounding error.
_CANCELLED = 1e-12


class Body(NamedTuple):
    template: str
    values: dict[str, Any]
    struct: int
    """The bytes that the law adds to the controller's struct."""
    stack: int
    """The bytes of its arrays on the stack."""
    code: int
    """The most bytes of code that the file took on an AVR and on a Cortex-M, rounded up."""


def servo(law: ServoLaw, tables: Tables) -> Body:
    real, sections = tables.real, [law.smoothing, law.smoothing, *law.filters]
    rows = [
        (g, 2 * damping + g, 1 / (1 + g * (2 * damping + g)), high, 2 * damping * band, low)
        for g, damping, high, band, low in sections
    ]
    numbers = {
        "kc": law.kc,
        "integration": law.kc * law.dt / law.ti,
        "tracking": law.dt / (law.ti + law.dt),
        "derivative": law.td / law.dt,
        "inertia": law.inertia / law.dt ** (1 if law.measures_speed else 2),
        "viscous": law.viscous / (1.0 if law.measures_speed else law.dt),
        "friction": law.friction,
        "extrapolation": law.lead * law.smoothing.tangent / law.smoothing.damping,
        "jump": law.jump,
        "linear_range": law.linear_range,
    }
    values = {
        "servo": law,
        "numbers": {name: real.literal(each) for name, each in numbers.items()},
        "brakes": math.isfinite(law.linear_range),
        "sections": tables.of_reals("sections", rows),
    }
    struct = (15 + 2 * len(sections)) * real.size + 8
    return Body("servo", values, struct=struct, stack=8 * real.size, code=10_000)


def linear(laws: Sequence[ExplicitLaw], tables: Tables) -> Body:
    """There is a law for each region of a schedule, and otherwise one."""
    law, inputs = laws[0], len(laws[0].u_op)
    own = [tables.of_reals("output", by_region([each.output for each in laws]))]
    if law.releases:
        tracking = law.output[:, : len(law.update)] @ law.update[:, -inputs:]
        own.append(tables.of_reals("tracking", tracking))
    body = with_observer("linear", laws, tables, own, 8000 + 1500 * law.releases)
    return body._replace(struct=body.struct + law.releases * inputs * tables.real.size)


def by_region(tables: Sequence[Array]) -> Array:
    return np.array(tables) if len(tables) > 1 else tables[0]


def with_observer(
    template: str, laws: Sequence[ExplicitLaw], tables: Tables, own: list[str], code: int
) -> Body:
    law, (source, update, gain) = laws[0], _split_updates(laws)
    parts = [
        tables.of_reals(name, by_region([getattr(each, name) for each in laws]))
        for name in ("expected", "rest")
    ]
    parts += [tables.of_indices("source", source)]
    parts += [
        tables.of_reals(*each) for each in (("update", update), ("gain", gain)) if each[1].any()
    ]
    values = {
        "states": len(source),
        "has_update": update.size > 0,
        "has_gain": gain.any(),
        "law_tables": "\n".join(parts + own),
        "regions": len(laws) > 1,
        "here": "[c->region]" * (len(laws) > 1),
    }
    size = tables.real.size
    struct = len(source) * size + len(law.d_op) * (3 * size + 16) + 16 * (len(laws) > 1)
    stack = (law.update.shape[1] + 1 + len(law.u_op) + len(law.y_op)) * size
    return Body(template, values, struct, stack, code + 2000 * bool(len(law.d_op)))


def _split_updates(laws: Sequence[ExplicitLaw]) -> tuple[NDArray[np.intp], Array, Array]:
    """Return the source of each next state, the rows that are needed in full, and the gain.

    Most states only move along a history or a delay line, and some also take a share of y less its
    prediction. A full table of those would grow with the square of their number.
    """
    sources, gains = map(np.array, zip(*map(_plain_rows, laws), strict=True))
    is_full = (sources < 0).any(axis=0) | (sources != sources[0]).any(axis=0)
    source = np.where(is_full, -np.cumsum(is_full), sources[0])
    gains[:, is_full] = 0.0
    return source, by_region([each.update[is_full] for each in laws]), by_region(list(gains))


def _plain_rows(law: ExplicitLaw) -> tuple[NDArray[np.intp], Array]:
    """The source of each state, which is -1 if it has none, and its share of the innovation."""
    (states, width), outputs = law.update.shape, len(law.y_op)
    innovation = np.eye(outputs, width, states)
    innovation[:, [*range(states), states + 2 * outputs]] -= law.expected
    source, gain = np.full(states, -1), np.zeros((states, outputs))
    for i, row in enumerate(law.update):
        for share in (0 * gain[i], row[states : states + outputs]):
            rest, noise = row - share @ innovation, _CANCELLED * np.abs(share) @ np.abs(innovation)
            left = np.flatnonzero(np.abs(rest) > noise)
            if len(left) < 2 and np.all(np.abs(rest[left] - 1) <= noise[left] + 1e-15):
                source[i], gain[i] = left[0] if len(left) else width, share
                break
    return source, gain
