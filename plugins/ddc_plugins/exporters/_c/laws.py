"""What each kind of law adds to a C file: its template, its tables and its memory."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.exporters._c.tables import Tables
from framework import Error
from framework.arrays import Array
from framework.deployment import DualProgram, ExplicitLaw, PidLoop, ServoLaw
from framework.lti import Gains

# The constants of the active-set method, as its template explains them.
_SOLVER = {
    "tolerance": {"double": 1e-10, "float": 1e-6},
    "accuracy": {"double": 1e-3, "float": 3e-2},
    "dependent": {"double": 1e-14, "float": 1e-6},
    "dependent_at_start": {"double": 1e-10, "float": 1e-4},
    "give": {"double": 3e-14, "float": 3e-6},
}
# The default limit on the iterations of one step, for each bound that can be active.
_ITERATIONS_PER_BOUND = 10
# While solves fail, the last plan goes on for so many samples, as it does in Python.
_PLAN_LASTS = 3
# With more values than these, a step tries so many bounds before it finds all values again.
_MANY, _GUESSES = 32, 6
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


def pid(loop: PidLoop, tables: Tables) -> Body:
    gains, real = loop.gains, tables.real
    ti = gains.ti if math.isfinite(gains.ti) else 0.0
    named = {"Kp": gains.kp, "Ti": ti, "Td": gains.td, "Tf": gains.tf, "b": gains.b, "c": gains.c}
    values = {
        # Fourteen digits hide the rounding of gains that were found from a transfer function.
        "gains": {name: real.literal(float(f"{each:.14g}")) for name, each in named.items()},
        "dt": real.literal(gains.dt),
        "moved": loop.input,
        "controlled": loop.output,
    }
    return Body("pid", values, struct=12 * real.size, stack=0, code=7000)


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
    struct = (14 + 2 * len(sections)) * real.size + 8
    return Body("servo", values, struct=struct, stack=8 * real.size, code=9000)


def scheduled_pid(gains: Sequence[Gains], tables: Tables) -> Body:
    real, rows = tables.real, [(each.kp, each.ti, each.td, each.tf) for each in gains]
    values = {
        "gains": tables.of_reals("gains", rows),
        "b": real.literal(gains[0].b),
        "dt": real.literal(gains[0].dt),
        "has_derivative": any(each.kd for each in gains),
    }
    return Body("scheduled_pid", values, struct=6 * real.size, stack=12 * real.size, code=8000)


def linear(laws: Sequence[ExplicitLaw], tables: Tables) -> Body:
    """There is a law for each region of a schedule, and otherwise one."""
    output = tables.of_reals("output", _by_region([each.output for each in laws]))
    return _with_observer("linear", laws, tables, [output], 8000)


def constrained(
    laws: Sequence[ExplicitLaw], programs: Sequence[DualProgram], tables: Tables
) -> Body:
    program = programs[0]
    if not all(np.array_equal(each.low, program.low) for each in programs):
        raise Error("The regions of its schedule differ in their constraints.")
    real, inputs, values = tables.real, len(laws[0].u_op), len(program.coupling)
    block_starts, lower = (
        np.unique(program.plan[:, 0], return_index=True)[1],
        np.tril_indices(values),
    )
    own = [
        tables.of_reals("free", _by_region([each.free for each in programs])),
        tables.of_reals("coupling", _by_region([each.coupling[lower] for each in programs])),
        *(tables.of_reals(name, getattr(program, name)) for name in ("low", "high", "unit")),
        *(
            tables.of_indices(name, getattr(program, name))
            for name in ("plus", "minus", "successor")
        ),
        tables.of_indices("block_starts", block_starts),
    ]
    if program.set_points is not None:
        own.append(tables.of_reals("set_points", program.set_points))
    planned, most, bounds = len(block_starts) * inputs, program.most_active, len(program.low)
    softens = program.softening is not None
    if softens:
        weights = np.array([each.softening for each in programs])
        own.append(tables.of_reals("softened", np.column_stack([weights / 2, 1 / weights])))
        # Every output bound that yields is independent of all others.
        most = min(most + values - planned, values)
    body = _with_observer("constrained", laws, tables, own, 20_000 + 1000 * softens)
    sizes = {
        "planned": planned,
        "values": values,
        "bounds": bounds,
        "most_active": most,
        "most_iterations": _ITERATIONS_PER_BOUND * most,
        "most_active_if_hard": program.most_active,
        "plan_lasts": _PLAN_LASTS,
        "softens": softens,
        "bounds_outputs": program.set_points is not None,
        "clips_set_points": program.clips_set_points,
        "guesses": _GUESSES * (values > _MANY),
        "soft": int(np.isfinite(program.threshold).any()),
        "shifts": bool(program.successor[0]),
        "index": tables.index,
        "solver": {name: real.literal(each[real.name]) for name, each in _SOLVER.items()},
    }
    reals = 3 * (values + 1) + 2 * inputs + most * (most + 5) // 2 + planned
    struct = reals * real.size + 3 * most * tables.index_size + bounds + 40
    struct += (bounds + 2 * real.size + 24) * softens
    # The solver's calls are nested more deeply.
    stack = body.stack + 45 * real.size
    return body._replace(values=body.values | sizes, struct=body.struct + struct, stack=stack)


def _by_region(tables: Sequence[Array]) -> Array:
    return np.array(tables) if len(tables) > 1 else tables[0]


def _with_observer(
    template: str, laws: Sequence[ExplicitLaw], tables: Tables, own: list[str], code: int
) -> Body:
    law, (source, update, gain) = laws[0], _split_updates(laws)
    parts = [
        tables.of_reals(name, _by_region([getattr(each, name) for each in laws]))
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
    return source, _by_region([each.update[is_full] for each in laws]), _by_region(list(gains))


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
