"""Minimising the disturbance response cost itself, on the estimated plant."""

import numpy as np

from ddc_plugins.load_rejection._equation import Fit, minimise
from ddc_plugins.load_rejection._structure import Structure
from framework.arrays import Array
from framework.lti import TransferFunction, is_stabilising, load_response
from framework.lti.polynomials import ONE, filtered, mirrored


def refined(
    start: Fit,
    structure: Structure,
    plant: TransferFunction,
    model: TransferFunction,
    disturbance: TransferFunction,
) -> Fit | None:
    """The nearest minimum of the sum of ((Qd - Q) d)^2. None if that loop is not stable."""
    impulse = np.append(ONE, np.zeros(2 * model.transient_samples()))
    load = filtered(*disturbance, impulse)
    wanted = filtered(*model, load)
    # An unstable trial must count as bad without overflowing.
    far = 1e9 * np.abs(wanted).max()

    def error(fit: Fit) -> Array:
        response = filtered(*load_response(plant, structure.controller(*fit)), load)
        return np.clip(np.nan_to_num(response, nan=far), -far, far) - wanted

    def is_stable(fit: Fit) -> bool:
        return is_stabilising(plant, structure.controller(*fit))

    # The start may be unstable, which less gain or the other sign often cures.
    a = mirrored(start.a, 0.999)
    shares = [sign * 0.5**halvings for sign in (1, -1) for halvings in range(12)]
    stable = next(filter(is_stable, (Fit(share * start.b, a) for share in shares)), None)
    found = minimise(error, stable or Fit(start.b, a))
    return found if is_stable(found) else None
