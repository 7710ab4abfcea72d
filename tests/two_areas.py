"""A design from one probing log of the two-area grid, and its run on that grid."""

import numpy as np

import framework
from ddc_plugins.simulators import Kundur


def design_from_probing(load_noise, seed=0):
    plant = "kundur", {"load_noise": load_noise}
    log = framework.run(plant=plant, controller="none", seed=seed).tables["recording"]
    data = framework.Recording(log["dVref_G1"], log["speed_difference"], dt=0.1)
    return framework.run(task=("design", {"slider": False}), data=data)


def swing(controller, scenario, **options):
    """The RMS of the true speed difference from 2 to 20 s, under a controller that sees noise."""
    plant, noise = Kundur(scenario=scenario, noise=0.0, **options), np.random.default_rng(1)
    y = [plant.reset(1)]
    for _ in range(200):
        y.append(plant.step(controller.step(y[-1] + noise.normal(0, 0.5)) if controller else 0.0))
    return np.sqrt(np.mean(np.square(y[20:])))
