"""Writing a controller as one C99 file."""

import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import Exportable
from framework._components.protocols import Controller
from framework._data.logs.units import in_seconds_too
from framework._deploy.c import laws
from framework._deploy.c.rounding import rounding_doubts
from framework._deploy.c.tables import REALS, RealName, Tables, comment
from framework._deploy.dual import Constrained
from framework._deploy.storage import replacing
from framework._errors import Error
from framework._registry.components import label_of
from framework.deployment import ExplicitLaw
from framework.supervision import Supervised, Supervisor
from framework.supervision._readings import ERROR_CODES, FIRST_READING, JUMP, OVERLOAD, PERSISTENCE

_LARGEST_STATE = {"double": 1e100, "float": 1e34}
# The bytes of stack that the calls of one step take besides their arrays, by the size of a number.
_FRAMES = {4: 350, 8: 500}


def export_c(
    controller: Controller,
    path: str | os.PathLike[str],
    prefix: str = "ddc",
    *,
    constrained: bool = False,
    real: RealName = "double",
) -> None:
    """Write a fitted controller as a C99 file that needs no library and allocates nothing.

    The comment at its top says how to call it, and how much RAM and flash it needs.

    Args:
        controller: A fitted or a loaded controller.
        path: The file to write.
        prefix: Every name in the file starts with this.
        constrained: Solve a predictive controller's quadratic program at every step, as Python
            does. Otherwise its unconstrained optimum is clipped. A PID's file is the same in both.
        real: The type to compute in, "double" or "float". An 8-bit AVR has only float.
    """
    source, doubts = c_source(controller, prefix, constrained=constrained, real=real)
    with replacing(path) as file:
        file.write(source.encode("ascii"))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)


def c_source(
    controller: Controller,
    prefix: str = "ddc",
    remarks: Sequence[str] = (),
    *,
    constrained: bool = False,
    real: RealName = "double",
    most_entries: float = math.inf,
) -> tuple[str, list[str]]:
    """Return the file, and the reasons to doubt its accuracy, which its top comment gives too."""
    label = label_of("controller", controller)
    if not supports(controller, Exportable):
        raise Error(f"The controller '{label}' cannot be exported to C: it has no explicit law.")
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", prefix):
        raise Error(f"The prefix {prefix!r} must be a letter followed by letters, digits or _.")
    if not isinstance(real, str) or real not in REALS:
        raise Error(f"real must be 'double' or 'float', but is {real!r}.")
    law, program, kind = controller.explicit_law(), None, REALS[real]
    matrices, caveat = [law.expected, law.output, law.update, law.rest], law.caveat
    if constrained and supports(controller, Constrained):
        program, caveat = controller._constrained_law(caveat)
        matrices += [program.free, program.coupling]
        if (entries := sum(each.size for each in matrices[-2:])) > most_entries:
            raise Error(
                f"Its tables would hold {entries} numbers. Use framework.export_c for that."
            )
    elif constrained and caveat:
        raise Error(f"The controller '{label}' has no quadratic program to export. {caveat}")
    if not all(np.isfinite(each).all() for each in matrices):
        raise Error(f"The law of the controller '{label}' is not finite, so it cannot be exported.")

    largest = max(law.update.shape[1], *((len(program.low), len(program.plan)) if program else [0]))
    tables, supervisor = Tables(prefix, kind, largest), law.supervisor or _permissive(law)
    signal_tables = _signal_tables(law, supervisor, tables)
    if program is not None:
        body = laws.constrained(law, program, tables)
    elif supports(controller, laws.MayBePid) and (loop := controller._pid_loop()):
        body = laws.pid(loop, tables)
    else:
        body = laws.linear(law, tables)
    doubts = rounding_doubts(law, program, supervisor, kind)
    paragraphs = [
        f"The controller '{label}', exported by ddc-framework.",
        caveat,
        *doubts,
        *remarks,
    ]
    rule = {"overload": OVERLOAD, "jump": JUMP, "first": FIRST_READING, "half": 0.5}
    rule["largest_state"] = _LARGEST_STATE[real]
    source = _render(
        body,
        p=prefix,
        P=prefix.upper(),
        real=kind,
        about="\n *\n".join([*map(comment, filter(None, paragraphs)), _signals(law)]),
        inputs=len(law.u_op),
        outputs=len(law.y_op),
        disturbances=len(law.d_op),
        forecast=law.forecast,
        signal_tables="\n".join(signal_tables),
        memory=_memory(law, body, tables),
        rule={name: kind.literal(each) for name, each in rule.items()} | {"agreeing": PERSISTENCE},
        judges_jumps=int(supervisor.outputs.expected.judges_jumps),
        codes=len(ERROR_CODES),
        outage=supervisor.outage,
        times_out=math.isfinite(supervisor.outage.samples),
    )
    return source, doubts


