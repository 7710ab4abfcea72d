"""Predictive control written out and solved by scipy, without the product's code."""

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.optimize import linprog, lsq_linear, nnls


class Infeasible(Exception):
    """No point keeps all the bounds with any room to spare."""


def bounded_least_squares(a, b, low, high):
    return lsq_linear(a, b, (low, high), "bvls", tol=1e-15, max_iter=20 * a.shape[1])


def constrained_least_squares(a, b, rows, low, high, equal=None):
    """Minimise |a x - b| with low <= rows x <= high and equal[0] x = equal[1].

    By reduction to non-negative least squares (Lawson and Hanson, Solving Least Squares Problems).
    """
    start, free = np.zeros(a.shape[1]), np.eye(a.shape[1])
    if equal is not None:
        start, free = np.linalg.lstsq(*equal)[0], null_space(equal[0])
    q, r = np.linalg.qr(a @ free)
    steps = solve_triangular(r, free.T, trans="T").T
    best = start + steps @ (q.T @ (b - a @ start))
    g = np.vstack([rows @ steps, -rows @ steps])
    h = np.append(low - rows @ best, rows @ best - high)
    if np.all(h <= 0):
        return best
    g, h = g[np.isfinite(h)], h[np.isfinite(h)]
    lengths = np.linalg.norm(g, axis=1)
    g, h = g / lengths[:, None], h / lengths
    e, f = np.vstack([g.T, h / h.max()]), np.eye(g.shape[1] + 1)[-1]
    # Each of scipy's two routines stumbles on a few degenerate problems, so the result is checked.
    for find_binding in (
        lambda: nnls(e, f, maxiter=100 * len(h))[0] > 0,
        lambda: bounded_least_squares(e, f, 0, np.inf).active_mask == 0,
    ):
        binding = find_binding()
        distance = np.linalg.lstsq(g[binding], h[binding])[0]
        if np.all(g @ distance >= h - 1e-7 * np.linalg.norm(distance)):
            return best + steps @ distance
    with_room = linprog(0 * distance, -g, -h - 1e-6 * h.max(), bounds=(None, None))
    assert with_room.status == 2, "the oracle went wrong"
    raise Infeasible


def limits(u, y, y_free, previous, inputs, bound=np.inf, rate=np.inf, y_min=-np.inf, y_max=np.inf):
    """Rows and bounds for inputs ``u x`` and outputs ``y x + y_free``, the latter from y(k+1)."""
    outputs = len(y) * inputs // len(u)
    before = np.append(previous, np.zeros(len(u) - inputs))
    change = u - np.vstack([0 * u[:inputs], u[:-inputs]])
    low = [np.full(len(u), -bound), before - rate, (y_min - y_free)[outputs:]]
    high = [np.full(len(u), bound), before + rate, (y_max - y_free)[outputs:]]
    return np.vstack([u, change, y[outputs:]]), np.concatenate(low), np.concatenate(high)


def predictive_plan(free, forced, reference, q, r, previous, **bounds):
    """The best inputs for y = free + forced u. The weights are per channel."""
    future = len(free) // len(q)
    y_root, u_root = np.tile(np.sqrt(q), future), np.tile(np.sqrt(r), future)
    a = np.vstack([y_root[:, None] * forced, np.diag(u_root)])
    b = np.append(y_root * (np.ravel(reference) - free), 0 * u_root)
    if bounds.keys() == {"bound"}:
        size = np.linalg.norm(b) or 1.0
        best = bounded_least_squares(a / size, b / size, -bounds["bound"], bounds["bound"])
        return best.x.reshape(future, -1)
    rows = limits(np.eye(len(u_root)), forced, free, previous, len(r), **bounds)
    return constrained_least_squares(a, b, *rows).reshape(future, -1)


def model_plan(model, x, future, reference, q, r, previous=None, **bounds):
    """Predictive control that knows the model and its state."""
    inputs = model.b.shape[1]
    free = model.respond(np.zeros((future, inputs)), x)
    pulses = np.eye(future * inputs).reshape(-1, future, inputs)
    forced = np.array([model.respond(u).ravel() for u in pulses]).T
    previous = np.zeros(inputs) if previous is None else previous
    reference = np.broadcast_to(reference, free.shape)
    return predictive_plan(free.ravel(), forced, reference, q, r, previous, **bounds)


def hankel_blocks(data, past, future):
    """U_p, Y_p, U_f and Y_f, divided by the root of the number of columns."""
    columns = len(data) - past - future + 1

    def block(signal, start, length):
        stacked = [signal[k + start : k + start + length].ravel() for k in range(columns)]
        return np.array(stacked).T / np.sqrt(columns)

    spans = (0, past), (past, future)
    return [block(signal, *span) for span in spans for signal in (data.u, data.y)]


def deepc_plan(
    blocks, u_past, y_past, reference, q, r, lambda_g, lambda_sigma,
    modified=False, regulariser="two_norm", **bounds,
):  # fmt: skip
    """DeePC over g, with unit scales. ``y_past`` may run on to y(k)."""
    u_p, y_p, u_f, y_f = blocks
    future = len(u_f) // len(r)
    y_p = np.vstack([y_p, y_f])[: np.size(y_past)]
    y_root, u_root = np.tile(np.sqrt(q), future), np.tile(np.sqrt(r), future)
    on_g = np.eye(u_p.shape[1])
    if regulariser == "projection":
        regressors = np.vstack([u_p, y_p, u_f])
        on_g -= np.linalg.pinv(regressors) @ regressors
    root = np.sqrt(lambda_sigma)
    terms = [
        (y_root[:, None] * y_f, y_root * np.broadcast_to(reference, (future, len(q))).ravel()),
        (u_root[:, None] * u_f, 0 * u_root),
        (np.sqrt(lambda_g) * on_g, np.zeros(len(on_g))),
        (root * y_p, root * np.ravel(y_past)),
        *[(root * u_p, root * np.ravel(u_past))] * modified,
    ]
    a, b = (np.concatenate(side) for side in zip(*terms, strict=True))
    rows = limits(u_f, y_f, np.zeros(len(y_f)), u_past[-1], len(r), **bounds)
    g = constrained_least_squares(a, b, *rows, None if modified else (u_p, np.ravel(u_past)))
    return (u_f @ g).reshape(future, -1)
