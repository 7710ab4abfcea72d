"""Write docs/rig.csv: a test on the tank of the preset `heater`, as a logger would save it."""

from pathlib import Path

import numpy as np

import framework

LOG = Path(__file__).with_name("rig.csv")


def render() -> str:
    tank = {"continuous": True, "dt": 2, "num": [0.8], "den": [400, 50, 1], "u_op": 40, "y_op": 50}
    plant = framework.create("plant", "transfer_function", **tank, noise=0.05, load_noise=0.5)
    random = np.random.default_rng(0)
    heater = np.repeat(random.integers(20, 61, 100), random.integers(3, 16, 100))[:600]
    lines = ["# A simulated heated tank", "time [s],heater [%],temperature [°C]"]
    (temperature,) = plant.reset(0)
    for k, power in enumerate(heater):
        lines.append(f"{k * plant.dt:g},{power},{temperature:.2f}")
        (temperature,) = plant.step(power)
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    LOG.write_text(render(), encoding="utf-8")
