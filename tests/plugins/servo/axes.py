"""Axes, their servos, and measures of a loop that share no code with the tuner."""

import functools

import numpy as np
from scipy.signal import sosfreqz

import framework
from ddc_plugins.servo import Servo, ServoAxis
from framework.identification import identify

AXIS = ServoAxis()


@functools.cache
def identified(measures="position"):
    log = ServoAxis(measures=measures).log()
    return log, identify(log)


def fitted(measures="position", **options):
    log, found = identified(measures)
    servo = Servo(**{"u_min": -4, "u_max": 4, **options})
    servo.reuse_models([found])
    return servo.fit(log)


@functools.cache
def tuned(measures="position"):
    return fitted(measures)


def given(measures="position", **options):
    """The tuned servo again with other options, from its gains as they are printed."""
    tuning = tuned(measures)._tuning
    gains = {
        "position_gain": tuning.position_gain and float(f"{tuning.position_gain:.6g}"),
        "velocity_gain": float(f"{tuning.velocity_gain:.6g}"),
        "integral_time": tuning.ti,
        "low_pass": list(tuning.low_pass),
        "notches": list(map(list, tuning.notches)),
    }
    return fitted(measures, **gains | options)


def peaks(axis, sections):
    """Ms and Mt on a fine grid."""
    angles, model = np.geomspace(1e-3, 3.14, 6000), axis.linearise()
    shifts = np.exp(1j * angles)[:, None, None] * np.eye(len(model.a))
    plant = (model.c @ np.linalg.solve(shifts - model.a, model.b[None]))[:, 0, 0]
    loop = plant * sosfreqz(sections, angles)[1]
    return np.abs(1 / (1 + loop)).max(), np.abs(loop / (1 + loop)).max()


def move(axis=AXIS, **options):
    reference = framework.Reference(**{"shape": "move", "amplitude": 5.0, "period": 0.15} | options)
    return reference.generate(round(0.25 / axis.dt), 1, axis.dt)


def errors(controller, set_points, axis=AXIS, preview=False):
    rest = np.zeros((1, 1)), np.zeros((1, 1))
    run = framework.run_loop(axis, controller, set_points, history=rest, look_ahead=preview)
    return (run.y - run.reference)[:, 0], run.u[:, 0]