def _memory(law: ExplicitLaw, body: laws.Body, tables: Tables) -> dict[str, int]:
    size, outputs = tables.real.size, len(law.y_op)
    struct = body.struct + (len(law.u_op) + 3 * outputs) * size + 8 * outputs + 24
    stack, constants = body.stack + 4 * outputs + _FRAMES[size], tables.bytes
    parts = {"struct": struct, "stack": stack, "tables": constants, "code": body.code}
    return parts | {"ram": struct + stack, "flash": constants + body.code}


def _permissive(law: ExplicitLaw) -> Supervisor:
    takes_any = Supervised(reject_outliers=False)
    takes_any.supervise(law.y_op[np.newaxis], math.nan, law.u_op, law.d_op[np.newaxis])
    return takes_any.supervisor


def _signal_tables(law: ExplicitLaw, supervisor: Supervisor, tables: Tables) -> list[str]:
    """The operating point, the bounds, and what the readings should be like."""
    u_min, u_max = tables.real.inwards(law.u_min, law.u_max)
    vectors = {"u_op": law.u_op, "y_op": law.y_op, "d_op": law.d_op, "u_min": u_min, "u_max": u_max}
    vectors |= {"du_max": tables.real.inwards(0 * law.u_op, law.du_max)[1]}
    vectors |= {"codes": np.array(ERROR_CODES)}
    if supervisor.outage.action == "safe":
        vectors["u_safe"] = supervisor.outage.u_safe
    texts = [tables.of_reals(name, values) for name, values in vectors.items() if len(values)]
    holds_without = 0 * law.y_op if law.holds_without is None else law.holds_without
    texts += [tables.of_indices("watched", supervisor.watched > 0)]
    texts += [tables.of_indices("holds_without", holds_without > 0)]
    for name, check in (("y", supervisor.outputs), ("d", supervisor.disturbances)):
        expected = check.expected
        span = np.where(np.isfinite(expected.span), expected.span, 0.0)
        valid = np.clip([expected.low, expected.high], -OVERLOAD, OVERLOAD)
        if len(span):
            texts += [
                tables.of_ranges(f"{name}_range", np.column_stack([expected.centre, span, *valid]))
            ]
    return texts


def _render(body: laws.Body, **values: object) -> str:
    import jinja2

    # Double braces are valid C, so a value is written ${name}.
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(laws.__file__).parent, encoding="ascii"),
        variable_start_string="${",
        variable_end_string="}",
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(f"{body.template}.c.jinja").render(values | body.values)


def _signals(law: ExplicitLaw) -> str:
    wiring = law.wiring
    every = in_seconds_too(wiring.dt, 10) if wiring else "sample"
    lines = [f"Step it once every {every}. Signals are in the units of the data:"]
    for letter, point, names in (
        ("u", law.u_op, wiring and wiring.inputs),
        ("y", law.y_op, wiring and wiring.outputs),
        ("d", law.d_op, law.disturbances),
    ):
        for i, value in enumerate(point):
            name = f'"{names[i]}", ' if names else ""
            lines.append(f"  {letter}[{i}]: {name}operating point {value:.6g}")
    return "\n".join(map(comment, lines))
