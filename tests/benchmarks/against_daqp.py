"""One control step, against the same quadratic program handed straight to DAQP and kept warm."""

import daqp
import numpy as np

import framework
from tests.benchmarks.bench import Row, closed_loop, fitted, record, replay

SIZES = {"1 x 1": (1, 10, 20), "3 x 3": (3, 30, 60)}
INPUT, RATE, OUTPUT, PENALTY = 0.03, 0.01, 0.3, 100.0
# The bounds on the input, its rate and the output, and the target at each size.
CASES = {
    "no bound active": ((1000.0, None, None), ("1.2", "4")),
    "input bounds": ((INPUT, None, None), ("1.5", "4")),
    "input and rate bounds": ((INPUT, RATE, None), ("2", "5")),
    "input and soft output bounds": ((INPUT * 3, None, OUTPUT), ("1", "1")),
}
# The first steps start cold and from rest.
WARM = slice(30, None)


class DirectDAQP:
    """Each step updates only the vectors that change. A soft bound has a slack on each side."""

    def __init__(self, data, past, future, bound, rate, y_bound):
        predictor = framework.create(
            "predictor", "transient", past=past, future=future, affine=False
        )
        found, self.channels = predictor.fit(data).matrices(), data.u.shape[1]
        size, first = len(found.from_inputs), self.channels
        self.history, self.bound, self.rate = np.zeros((past, 2 * first)), bound, rate
        self.stacked, self.free = self.history.reshape(-1), None
        self.by_history = found.from_inputs.T @ found.from_past
        hessian = found.from_inputs.T @ found.from_inputs + 0.1 * np.eye(size)
        self.gradient, rows, upper = np.zeros(size), np.zeros((0, size)), np.full(size, bound)
        if rate:
            rows = np.diff(np.eye(size).reshape(future, first, size), axis=0).reshape(-1, size)
            upper = np.append(upper, np.full(len(rows), rate))
        self.lower, self.upper = -upper, upper
        if y_bound is not None:
            spread = data.y.std(axis=0)
            u_typical = np.minimum(data.u.std(axis=0), 2 * bound)
            weight = PENALTY * (spread @ spread + 0.1 * u_typical @ u_typical)
            slack = np.diag(np.tile(spread, future - 1))
            slacks, self.y_bound = 2 * len(slack), np.tile(y_bound, future - 1)
            hessian = np.diag(np.r_[np.zeros(size), np.full(slacks, weight)]) + np.pad(
                hessian, (0, slacks)
            )
            self.gradient = np.append(self.gradient, np.full(slacks, weight / 2))
            self.free = found.from_past[first:].copy()
            rows = np.hstack([found.from_inputs[first:], slack, -slack])
            self.lower = np.r_[-upper, np.zeros(slacks), -self.y_bound]
            self.upper = np.r_[upper, np.full(slacks, np.inf), self.y_bound]
        self.hessian, self.rows = hessian, rows
        self.by_inputs, self.model = self.gradient[:size], daqp.Model()
        self.model.settings = {"primal_tol": 1e-9, "iter_limit": 20_000}
        sense = np.zeros(len(self.upper), np.intc)
        self.model.setup(hessian, self.gradient, rows, self.upper, self.lower, sense)

    def step(self, y):
        first, history = self.channels, self.history
        self.by_history.dot(self.stacked, out=self.by_inputs)
        if self.rate:
            last = history[-1, first:]
            self.lower[:first] = np.maximum(last - self.rate, -self.bound)
            self.upper[:first] = np.minimum(last + self.rate, self.bound)
        if self.free is not None:
            free = self.free.dot(self.stacked)
            self.lower[-len(free) :] = -self.y_bound - free
            self.upper[-len(free) :] = self.y_bound - free
        if self.rate or self.free is not None:
            self.model.update(f=self.gradient, bupper=self.upper, blower=self.lower)
        else:
            self.model.update(f=self.gradient)
        u = self.model.solve()[0][:first]
        history[:-1] = history[1:]
        history[-1, :first], history[-1, first:] = y, u
        return u

    def applied(self, u):
        self.history[-1, self.channels :] = u


def pair(size, case):
    """The controller, and DAQP on the same problem. The output bound is in standard deviations."""
    (channels, past, future), (bound, rate, y_bound) = SIZES[size], CASES[case][0]
    data, options = record(2000, channels), {"future": future, "du_max": rate}
    if y_bound:
        free = fitted("tpc", data, past, bound, **options)
        y_bound = y_bound * closed_loop(free, channels=channels)[1].std(axis=0)
        options |= {"y_min": -y_bound, "y_max": y_bound, "y_penalty": PENALTY}
    ours = fitted("tpc", data, past, bound, **options)
    return ours, DirectDAQP(data, past, future, bound, rate, y_bound)


def steps():
    for column, (size, (channels, *_)) in enumerate(SIZES.items()):
        for case, (_, targets) in CASES.items():
            both = pair(size, case)
            u, y = closed_loop(both[0], 3000 if channels == 1 else 1000, channels)
            seconds, moves = replay(both, u, y)
            note = f"differ by {np.abs(moves[0] - moves[1]).max() / np.abs(u).max():.0e}"
            work = f"{size}, {case}"
            yield Row(work, "DAQP directly", *seconds[:, WARM], targets[column], note)
