"""Observe, plan and move on, in one call."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ddc_plugins.solvers._compiled.active_set import solve
from ddc_plugins.solvers._compiled.compiler import (
    SOURCES,
    Box,
    address_of,
    bound,
    contents_at,
    entry,
    inlined,
    kernel,
    whole,
)
from ddc_plugins.solvers._compiled.lanes import add_multiple, add_product, clear, copy, dot, padded
from ddc_plugins.solvers._compiled.memory import ActiveSet, Records
from framework.arrays import Array
from framework.deployment import TargetProgram
from framework.mpc import Layout, LinearStep
from framework.supervision import OVERLOAD

# A state beyond this is left to the observer's own care.
_LARGEST_STATE = 1e100
# The steady target has no fallback, and one that is a little off is much better than none.
_TARGET_ACCURACY = 1e-3
_MET = TargetProgram.MET


_TERM = np.dtype([("row", np.uint32), ("column", np.uint32), ("factor", float)])
_INPUT = np.dtype(
    [("last", np.intp), *((name, float) for name in ("op", "unit", "low", "high", "rate"))]
)
"""``last`` is the place of u(k-1) in the state."""


def _terms(matrix: sparse.csr_array) -> Records:
    """The entries of a sparse matrix, by columns so that no sum waits for the one before it."""
    entries = matrix.tocsc().tocoo()
    terms = np.zeros(entries.nnz, _TERM)
    terms["row"], terms["column"], terms["factor"] = entries.row, entries.col, entries.data
    return terms


class _Memory(NamedTuple):
    state: Array
    forecast: Array
    plan: Array
    """These three are the loop's own arrays."""
    signals: Array
    """What the matrices of a ``LinearStep`` act on."""
    expected: Array
    to_known: Records
    known: Array
    by_known: Array
    constant: Array
    """The free values are known @ by_known + constant. The constant includes the reference."""
    to_plan: Records
    update: Records
    next_state: Array
    inputs: Records
    y_op: Array
    y: Array
    u: Array


class _Target(NamedTuple):
    """A ``TargetProgram``. A step without one is compiled apart, which takes half as long."""

    solver: ActiveSet
    by_known: Array
    constant: Array
    aim: Array
    aim_before: Array
    next_aim: Array
    by_aim: Array
    unit: Array
    """That of each input if the inputs rest, and otherwise empty."""
    change: Array
    effect: Array
    relief: Array
    must_be_zero: Array
    """1 for each value that is a miss, while the reference moves."""


class _FreeValues:
    """The part of a program's free values that the reference and the number 1 give."""

    def __init__(self, free: Array, layout: Layout) -> None:
        self._by_one = free[:, layout.slices["one"].start].copy()
        self._by_reference = free[:, layout.slices["reference"]].copy()
        self._by_set_point = self._by_reference.reshape(len(free), layout.future, -1).sum(axis=1)
        self.constant = padded(self._by_one, 1)

    def follow(self, reference: Array) -> None:
        matrix = self._by_set_point if len(reference) == 1 else self._by_reference
        self.constant[: len(matrix)] = self._by_one + matrix.dot(reference.ravel())


def _transposed(matrix: Array) -> Array:
    """As ``add_product`` takes it, with a column for the value that is always zero."""
    return padded(np.pad(matrix.T, ((0, 0), (0, 1))))


class ActiveSetStep:
    """The usual step of a loop, whose observer and plan it changes in place."""

    def __init__(self, given: LinearStep) -> None:
        program, layout, u_op, y_op = given.program, given.layout, given.u_op, given.y_op
        free, before = program.free, program.target
        # The reference seldom changes, so it is kept out of each step's product.
        varies = np.count_nonzero(np.vstack([free, before.program.free if before else free]), 0) > 0
        varies[layout.slices["reference"]] = varies[layout.slices["one"]] = False
        self._parts, self._sets = [_FreeValues(free, layout)], [ActiveSet.of(program)]
        self._target: _Target | None = None
        self.aim_before = given.aim.copy()
        if before:
            self._parts.append(_FreeValues(before.program.free, layout))
            self._sets.append(ActiveSet.of(before.program, _TARGET_ACCURACY))
            count = len(before.program.free)
            self._misses = slice(count - before.misses, count)
            self._target = _Target(
                solver=self._sets[1],
                by_known=_transposed(before.program.free[:, varies]),
                constant=self._parts[1].constant,
                aim=given.aim,
                aim_before=self.aim_before,
                next_aim=given.aim.copy(),
                by_aim=_transposed(before.by_aim),
                unit=program.unit[: len(u_op) * before.rests].copy(),
                change=padded(np.zeros(count), 1),
                effect=_transposed(before.effect),
                relief=_transposed(before.relief),
                must_be_zero=np.zeros(count),
            )
        by_known = _transposed(free[:, varies])
        expected = np.insert(given.expected, [-1] * 2 * len(y_op), 0.0, axis=1)
        units = sparse.diags_array(np.resize(program.unit, len(free)), format="csr")
        inputs = given.last_input, u_op, program.unit, given.u_min, given.u_max
        self.y, self.u = np.zeros(len(y_op)), np.zeros(len(u_op))
        memory = _Memory(
            state=given.state,
            forecast=given.forecast,
            plan=given.plan,
            signals=padded(np.zeros(given.update.shape[1])),
            expected=padded(expected),
            to_known=_terms(given.parameters[np.flatnonzero(varies)]),
            known=np.zeros(len(by_known)),
            by_known=by_known,
            constant=self._parts[0].constant,
            to_plan=_terms(units[program.plan.ravel()]),
            update=_terms(given.update),
            next_state=padded(given.state),
            inputs=np.array(list(zip(*inputs, given.du_max, strict=True)), _INPUT),
            y_op=np.array(y_op, np.float64),
            y=self.y,
            u=self.u,
        )
        self.state_before = memory.signals[: len(given.state)]
        box, step = _entries()
        contents = memory, self._sets[0], self._target
        self.run: Callable[[], bool] = bound(step, box(contents))

    def reset(self) -> None:
        for each in self._sets:
            each.bounds["state"], each.kept[0] = 0, -1

    def follow(self, reference: Array) -> None:
        for each in self._parts:
            each.follow(reference)
        if self._target:
            self._target.must_be_zero[self._misses] = len(reference) > 1


