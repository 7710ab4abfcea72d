"""The grid's small-signal model."""

import numpy as np

import framework
from ddc_plugins.power_grid import _dynamics
from ddc_plugins.power_grid._parts import Grid
from ddc_plugins.power_grid._simulation import Simulation

_INPUTS = 3
_STEP = 1e-6


def linearised(grid: Grid) -> framework.LinearModel:
    """By central differences at the equilibrium. Mode shapes show the generators' speeds."""
    simulation = Simulation(grid)
    states = len(simulation.state)
    rest = np.append(simulation.state, np.zeros(_INPUTS))
    changes = [
        simulation.rates(*np.split(rest + step, [states]))
        - simulation.rates(*np.split(rest - step, [states]))
        for step in _STEP * np.eye(len(rest))
    ]
    jacobian = np.transpose(changes) / (2 * _STEP)
    machines, stations, filters = _dynamics.split.py_func(
        np.arange(states, dtype=np.float64), len(grid.generators), len(grid.stations)
    )

    # Turning all angles together changes nothing, and no output shows it. That eigenvalue at zero
    # would defeat a Riccati equation, so angles are measured from the first, which is state 0.
    relative = np.eye(states)
    relative[np.append(machines["angle"], stations["angle"]).astype(int), 0] -= 1
    rates = relative[1:] @ jacobian
    return framework.LinearModel(
        rates[:, 1:states],
        rates[:, states:],
        np.eye(states)[filters["output"].astype(int), 1:],
        continuous=True,
        shape_states={
            generator.name: int(speed) - 1
            for generator, speed in zip(grid.generators, machines["speed"], strict=True)
        },
    )
