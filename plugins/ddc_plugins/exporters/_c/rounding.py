"""Where the type that a C file computes in has too few digits for its controller."""

import numpy as np

from ddc_plugins.exporters._c.tables import Real
from framework.deployment import DualProgram, ExplicitLaw
from framework.supervision import Supervisor

# The share of an input's range by which a file's moves are meant to agree with Python's.
_AGREEMENT = {"double": 1e-6, "float": 1e-2}
# On random plants no move missed that until the estimate below reached this share of it.
_MARGIN = 0.4
# A reading should resolve the range of the training data into so many steps.
_STEPS = 1000


def rounding_doubts(
    law: ExplicitLaw, program: DualProgram | None, supervisor: Supervisor, real: Real
) -> list[str]:
    epsilon, doubts = float(np.finfo(real.type).eps), []
    or_double = ", or export with real=double" if real.name == "float" else ""
    if np.any(_STEPS * epsilon * np.abs(law.y_op) > supervisor.outputs.expected.span):
        doubts.append(
            f"An output moves so little around its operating point that {real.name} hardly "
            f"resolves it. Subtract a constant from it in the data{or_double}."
        )
    if program is not None:
        # A soft bound's multiplier is of order one, so the values are sums of terms this large.
        is_soft = np.isfinite(program.threshold).any() or program.softening is not None
        terms = np.abs(program.coupling).max() * (program.softening or 1.0) if is_soft else 0.0
        if epsilon * max(program.condition, terms) > _MARGIN * _AGREEMENT[real.name]:
            doubts.append(
                f"The quadratic program is so ill-conditioned that in {real.name} the moves may "
                "differ visibly from Python's, and solves may fail. Raise r or r_move"
                f"{', lower y_penalty' if is_soft else ''}{or_double}."
            )
    return doubts
