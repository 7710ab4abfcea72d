"""What a quadratic program adds to a C file: its tables, its solver and their memory."""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.exporters._c.laws import Body, by_region, with_observer
from ddc_plugins.exporters._c.tables import Tables
from framework import Error
from framework.deployment import ConstrainedLaw, ExplicitLaw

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


def constrained_body(
    laws: Sequence[ExplicitLaw], constrained: Sequence[ConstrainedLaw], tables: Tables
) -> Body:
    programs = [each.program for each in constrained]
    program = programs[0]
    if not all(np.array_equal(each.low, program.low) for each in programs):
        raise Error("The regions of its schedule differ in their constraints.")
    real, inputs, values = tables.real, len(laws[0].u_op), len(program.coupling)
    block_starts, lower = (
        np.unique(program.plan[:, 0], return_index=True)[1],
        np.tril_indices(values),
    )
    own = [
        tables.of_reals("free", by_region([each.free for each in programs])),
        tables.of_reals("coupling", by_region([each.coupling[lower] for each in programs])),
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
    body = with_observer("constrained", laws, tables, own, 20_000 + 1000 * softens)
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
