"""Coupled lags far from zero, and an MPC on them whose limits change, in Python or in C."""

import ctypes

import numpy as np

import framework
from framework.lti import DelayedModel
from framework.mpc import StateSpaceController, Tuning
from tests import rig

U_OP, Y_OP = 50.0, 20.0
KINDS = ("state space", "arx")


class Lags:
    """Each output lags behind its row of gains. A pole of 1 integrates instead."""

    def __init__(self, gain, poles=(0.8, 0.7, 0.85)):
        self.gain = np.array(gain, float)
        self.outputs, self.inputs = self.gain.shape
        self.poles = np.array(poles[: self.outputs])
        self.b = self.gain * np.where(self.poles < 1, 1 - self.poles, 0.1)[:, np.newaxis]

    def record(self):
        rng, y = np.random.default_rng(0), [np.zeros(self.outputs)]
        u = np.transpose([rig.steps(rng, 400, 1.5) for _ in range(self.inputs)])
        for each in (u := u - u.mean(axis=0))[:-1]:
            y.append(self.poles * y[-1] + self.b @ each)
        return framework.Recording(
            U_OP + u, Y_OP + np.array(y) + 1e-3 * rng.normal(size=np.shape(y))
        )

    def fitted(self, kind, **options):
        if kind == "state space":
            controller = Known(**{"latest_output": True} | options)
            sources, delays = np.arange(self.inputs), np.zeros(self.inputs, int)
            a, c = np.diag(self.poles), np.eye(self.outputs)
            controller.model = DelayedModel(a, self.b, c, sources, delays)
        else:
            usual = {"past": 3, "future": 20, "offset_free": True, "latest_output": True}
            controller = framework.create("controller", kind, **usual | options)
        return controller.fit(self.record())

    def run(self, controller, set_point=0.0, changes=None, samples=300, **flaws):
        """Return u and y as deviations. The plant has a tenth more gain than the data had."""
        rng, y, rows = np.random.default_rng(1), np.zeros(self.outputs), []
        controller.start(np.full(self.inputs, U_OP), Y_OP + y)
        for k in range(samples):
            for option, value in (changes or {}).get(k, {}).items():
                setattr(controller, option, value)
            measured = Y_OP + y + flaws.get("noise", 0) * rng.normal(size=self.outputs)
            u = controller.step(measured, Y_OP + np.broadcast_to(set_point, self.outputs))
            if (real := flaws.get("actuator", lambda *_: None)(k, u - U_OP)) is not None:
                controller.applied(u := U_OP + real)
            y = self.poles * y + 1.1 * self.b @ (u - U_OP + flaws.get("load", 0) * (k > 20))
            rows.append(np.append(u - U_OP, y))
        return np.split(np.array(rows), [self.inputs], axis=1)


class Known(StateSpaceController):
    def tune(self, recordings):
        inputs = self.model.inputs
        design = self.design_with(self.model, future=40, moves=6, offset_free=True)
        return design, Tuning((0.5,) * inputs, (0.5,) * inputs, filter_samples=2, offset_samples=6)


class CompiledMPC(rig.Compiled):
    """The constrained file, with the limits and the targets as attributes that can be assigned."""

    def __init__(self, controller, folder):
        framework.export_c(controller, folder / "operated.c", constrained=True)
        law = controller.explicit_law()
        self._outputs = len(law.y_op)
        self._exported = {
            option: unset if getattr(controller, option) is None else getattr(controller, option)
            for option, unset in (
                *(("u_min", -np.inf), ("u_max", np.inf), ("du_max", np.inf)),
                *(("y_min", -np.inf), ("y_max", np.inf), ("u_target", np.nan)),
            )
        }
        super().__init__(folder / "operated.c", len(law.u_op), disturbances=len(law.d_op))

    def reset(self):
        super().reset()
        vars(self).update(self._exported)

    def start(self, u, y):
        super().start(u, y)
        vars(self).update(self._exported)

    def set(self, what, place, *values):
        function = getattr(self._library, f"ddc_set_{what}")
        return function(self._state.ctypes, place, *map(ctypes.c_double, values))

    def step(self, *arguments, **keywords):
        now = [np.array(getattr(self, option), float) for option in self._exported]
        if repr(now) != getattr(self, "_told", None):
            self._told = repr(now)
            for i, row in enumerate(np.transpose([np.resize(x, self._inputs) for x in now])):
                assert self.set("input_limits", i, *row[:3])
                assert np.isnan(row[5]) or self.set("input_target", i, row[5])
            for i, row in enumerate(np.transpose([np.resize(x, self._outputs) for x in now[3:5]])):
                assert np.isinf(row).all() or self.set("output_limits", i, *row)
        return super().step(*arguments, **keywords)