@functools.cache
def _entries(sources: str = SOURCES) -> tuple[Any, Any]:
    def box(memory: tuple[_Memory, ActiveSet, _Target | None]) -> Any:
        _ = sources
        return Box(memory)

    def step(box: Box) -> bool:
        _ = sources
        return _step(box, address_of(box))

    return entry(box), entry(step)


@kernel
def _step(box: Box, address: int) -> bool:
    m, s, target = contents_at(box, address)
    signals, outputs, inputs = m.signals, len(m.y), len(m.u)
    at_y = len(m.state)
    at_one = at_y + 2 * outputs
    at_u = at_one + 1 + len(m.forecast)
    clear(signals, whole(0))
    _assign(signals, m.state)
    _assign(signals[at_one + 1 :], m.forecast)
    signals[at_one] = 1.0
    for i in range(outputs):
        y, expected = m.y[i] - m.y_op[i], dot(m.expected[i], signals)
        if not math.isfinite(y):
            y = expected
            if not abs(expected) < OVERLOAD:
                return False
        signals[at_y + i], signals[at_u + inputs + i] = y, y - expected

    _multiply(m.to_known, signals, m.known)
    copy(s.free, m.constant)
    add_product(s.free, m.known, m.by_known)
    _retarget(target, m.known, s.free, inputs)
    if not dot(s.free, s.free) < OVERLOAD**2:
        return False
    for i in range(inputs):
        each, first = m.inputs[i], s.bounds[i]
        low, high = _reach(each, m.state)
        first.low, first.high = (low - each.op) / each.unit, (high - each.op) / each.unit
    if not solve(s, inputs):
        return False

    for i in range(inputs):
        each, side = m.inputs[i], s.bounds[i].state
        low, high = _reach(each, m.state)
        wanted = min(max(each.op + each.unit * s.values[i], low), high)
        m.u[i] = low if side > 0 else high if side < 0 else wanted
        if not abs(m.u[i]) < OVERLOAD / inputs:
            return False
        signals[at_u + i] = m.u[i] - each.op
    _multiply(m.update, signals, m.next_state)
    if not dot(m.next_state, m.next_state) < _LARGEST_STATE**2:
        return False
    _assign(m.state, m.next_state[:at_y])
    _take_next_aim(target)
    _multiply(m.to_plan, s.values, m.plan)
    return True


@inlined
def _retarget(t: _Target | None, known: Array, free: Array, inputs: int) -> None:
    """Add the effect of the steady target to the plan's free values."""
    if t is None:
        return
    s = t.solver
    copy(t.change, t.constant)
    add_product(t.change, known, t.by_known)
    copy(s.free, t.change)
    for i in range(len(t.aim)):
        t.next_aim[i] = t.aim[i]
        if t.aim[i] != 0 and i < inputs + len(t.unit):
            add_multiple(s.free, t.aim[i], t.by_aim[i])
    is_met = dot(s.free, s.free) < OVERLOAD**2 and solve(s, inputs)
    count, changes = len(t.must_be_zero), False
    for i in range(count):
        is_met = is_met and abs(t.must_be_zero[i] * s.values[i]) <= _MET
    for i in range(count):
        t.change[i] = (s.values[i] if is_met else s.free[i]) - t.change[i]
        changes = changes or t.change[i] != 0
        value, each = s.values[i], s.bounds[i]
        if is_met and not each.low <= value <= each.high:
            add_multiple(free, value - min(max(value, each.low), each.high), t.relief[i])
    for i in range(len(t.unit) if is_met else 0):
        t.next_aim[inputs + i] = t.unit[i] * s.values[i]
    if changes:
        add_product(free, t.change, t.effect)


@inlined
def _take_next_aim(t: _Target | None) -> None:
    if t is not None:
        _assign(t.aim_before, t.aim)
        _assign(t.aim, t.next_aim)


@kernel
def _reach(of_input: Any, state: Array) -> tuple[float, float]:
    """The range of the next input. Where its rate and its bounds conflict, the latter win."""
    last, low, high = of_input.op + state[of_input.last], of_input.low, of_input.high
    return min(max(last - of_input.rate, low), high), min(max(last + of_input.rate, low), high)


@kernel
def _assign(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _multiply(terms: Records, x: Array, result: Array) -> None:
    for i in range(len(result)):
        result[i] = 0.0
    for i in range(len(terms)):
        result[terms[i].row] += terms[i].factor * x[terms[i].column]
