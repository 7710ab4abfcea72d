"""A PID structure as matrices, found by running its blocks on the rows of an identity matrix."""

import numpy as np

from ddc_plugins.robust._structure.blocks import Signal
from ddc_plugins.robust._structure.feedforward import Feedforward
from ddc_plugins.robust._structure.network import Network
from framework.arrays import Array


def matrices_of(
    network: Network, feedforward: Feedforward, inputs: int, outputs: int, disturbances: int
) -> dict[str, Array]:
    """Return the four matrices of an ``ExplicitLaw``. The blocks are of no use afterwards."""
    pids, lead_lags = network.blocks, feedforward.blocks
    # An integral that is never used would be a pole at 1, and look like a marginal loop.
    is_used = [
        *(flag for e in pids for flag in (e.gains.ki, e.gains.kd, 1, e.gains.kd * e.gains.c)),
        *(1 for each in lead_lags for _ in each.state),
    ]
    kept = np.flatnonzero(is_used)

    def state() -> Array:
        return np.array([row for each in pids for row in each.state] + lead_lag_rows())[kept]

    def lead_lag_rows() -> list[Signal]:
        return [row for each in lead_lags for row in each.state]

    x, y, r, one, d, u = _selectors(len(kept), outputs, outputs, 1, disturbances, inputs)
    rows = iter(np.eye(len(is_used))[:, kept] @ x)
    expected = np.zeros((outputs, len(kept) + 1))
    for pid in pids:
        pid.state = [next(rows) for _ in pid.state]
        expected[pid.output, :-1] = pid.state[2][: len(kept)]
    for block in lead_lags:
        block.state = [next(rows) for _ in block.state]
        block.advance(d[block.disturbance])
    proposal = network.propose(list(y), list(r), feedforward.sums, [])
    moves = np.array([each + 0 * one[0] for each in proposal.moves])
    network.accept(proposal, list(u - moves))
    update = state()

    y, u, d, _ = _selectors(outputs, inputs, disturbances, 1)
    for block in lead_lags:
        block.rest_at(d[block.disturbance])
    network.rest_at(list(y))
    for i in range(inputs):
        network.resume(i, u[i], feedforward.sums)
    return {"expected": expected, "output": moves[:, :-inputs], "update": update, "rest": state()}


def _selectors(*sizes: int) -> list[Array]:
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
