"""The dual active-set method of Goldfarb and Idnani (Math. Programming 27, 1983), warm-started.

It works on a ``DualProgram``. The members of the active set are on their bounds, or, if they are
soft, may have yielded. Each round adds the most violated bound, and on the way drops every member
whose multiplier reaches zero. ``active_set.c.jinja`` holds the same method.
"""

import math
from typing import Any

import numpy as np

from ddc_plugins.solvers._compiled import factor
from ddc_plugins.solvers._compiled.compiler import inlined, kernel, whole
from ddc_plugins.solvers._compiled.lanes import add_product, clear, copy, dot
from ddc_plugins.solvers._compiled.memory import ActiveSet, Records
from ddc_plugins.solvers._compiled.saturated import solve_saturated
from framework.arrays import Array

# The size of a bound's state, which is 0 unless it is a member. Its sign is that of the multiplier.
_HELD, _YIELDED = 1, 2
# In typical sizes: a violation that is ignored, and one that is surely no rounding error.
_TOLERANCE, _ACCURACY = 1e-11, 1e-8
# A bound depends on the members if its pivot is below this share of its diagonal entry. A warm
# start can afford to be strict, since a bound that it leaves out is added later if it is needed.
_DEPENDENT, _DEPENDENT_AT_START = 1e-14, 1e-10
# In so many rounds of a warm start, a soft bound may change between holding and yielding.
_SWITCHING_ROUNDS = 3
# With more values than these, it pays not to find all of them after each change. Up to so many
# bounds are tried instead, and one is added if it is still violated by this share.
_MANY, _GUESSES, _STILL = 64, 6, 0.3


@kernel
def solve(s: ActiveSet, inputs: int) -> bool:
    """Find the best ``values`` from the ``free`` ones. Returns False if they cannot be trusted."""
    kept, s.kept[0] = s.kept[0], -1
    if _are_feasible(s.bounds, s.free):
        for i in range(len(s.bounds)):
            s.bounds[i].state = 0
        copy(s.values, s.free)
        return True
    _move_on(s.bounds, inputs)
    if len(s.hessian) and solve_saturated(s):
        return True
    size, changes, refined = _warm_start(s, kept), whole(0), False
    while changes < s.most_changes:
        _find_forces(s.members, size, s.work)
        bound, violation = _next_violated(s) if changes and len(s.values) > _MANY else (0, 0.0)
        if violation <= _ACCURACY:
            copy(s.values, s.free)
            add_product(s.values, s.work, s.coupling)
            bound, violation = _most_violated(s.bounds, s.values)
        # By how much the members miss their equations shows the size of the rounding errors.
        rounding = 0.0 if violation > _ACCURACY else _miss(s.members, size, s.values, s.column)
        if violation > max(_TOLERANCE, 2 * rounding):
            size, needed = _add(s, size, bound, violation)
            changes, refined, s.kept[0] = changes + needed, False, -1
        elif rounding <= _TOLERANCE or refined:
            return rounding <= s.accuracy
        else:
            _correct(s.factor, s.members, size, s.column)
            changes, refined = changes + 1, True
    return False


@kernel
def _move_on(bounds: Records, inputs: int) -> None:
    """Guess the states from those of the last step, one sample on."""
    for i in range(len(bounds)):
        # The first rate bounds of the last step now narrow the bounds of u(k).
        if bounds[i].minus < inputs and bounds[i].state and bounds[0].successor:
            bounds[bounds[i].minus].state = bounds[i].state
        bounds[i].state = bounds[bounds[i].successor].state


