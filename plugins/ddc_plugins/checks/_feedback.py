"""Whether a log is of a loop in automatic that nothing but its loads has moved."""

from collections.abc import Iterator

import numpy as np

from framework import Finding, Message, Setting
from framework.arrays import Array
from framework.verdict import Evidence

# The shares of feedback in the input from which a closed loop counts as hardly or not excited.
_MOSTLY_FEEDBACK, _ONLY_FEEDBACK = 0.4, 0.8
# Moves over so many rows are compared. Rounding and noise drown those from one row to the next.
_SPANS, _FEWEST_MOVES, _MOST_ROWS = (8, 32), 60, 20_000
# Integral action must explain this share of what proportional action leaves of those moves.
_INTEGRAL = 0.6
# An input that jumps by this share of its range was moved by someone.
_JUMP = 0.25


def about_feedback(evidence: Evidence) -> Iterator[Finding]:
    found = evidence.models
    if found and found.rigid_body and not (found.misfit and found.misfit.is_large):
        return  # No controller's inverse looks like an inertia, so something else moved the axis.
    share, first = evidence.feedback_share, evidence.log.recordings[0]
    if _integrates_an_output(evidence):
        # A plant without static gain looks the same in open loop, but then has no set point.
        share = max(share, _ONLY_FEEDBACK if first.r is None else 1.0)
    if share <= _MOSTLY_FEEDBACK:
        return
    remedies = ["Record set point steps, or steps of the input in manual."]
    if first.r is None:
        reference = Setting("data", "reference", placeholder="COLUMN")
        remedies.append(Message("If the set point did move, name it with ", reference, "."))
    if evidence.log.is_timing_unclear:
        remedies.append(Message("If the loop was open, set ", Setting("data", "shift", True), "."))
    how = "that nothing excites" if share > _ONLY_FEEDBACK else "with too little excitation"
    yield Finding(
        "unexcited_closed_loop",
        f"The log seems to be of a closed loop {how}: the input follows from the output, so a "
        "model may be only the inverse of the controller.",
        "fatal" if share > _ONLY_FEEDBACK else "doubt",
        remedies,
    )


def _integrates_an_output(evidence: Evidence) -> bool:
    """Whether every input wanders as a PI controller with a fixed set point would move it."""
    recordings = [each[:_MOST_ROWS] for each in evidence.log.recordings]
    known = (signal for each in evidence.log.recordings for signal in (each.r, each.excitation))
    if not evidence.activity or any(x is not None and np.ptp(x, axis=0).any() for x in known):
        return False
    return all(
        any(
            _integral_share([(each.u[:, j], each.y[:, i]) for each in recordings]) > _INTEGRAL
            for i in range(len(evidence.outputs))
        )
        for j in range(len(evidence.inputs))
    )


def _integral_share(segments: list[tuple[Array, Array]]) -> float:
    every = np.concatenate([u for u, _ in segments])
    if any(np.any(np.abs(np.diff(u)) >= _JUMP * np.ptp(every)) for u, _ in segments):
        return 0.0
    blocks = []
    for span in _SPANS:
        # At a limit, the input does not follow its controller's law.
        moves = np.vstack([_moves(u, y, span, every.min(), every.max()) for u, y in segments])
        if len(moves) >= _FEWEST_MOVES + span:
            moves -= moves.mean(axis=0)
            blocks.append(moves / (np.linalg.norm(moves[:, 0]) or 1.0))
    if not blocks:
        return 0.0
    rows = np.vstack(blocks)
    du, dy, integral = (rows / (np.linalg.norm(rows, axis=0) + 1e-300)).T
    kp, ki = np.linalg.lstsq(np.column_stack([dy, integral]), du)[0]
    # Terms of opposite signs make an input that leads the output, as it does in open loop.
    if kp * np.sign(ki) < -0.3 * abs(ki):
        return 0.0
    left, without = du - kp * dy - ki * integral, du - (du @ dy) * dy
    return float(1 - left @ left / (without @ without + 1e-9))


def _moves(u: Array, y: Array, span: int, low: float, high: float) -> Array:
    """How u, y and the integral of y change over each run of rows in which u is within limits."""
    sums = np.column_stack([u, y, np.cumsum(y), np.cumsum((u <= low) | (u >= high))])
    changes = sums[span:] - sums[:-span]
    return np.asarray(changes[changes[:, -1] == 0, :-1])
