"""A grid in motion: started from its power flow, advanced in time, and hit by events."""

import cmath
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddc_plugins.power_grid import _dynamics
from ddc_plugins.power_grid._dynamics import Records
from ddc_plugins.power_grid._parts import (
    BASE_MVA,
    FREQUENCY_HZ,
    Converter,
    Generator,
    Grid,
    Station,
)
from ddc_plugins.power_grid._power_flow import admittance_matrix, solve_power_flow
from framework.arrays import Array

BAND_HZ = (0.05, 5.0)
_OUTPUTS = 3
_NO_STATION = Station("", 0.0, 1.0, Converter(power_gain=0.0))


class Simulation:
    """The state of a grid, at first its equilibrium."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._flow = solve_power_flow(grid)
        tie = next(branch for branch in grid.branches if branch.name == grid.tie)
        attached = [
            each.bus for group in (grid.generators, grid.stations, grid.loads) for each in group
        ]
        # Only buses with a source, a load or a meter take part in the time loop.
        self._buses = list(dict.fromkeys([*attached, tie.start, tie.end]))

        size = (
            len(grid.generators) * _dynamics.MACHINE_STATE.itemsize
            + len(grid.stations) * _dynamics.STATION_STATE.itemsize
            + _OUTPUTS * _dynamics.FILTER_STATE.itemsize
        )
        self.state: Array = np.zeros(size, dtype=np.uint8).view(np.float64)
        self.machine_states, station_states, self._filters = _dynamics.split.py_func(
            self.state, len(grid.generators), len(grid.stations)
        )
        self._machines = _records([*map(self._start_machine, grid.generators, self.machine_states)])
        # A grid without a link still needs the stations' record type, to share compiled code.
        stations = [*map(self._start_station, grid.stations, station_states)]
        self._stations = _records(stations or [_station_row(_NO_STATION, 0)])[: len(stations)]
        self._loads = _records(
            [
                {"bus": self._buses.index(load.bus), "conductance": admittance.real}
                for load, admittance in zip(grid.loads, self._load_admittances(), strict=True)
            ]
        )
        self._connect()
        voltage = np.array([self._flow.voltage[bus] for bus in self._buses])
        system = self._system.view(np.recarray)[0]
        self._filters["mean"] = _dynamics.measure.py_func(system, voltage)

    @property
    def outputs(self) -> Array:
        """The band-passed voltage, active power and reactive power."""
        return np.array(self._filters["output"])

    @property
    def angle_spread(self) -> float:
        """The largest difference between the rotor angles of running machines, in radians."""
        angles = self.machine_states["angle"][self._machines["in_service"]]
        return float(angles.max() - angles.min())

    def advance(self, u: Array, load_changes: Array, step: float) -> None:
        """Hold ``u`` for one step per row of ``load_changes``, which is (steps, loads)."""
        _dynamics.advance(
            self.state,
            u,
            self._machines,
            self._stations,
            self._loads,
            self._system,
            self._impedance,
            load_changes,
            step,
        )

    def rates(self, state: Array, u: Array) -> Array:
        """The time derivative at any state and input."""
        out = np.empty_like(state)
        scratch = np.empty((2, len(self._buses)), dtype=np.complex128)
        parameters = self._machines, self._stations, self._system[0], self._impedance
        _dynamics.rates(state, u, *parameters, scratch, out)
        return out

    def change_setpoint(self, generator: str, change: float) -> None:
        """Move a governor's power set point, per unit of the machine's rating."""
        self._machines["power_setpoint"][self._position(generator)] += change

    def trip_generator(self, generator: str) -> None:
        """Disconnect a machine. Its states stay frozen from here on."""
        self._machines["in_service"][self._position(generator)] = False
        self._connect()

    def trip_circuit(self, branch: str) -> None:
        """Open one of a branch's parallel circuits."""
        branches = list(self._grid.branches)
        index = [each.name for each in branches].index(branch)
        circuits = branches[index].circuits - 1
        branches[index] = dataclasses.replace(branches[index], circuits=circuits)
        self._grid = dataclasses.replace(self._grid, branches=tuple(branches))
        self._connect()

    def _position(self, generator: str) -> int:
        return [each.name for each in self._grid.generators].index(generator)

    def _load_admittances(self) -> list[complex]:
        return [
            complex(load.mw, -load.mvar) / BASE_MVA / abs(self._flow.voltage[load.bus]) ** 2
            for load in self._grid.loads
        ]

    def _connect(self) -> None:
        """Invert the network as it is now switched."""
        grid = self._grid
        at = grid.buses.index
        shunts = np.zeros(len(grid.buses), dtype=np.complex128)
        for load, admittance in zip(grid.loads, self._load_admittances(), strict=True):
            shunts[at(load.bus)] += admittance
        for generator, machine in zip(grid.generators, self._machines, strict=True):
            if machine["in_service"]:
                stator = complex(machine["resistance"], machine["x2"])
                shunts[at(generator.bus)] += machine["to_system_base"] / stator
        kept = [at(bus) for bus in self._buses]
        inverse = np.linalg.inv(admittance_matrix(grid) + np.diag(shunts))
        self._impedance = np.ascontiguousarray(inverse[np.ix_(kept, kept)], dtype=np.complex128)

        tie = next(branch for branch in grid.branches if branch.name == grid.tie)
        system = {
            "tie_start": self._buses.index(tie.start),
            "tie_end": self._buses.index(tie.end),
            "tie_series": tie.circuits / tie.impedance,
            "tie_shunt": tie.circuits * 0.5j * tie.charging,
            "base_speed": 2 * math.pi * FREQUENCY_HZ,
            "low_corner": 2 * math.pi * BAND_HZ[0],
            "high_corner": 2 * math.pi * BAND_HZ[1],
        }
        self._system = _records([system])

    def _start_machine(self, generator: Generator, x: Any) -> dict[str, Any]:
        """Fill in the machine's equilibrium ``x``, and return its parameters and set points."""
        machine = generator.machine
        to_system_base = machine.rating_mva / BASE_MVA
        voltage = self._flow.voltage[generator.bus]
        current = (self._flow.generation[generator.bus] / voltage).conjugate() / to_system_base
        x["angle"] = cmath.phase(voltage + complex(machine.resistance, machine.xq) * current)
        to_rotor = cmath.exp(-1j * (x["angle"] - math.pi / 2))
        i = current * to_rotor
        behind_resistance = voltage * to_rotor + machine.resistance * i
        torque = (behind_resistance * i.conjugate()).real
        x["eq1"] = behind_resistance.imag + machine.xd1 * i.real
        x["ed1"] = behind_resistance.real - machine.xq1 * i.imag
        x["flux_d"] = x["eq1"] - (machine.xd1 - machine.x_leakage) * i.real
        x["flux_q"] = x["ed1"] + (machine.xq1 - machine.x_leakage) * i.imag
        x["sensed_voltage"] = abs(voltage)
        x["valve"] = x["turbine"] = torque
        return dataclasses.asdict(machine) | {
            "bus": self._buses.index(generator.bus),
            "to_system_base": to_system_base,
            "voltage_setpoint": abs(voltage),
            "field_setpoint": x["eq1"] + (machine.xd - machine.xd1) * i.real,
            "power_setpoint": torque,
            "in_service": True,
        }

    def _start_station(self, station: Station, x: Any) -> dict[str, Any]:
        """Fill in the station's equilibrium ``x``, and return its parameters and set points."""
        to_system_base = station.converter.rating_mva / BASE_MVA
        voltage = self._flow.voltage[station.bus]
        power = self._flow.generation[station.bus] / to_system_base
        x["angle"] = cmath.phase(voltage)
        x["active"], x["reactive"] = power.real / abs(voltage), power.imag / abs(voltage)
        return _station_row(station, self._buses.index(station.bus))


def _station_row(station: Station, bus: int) -> dict[str, Any]:
    return dataclasses.asdict(station.converter) | {
        "bus": bus,
        "to_system_base": station.converter.rating_mva / BASE_MVA,
        "voltage_setpoint": station.voltage,
        "power_setpoint": station.mw / station.converter.rating_mva,
    }


def _records(rows: Sequence[Mapping[str, Any]]) -> Records:
    """Rows with the same keys as a record array, which compiled code can read by name."""
    fields = [(name, np.asarray(value).dtype) for name, value in rows[0].items()]
    return np.array([tuple(row.values()) for row in rows], dtype=np.dtype(fields, align=True))