@inlined
def _warm_start(s: ActiveSet, kept: int) -> int:
    """Make members of the guessed bounds whose multipliers are admissible. Returns their number."""
    bounds, members, size = s.bounds, s.members, whole(0)
    # Unless the guess moves on by a sample, it is the last solution, whose factor may be at hand.
    is_factorised = kept >= 0 and not bounds[0].successor
    while is_factorised and size < kept:
        each = members[size]
        _describe(each, bounds, each.bound, bounds[each.bound].state)
        size += 1
    for i in range(0 if is_factorised else len(bounds)):
        if bounds[i].state:
            _describe(members[size], bounds, i, bounds[i].state)
            if size < len(members) - 2 and math.isfinite(members[size].target):
                size += 1
            else:
                bounds[i].state = 0
    rounds = 0
    while True:
        size = size if is_factorised else _factorise(s, size)
        for i in range(size):
            members[i].force = 0.0
        _miss(members, size, s.free, s.column)
        _correct(s.factor, members, size, s.column)
        rounds, wrong = rounds + 1, 0
        for i in range(size):
            wrong += not _is_admissible(members[i])
        if not wrong:
            # A factor that was updated is not kept, or its rounding errors would add up.
            s.kept[0] = size if rounds == 1 else -1
            return size
        may_switch = rounds <= _SWITCHING_ROUNDS
        # For many changes, a new factor is quicker than its updates.
        is_factorised = wrong <= 1 + size // 16
        if not is_factorised:
            size = _sift(bounds, members, size, may_switch)
            continue
        for i in range(size - 1, -1, -1):
            if not _is_admissible(members[i]):
                switches = may_switch and members[i].force > 0
                size = _drop(s, size, i, switches, _DEPENDENT_AT_START)


@kernel
def _sift(bounds: Records, members: Records, size: int, may_switch: bool) -> int:
    """Drop or switch every member that is not admissible, without a care for the factor."""
    kept = 0
    for i in range(size):
        each = members[i]
        if not _is_admissible(each):
            if not (may_switch and each.force > 0):
                bounds[each.bound].state = 0
                continue
            _switch(each, bounds)
        members[kept] = each
        kept += 1
    return kept


@kernel
def _factorise(s: ActiveSet, size: int) -> int:
    """Leaves out each member that depends on those before it, as input and rate bounds often do."""
    for i in range(size):
        row = s.factor[i]
        clear(row, size)
        row[i] = _couple(s.coupling, s.members[i], s.members, i + 1, size, row)
        s.column[i] = _DEPENDENT_AT_START * row[i]
    factor.factorise(s.factor, size, s.column, s.panel)
    for i in range(size - 1, -1, -1):
        stays = s.factor[i, i] > 0
        if not stays:
            size = _drop(s, size, i, stays, _DEPENDENT)
    return size


@kernel
def _add(s: ActiveSet, size: int, bound: int, gap: float) -> tuple[int, int]:
    """Raise a violated bound's multiplier until it is a member. Returns the size and the changes.

    If the bounds contradict each other, those changes are the most that are allowed.
    """
    members, rates, limit = s.members, s.work, s.bounds[bound]
    new, is_low = members[-1], s.values[limit.plus] - s.values[limit.minus] < limit.low
    _describe(new, s.bounds, bound, whole(_HELD if is_low else -_HELD))
    new.force = 0.0
    for changes in range(1, s.most_changes):
        pivot = _project(s, size, new, _DEPENDENT)
        copy(rates, s.column)
        factor.backward(s.factor, size, rates)
        full = gap / pivot if pivot > 0 else math.inf
        step, blocking = min(full, new.most - new.force), whole(-1)
        for i in range(size):
            each = members[i]
            rate = rates[i] = -new.side * each.side * rates[i]
            room = max(each.most - each.force if rate > 0 else each.force - each.least, 0.0)
            if room < step * abs(rate):
                step, blocking = room / abs(rate), i
        if not step < math.inf:
            break
        for i in range(size):
            members[i].force += step * rates[i]
        new.force, gap = new.force + step, gap - step * pivot
        if blocking >= 0:
            switches = rates[blocking] > 0 or members[blocking].softness > 0
            size, before = _drop(s, size, blocking, switches, _DEPENDENT), size
            if switches and size < before:
                break
        elif step < full:
            _switch(new, s.bounds)
        else:
            factor.append(s.factor, size, s.column, pivot)
            members[size] = new
            return size + 1, changes
    return size, s.most_changes


@kernel
def _drop(s: ActiveSet, size: int, i: int, switches: bool, dependent: float) -> int:
    """A member that ``switches`` comes back at once, unless it then depends on the others."""
    members, gone = s.members, s.members[-2]
    members[-2] = members[i]
    size -= 1
    factor.delete(s.factor, size + 1, i, s.column)
    for j in range(i, size):
        members[j] = members[j + 1]
    if switches:
        _switch(gone, s.bounds)
        pivot = _project(s, size, gone, dependent)
        if pivot > 0:
            factor.append(s.factor, size, s.column, pivot)
            members[size] = gone
            return size + 1
    s.bounds[gone.bound].state = 0
    return size


