"""A cautious PI for the estimated plant. It sets the reference model when the user gives none."""

import numpy as np

import framework
from framework import Message, Setting
from framework.identification import PlantEstimate
from framework.lti import TransferFunction, frequency_grid
from framework.lti.polynomials import DIFFERENCE, are_stable, as_rows, delayed, polymul

_MODULUS = 0.7
# The noise that the PI passes to the input, as a share of the input's spread in the data.
_NOISE_SHARE = 0.2


def robust_pi(estimate: PlantEstimate, u_spread: float) -> TransferFunction:
    """The most integral action at a modulus margin of 0.7, or near the best margin there is."""
    plant = estimate.plant
    shift = np.exp(-1j * frequency_grid(plant, 400))
    response = plant.at(shift)
    sizes = np.abs(response)
    proportional = np.geomspace(0.01 / sizes.max(), 1 / np.quantile(sizes, 0.02), 120)
    ratios = np.geomspace(1e-5, 3, 60)
    # With an integrator, only this sign can give a stable loop.
    kp = np.sign(plant.num.sum()) * np.repeat(proportional, len(ratios))
    ki = kp * np.tile(ratios, len(proportional))

    parts = as_rows([polymul(plant.den, DIFFERENCE), plant.num, delayed(plant.num, 1)])
    stable = are_stable(np.column_stack([np.ones(len(kp)), kp + ki, -kp]) @ parts)
    if not stable.any():
        raise framework.Error(
            "No PI stabilises the plant that these data suggest, so there is no default for the "
            "desired response. Set "
            + Message(Setting("controller", "settling_time"), ", or set ")
            + Message(Setting("controller", "reference_model"), ".")
        )
    kp, ki = kp[stable], ki[stable]
    # One frequency at a time, since all of them together do not fit into the processor's cache.
    modulus = np.full(len(kp), np.inf)
    for difference, value in zip(1 - shift, response, strict=True):
        modulus = np.minimum(modulus, np.abs(1 + (kp + ki / difference) * value))
    robust = modulus >= min(_MODULUS, 0.85 * modulus.max())
    noise = np.abs(kp + ki) * estimate.noise.num[0]
    quiet = noise <= max(_NOISE_SHARE * u_spread, 1.5 * noise[robust].min())
    best = np.argmax(np.abs(ki) * (robust & quiet))
    return TransferFunction(np.array([kp[best] + ki[best], -kp[best]]), DIFFERENCE)
