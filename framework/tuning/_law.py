"""A transfer function as a law that does not wind up."""

import numpy as np
from numpy.polynomial import polynomial

from framework.arrays import Array
from framework.feedback import Law
from framework.lti import Gains, TransferFunction
from framework.lti.polynomials import ON_CIRCLE, as_rows, from_roots

_USUAL_TRACKING = 0.9


def law_of(controller: TransferFunction, into: Array, out_of: Array) -> Law:
    """u = controller (r - y) between one input and one output, chosen by two unit vectors.

    While the input is clipped, the poles of the controller that are not stable move inside the
    unit circle. For a PID that is back-calculation with the tracking time Ti.
    """
    poles = np.roots(controller.den).astype(complex)
    drifting = np.abs(poles) > 1 - ON_CIRCLE
    poles[drifting] *= _tracking_pole(controller) / np.abs(poles[drifting])
    num, den, observer = as_rows([*controller, from_roots(poles), np.zeros(2)])[:3]
    order = len(den) - 1
    a = np.eye(order, k=1)
    a[:, 0] = -den[1:]
    return Law(
        a=a,
        b=-np.outer(num[1:] - num[0] * den[1:], out_of),
        c=np.outer(into, np.eye(order)[0]),
        d=-num[0] * np.outer(into, out_of),
        windup=np.outer(observer[1:] - den[1:], into),
    )


def set_point_weighting(gains: Gains, into: Array, out_of: Array) -> tuple[Array, Array] | None:
    """What the set point weights add to the ``law_of`` these gains, unless they are 1."""
    if (gains.b, gains.c) == (1, 1):
        return None
    controller, weighted = gains.transfer_function(), gains.from_set_point()
    num, den, weighted_num = as_rows([*controller, weighted.num, np.zeros(2)])[:3]
    added = weighted_num - num
    return np.outer(added[1:] - added[0] * den[1:], out_of), added[0] * np.outer(into, out_of)


def is_standard_pid(gains: Gains, law: Law, weighting: tuple[Array, Array] | None) -> bool:
    """Return whether a PID in standard form with these gains gives exactly this law."""
    moved, used = law.c.any(axis=1), np.vstack([law.b, law.d]).any(axis=0)
    if not moved.sum() == used.sum() == 1:
        return False
    others = max(abs(gains.ki * gains.dt), abs(gains.kd / gains.dt))
    has_standard_form = abs(gains.kp) > 1e-9 * others
    if not (has_standard_form and abs(gains.tf) < (1 - ON_CIRCLE) * (gains.tf + gains.dt)):
        return False
    sides = np.array(moved, np.float64), np.array(used, np.float64)
    own = *law, *(weighting or ())
    weights = set_point_weighting(gains, *sides)
    of_gains = *law_of(gains.transfer_function(), *sides), *(weights or ())
    return len(own) == len(of_gains) and all(
        a.shape == b.shape and np.abs(a - b).max() <= 1e-10 * np.abs(a).max()
        for a, b in zip(own, of_gains, strict=True)
    )


def _tracking_pole(controller: TransferFunction) -> float:
    """Ti / (Ti + dt), where Ti is read from the controller's response at low frequencies."""
    num, den = controller
    rest = np.cumsum(den)[:-1]
    integrates = abs(den.sum()) <= ON_CIRCLE < abs(rest.sum())
    if not (integrates and num.sum()):
        return _USUAL_TRACKING
    # Near q = 1, C = ki / (1 - q^-1) + kp, and kp / ki is this difference of mean delays.
    lag, lead = (polynomial.polyder(each).sum() / each.sum() for each in (rest, num))
    samples = max(float(lag - lead), 0.0)
    return samples / (samples + 1)