@kernel
def _project(s: ActiveSet, size: int, new: Any, dependent: float) -> float:
    """Find the ``column`` that a new member would add to the factor. Returns its pivot, or zero."""
    diagonal = _couple(s.coupling, new, s.members, whole(0), size, s.column)
    pivot = diagonal - factor.forward(s.factor, size, s.column)
    return pivot if size < len(s.members) - 2 and pivot > dependent * diagonal else 0.0


@kernel
def _find_forces(members: Records, size: int, forces: Array) -> None:
    """Add up what the multipliers do to each value."""
    clear(forces, whole(0))
    for i in range(size):
        each = members[i]
        forces[each.plus] += each.side * each.force
        if each.minus < each.plus:
            forces[each.minus] -= each.side * each.force


@kernel
def _next_violated(s: ActiveSet) -> tuple[int, float]:
    """Look for a violated bound among those that were, and bring only their values up to date."""
    for _ in range(_GUESSES):
        bound, before = _most_violated(s.bounds, s.values)
        if before <= _ACCURACY:
            break
        each = s.bounds[bound]
        for i in (each.plus, each.minus):
            s.values[i] = s.free[i] + dot(s.coupling[i], s.work)
        value = s.values[each.plus] - s.values[each.minus]
        violation = max(each.low - value, value - each.high)
        if violation > _STILL * before:
            return bound, violation
    return 0, 0.0


@kernel
def _describe(member: Any, bounds: Records, i: int, state: int) -> None:
    """Give a bound this state, and fill in all of its member but the force."""
    bound = bounds[i]
    bound.state, member.bound, member.plus, member.minus = state, i, bound.plus, bound.minus
    member.side, member.target = (1.0, bound.low) if state > 0 else (-1.0, bound.high)
    member.softness, member.least, member.most = 0.0, 0.0, bound.threshold
    if abs(state) == _YIELDED:
        member.softness, member.least, member.most = 1.0, bound.threshold, math.inf
        member.target += member.side * bound.threshold


@kernel
def _switch(member: Any, bounds: Records) -> None:
    """Let a soft bound yield if it was held, and conversely."""
    state = member.side * (_HELD if member.softness else _YIELDED)
    _describe(member, bounds, member.bound, whole(state))


@kernel
def _is_admissible(member: Any) -> bool:
    return bool(member.least <= member.force <= member.most)


@kernel
def _couple(
    coupling: Array, one: Any, members: Records, start: int, stop: int, out: Array
) -> float:
    """Find how far one's multiplier moves these members' values. Returns its own diagonal entry."""
    a, b = coupling[one.plus], coupling[one.minus]
    for i in range(np.uintp(start), np.uintp(stop)):
        plus, minus = members[i].plus, members[i].minus
        out[i] = (a[plus] - b[plus]) - (a[minus] - b[minus])
    return float((a[one.plus] - b[one.plus]) - (a[one.minus] - b[one.minus]) + one.softness)


@kernel
def _miss(members: Records, size: int, values: Array, out: Array) -> float:
    """Find by how much each member misses its equation. Returns the most."""
    largest = 0.0
    for i in range(size):
        each = members[i]
        value = values[each.plus] - values[each.minus]
        out[i] = each.target - value - each.softness * each.side * each.force
        largest = largest if abs(out[i]) <= largest else abs(out[i])
    return largest


@kernel
def _correct(factors: Array, members: Records, size: int, misses: Array) -> None:
    """Change the forces so that those misses vanish."""
    factor.forward(factors, size, misses)
    factor.backward(factors, size, misses)
    for i in range(size):
        members[i].force += members[i].side * misses[i]


@kernel
def _are_feasible(bounds: Records, values: Array) -> bool:
    for i in range(len(bounds)):
        each = bounds[i]
        if not each.low <= values[each.plus] - values[each.minus] <= each.high:
            return False
    return True


@kernel
def _most_violated(bounds: Records, values: Array) -> tuple[int, float]:
    worst, most = 0, 0.0
    for i in range(len(bounds)):
        each = bounds[i]
        value = values[each.plus] - values[each.minus]
        violation = max(each.low - value, value - each.high) * (each.state == 0)
        if violation > most:
            worst, most = i, violation
    return worst, most
