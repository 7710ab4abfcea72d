"""Linear systems in state-space form."""

from typing import NamedTuple

import numpy as np

import framework
from framework.arrays import Array


class System(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array


def from_polynomials(num: Array, den: Array) -> System:
    """The controller canonical form, from equally many coefficients, highest power first."""
    if len(den) == 1:
        num, den = np.append(num, 0.0), np.append(den, 0.0)
    num, den = num / den[0], den / den[0]
    order = len(den) - 1
    a = np.eye(order, k=-1)
    a[0] = -den[1:]
    return System(
        a, np.eye(order, 1), (num[1:] - num[0] * den[1:])[np.newaxis], num[:1, np.newaxis]
    )


def sampled(system: System, dt: float) -> System:
    """The exact discrete equivalent of a continuous system whose input is held for ``dt``."""
    from scipy.linalg import expm

    states, inputs = system.b.shape
    generator = np.block([[system.a, system.b], [np.zeros((inputs, states + inputs))]])
    with np.errstate(all="ignore"):
        flow = np.asarray(expm(generator * dt), dtype=np.float64)[:states]
    if not np.isfinite(flow).all():
        raise framework.Error(f"The model overflows within one sample of dt={dt:g} s. Shorten dt.")
    return system._replace(a=flow[:, :states], b=flow[:, states:])
