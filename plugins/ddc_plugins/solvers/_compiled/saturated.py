"""A shortcut for a plan whose inputs are mostly on their bounds, if it has no other bounds.

The dual method then has its largest factor, while few inputs are left to find. So each round holds
the guessed inputs, solves for the others, and changes every guess that the result contradicts
(Hintermüller, Ito and Kunisch, SIAM J. Optim. 13, 2002). If none is, the plan is optimal.
"""

from ddc_plugins.solvers._compiled import factor
from ddc_plugins.solvers._compiled.compiler import kernel, whole
from ddc_plugins.solvers._compiled.lanes import add_multiple, add_product, clear
from ddc_plugins.solvers._compiled.memory import ActiveSet

# The rounds may cycle. The dual method then goes on from the last guess.
_MOST_ROUNDS = 12
# In typical sizes: a violation that is ignored.
_TOLERANCE = 1e-11


@kernel
def solve_saturated(s: ActiveSet) -> bool:
    """Returns whether it has found the best ``values``. Either way it changes the states."""
    bounds, loose, change, slope = s.bounds, s.members, s.values, s.work[: len(s.values)]
    for _ in range(_MOST_ROUNDS):
        size = whole(0)
        for i in range(len(bounds)):
            each = bounds[i]
            limit = each.low if each.state > 0 else each.high
            change[i] = limit - s.free[i] if each.state else 0.0
            loose[size].plus = i
            size += each.state == 0
        if 3 * size > 2 * len(bounds):
            return False
        clear(slope, whole(0))
        add_product(slope, change, s.hessian)
        _solve_for_loose(s, size)

        contradicted = 0
        for i in range(len(bounds)):
            each, value = bounds[i], s.free[i] + change[i]
            beyond = (value < each.low - _TOLERANCE) - (value > each.high + _TOLERANCE)
            state = each.state * (each.state * slope[i] >= 0) if each.state else beyond
            contradicted += state != each.state
            each.state, s.values[i] = state, value
        if not contradicted:
            return True
    return False


@kernel
def _solve_for_loose(s: ActiveSet, size: int) -> None:
    """Change those inputs so that their slope vanishes, and bring the other slopes up to date."""
    loose, change, slope = s.members, s.values, s.work[: len(s.values)]
    for i in range(size):
        row, source = s.factor[i], s.hessian[loose[i].plus]
        clear(row, size)
        for j in range(i, size):
            row[j] = source[loose[j].plus]
        s.column[i] = 0.0
    factor.factorise(s.factor, size, s.column, s.panel)
    for i in range(size):
        s.column[i] = -slope[loose[i].plus]
    factor.forward(s.factor, size, s.column)
    factor.backward(s.factor, size, s.column)
    for i in range(size):
        change[loose[i].plus] = s.column[i]
        add_multiple(slope, s.column[i], s.hessian[loose[i].plus])
