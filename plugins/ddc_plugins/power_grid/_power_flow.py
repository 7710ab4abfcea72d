"""The network's admittance matrix, and its steady state."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

import framework
from ddc_plugins.power_grid._parts import BASE_MVA, Generator, Grid, Station

Phasors: TypeAlias = NDArray[np.complex128]


@dataclass(frozen=True)
class PowerFlow:
    """Per bus, in per unit: its voltage, and the complex power of its generator or station."""

    voltage: dict[str, complex]
    generation: dict[str, complex]


def admittance_matrix(grid: Grid) -> Phasors:
    """The bus admittance matrix of the branches and capacitors, in the order of ``grid.buses``."""
    at = grid.buses.index
    matrix = np.zeros((len(grid.buses),) * 2, dtype=np.complex128)
    for branch in grid.branches:
        ends = [at(branch.start), at(branch.end)]
        series, shunt = 1 / branch.impedance, 0.5j * branch.charging
        section = np.array([[series + shunt, -series], [-series, series + shunt]])
        matrix[np.ix_(ends, ends)] += branch.circuits * section
    for load in grid.loads:
        matrix[at(load.bus), at(load.bus)] += 1j * load.capacitor_mvar / BASE_MVA
    return matrix


def solve_power_flow(grid: Grid) -> PowerFlow:
    """Newton's method from a flat start. Generators and stations hold their bus voltages."""
    buses, admittance = grid.buses, admittance_matrix(grid)
    at, count = buses.index, len(buses)
    sources: list[Generator | Station] = [*grid.generators, *grid.stations]
    magnitude, angle = np.ones(count), np.zeros(count)
    scheduled, demand = np.zeros(count), np.zeros(count, dtype=np.complex128)
    for source in sources:
        magnitude[at(source.bus)], scheduled[at(source.bus)] = source.voltage, source.mw / BASE_MVA
    for load in grid.loads:
        demand[at(load.bus)] = complex(load.mw, load.mvar) / BASE_MVA

    slack = next(each.bus for each in grid.generators if each.name == grid.slack)
    held = {source.bus for source in sources}
    # The free angles, then the free magnitudes; the same mask picks the P and Q to be balanced.
    free = np.array([bus != slack for bus in buses] + [bus not in held for bus in buses])

    for _ in range(20):
        voltage = magnitude * np.exp(1j * angle)
        flows = voltage[:, np.newaxis] * np.conj(admittance * voltage)
        power = flows.sum(axis=1)
        error = power + demand - scheduled
        mismatch = np.concatenate([error.real, error.imag])[free]
        if np.abs(mismatch).max() < 1e-12:
            generation = (power + demand).tolist()
            return PowerFlow(
                voltage=dict(zip(buses, voltage.tolist(), strict=True)),
                generation={bus: generation[at(bus)] for bus in held},
            )
        by_angle = 1j * (np.diag(power) - flows)
        by_magnitude = (np.diag(power) + flows) / magnitude
        slopes = np.hstack([by_angle, by_magnitude])
        jacobian = np.vstack([slopes.real, slopes.imag])[np.ix_(free, free)]
        change = np.zeros(2 * count)
        change[free] = np.linalg.solve(jacobian, -mismatch)
        angle, magnitude = angle + change[:count], magnitude + change[count:]
    raise framework.Error("The power flow did not converge: the grid cannot carry this dispatch.")
