"""The paper's two programs, handed straight to OSQP: warm-started, at a tolerance of 1e-5."""

import numpy as np
import osqp
from scipy import sparse

import framework
from framework.hankel import windows


class Direct:
    def _set_up(self, hessian, rows, lower, upper, past):
        self.history = np.zeros((past, 6))
        self.solver = osqp.OSQP()
        matrices = sparse.csc_matrix(np.triu(hessian)), sparse.csc_matrix(rows)
        options = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 100_000, "verbose": False}
        self.solver.setup(matrices[0], np.zeros(len(hessian)), matrices[1], lower, upper, **options)

    def step(self, y):
        u = self._move()
        self.history[:-1] = self.history[1:]
        self.history[-1] = *y, *u
        return u

    def applied(self, u):
        self.history[-1, 3:] = u


class DirectTPC(Direct):
    def __init__(self, data, past, bound):
        predictor = framework.create("predictor", "transient", past=past, future=60, affine=False)
        found = predictor.fit(data).matrices()
        self.gradient = found.from_inputs.T @ found.from_past
        hessian = found.from_inputs.T @ found.from_inputs + 0.1 * np.eye(180)
        self._set_up(hessian, np.eye(180), np.full(180, -bound), np.full(180, bound), past)

    def _move(self):
        self.solver.update(q=self.gradient @ self.history.ravel())
        return self.solver.solve(raise_error=True).x[:3]


class DirectDeePC(Direct):
    """Appendix C, with the variables g and sigma."""

    def __init__(self, data, past, bound, lambda_g, lambda_sigma):
        u, y = (windows(each, past + 60).T for each in (data.u, data.y))
        columns, known = u.shape[1], 3 * past
        (u_p, u_f), (y_p, y_f) = (np.split(each / np.sqrt(columns), [known]) for each in (u, y))
        hessian = np.diag(np.repeat([lambda_g, lambda_sigma], [columns, known]).astype(float))
        hessian[:columns, :columns] += y_f.T @ y_f + 0.1 * u_f.T @ u_f
        by_sigma = -np.eye(2 * known + 180, known, -known)
        rows = np.hstack([np.vstack([u_p, y_p, u_f]), by_sigma])
        self.first, self.bound = rows[2 * known : 2 * known + 3], np.full(180, bound)
        at_rest = np.zeros(2 * known)
        self._set_up(hessian, rows, np.r_[at_rest, -self.bound], np.r_[at_rest, self.bound], past)

    def _move(self):
        known = self.history[:, 3:].ravel(), self.history[:, :3].ravel()
        lower, upper = (np.concatenate([*known, side * self.bound]) for side in (-1, 1))
        self.solver.update(l=lower, u=upper)
        return self.first @ self.solver.solve(raise_error=True).x
