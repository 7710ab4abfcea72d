"""The grid's differential equations and their integration, compiled with numba.

Parameters and states are numpy records, so the equations read them by name. numba's cache notices
changes to this file and to argument types only; therefore every parameter arrives as an argument.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.power_grid._power_flow import Phasors
from framework.arrays import Array
from framework.compiling import compiled

Records: TypeAlias = NDArray[Any]


def _record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in names])


MACHINE_STATE = _record(
    *("angle", "speed", "eq1", "ed1", "flux_d", "flux_q"),
    *("sensed_voltage", "pss_washout", "pss_a", "pss_b", "valve", "turbine"),
)
STATION_STATE = _record("angle", "frequency", "active", "reactive")
FILTER_STATE = _record("mean", "output")

_PER_MACHINE = MACHINE_STATE.itemsize // 8
_PER_STATION = STATION_STATE.itemsize // 8


@compiled
def split(state: Array, machines: int, stations: int) -> tuple[Records, Records, Records]:
    """The state vector seen as machines, stations and output filters. These are views."""
    first_station = machines * _PER_MACHINE
    first_filter = first_station + stations * _PER_STATION
    return (
        state[:first_station].view(MACHINE_STATE),
        state[first_station:first_filter].view(STATION_STATE),
        state[first_filter:].view(FILTER_STATE),
    )


@compiled
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def _subtransient_voltage(machine: Any, x: Any) -> complex:
    """Ed'' + j Eq'', in the machine's own frame."""
    share_d = (machine.x2 - machine.x_leakage) / (machine.xd1 - machine.x_leakage)
    share_q = (machine.x2 - machine.x_leakage) / (machine.xq1 - machine.x_leakage)
    return complex(
        share_q * x.ed1 + (1 - share_q) * x.flux_q, share_d * x.eq1 + (1 - share_d) * x.flux_d
    )


@compiled
def _stator_admittance(machine: Any) -> complex:
    size: float = machine.resistance**2 + machine.x2**2
    return complex(machine.resistance / size, -machine.x2 / size)


@compiled
def _stabiliser(machine: Any, x: Any, rate: Any) -> float:
    """A washout and two lead-lag stages on the speed. Returns the signal for the exciter."""
    washed = machine.pss_gain * x.speed - x.pss_washout
    first = x.pss_a + machine.pss_lead_a / machine.pss_lag_a * (washed - x.pss_a)
    second = x.pss_b + machine.pss_lead_b / machine.pss_lag_b * (first - x.pss_b)
    rate.pss_washout = washed / machine.pss_washout
    rate.pss_a = (washed - x.pss_a) / machine.pss_lag_a
    rate.pss_b = (first - x.pss_b) / machine.pss_lag_b
    return _clip(second, machine.pss_min, machine.pss_max)


@compiled
def _exciter(machine: Any, x: Any, rate: Any, terminal: complex) -> float:
    """A static exciter. Returns the field voltage."""
    magnitude = math.sqrt(terminal.real**2 + terminal.imag**2)
    rate.sensed_voltage = (magnitude - x.sensed_voltage) / machine.sensor_lag
    error = machine.voltage_setpoint - x.sensed_voltage + _stabiliser(machine, x, rate)
    field = machine.field_setpoint + machine.exciter_gain * error
    return _clip(field, machine.field_min, machine.field_max)


@compiled
def _governor(machine: Any, x: Any, rate: Any) -> float:
    """A droop governor and a reheat turbine. Returns the mechanical torque."""
    demand = _clip(machine.power_setpoint - x.speed / machine.droop, 0.0, 1.0)
    rate.valve = (demand - x.valve) / machine.valve_lag
    rate.turbine = (x.valve - x.turbine) / machine.turbine_lag
    torque: float = x.turbine + machine.turbine_lead * rate.turbine
    return torque


@compiled
def _machine(machine: Any, x: Any, rate: Any, terminal: complex, base_speed: float) -> None:
    """The round-rotor machine without saturation. ``terminal`` is vd + j vq."""
    internal = _subtransient_voltage(machine, x)
    current = (internal - terminal) * _stator_admittance(machine)
    i_d, i_q = current.real, current.imag
    electrical_torque = internal.real * i_d + internal.imag * i_q
    rate.angle = base_speed * x.speed
    rate.speed = (_governor(machine, x, rate) - electrical_torque) / (2 * machine.inertia)

    gap_d, gap_q = machine.xd1 - machine.x_leakage, machine.xq1 - machine.x_leakage
    damper_d = x.eq1 - x.flux_d - gap_d * i_d
    damper_q = x.ed1 - x.flux_q + gap_q * i_q
    reaction_d = i_d + damper_d * (machine.xd1 - machine.x2) / gap_d**2
    reaction_q = i_q - damper_q * (machine.xq1 - machine.x2) / gap_q**2
    field = _exciter(machine, x, rate, terminal)
    rate.eq1 = (field - x.eq1 - (machine.xd - machine.xd1) * reaction_d) / machine.td1
    rate.ed1 = (-x.ed1 + (machine.xq - machine.xq1) * reaction_q) / machine.tq1
    rate.flux_d = damper_d / machine.td2
    rate.flux_q = damper_q / machine.tq2


@compiled
def _limited_current(station: Any, x: Any) -> complex:
    """The converter's current in the frame of its phase-locked loop, active current first."""
    active = _clip(x.active, -station.current_max, station.current_max)
    room = math.sqrt(station.current_max**2 - active**2)
    return complex(active, -_clip(x.reactive, -room, room))


@compiled
def _station(
    station: Any, x: Any, rate: Any, terminal: complex, power_order: float, voltage_order: float
) -> float:
    """One converter, with ``terminal`` in its own frame. Returns the power it feeds in."""
    current = _limited_current(station, x)
    power = (terminal * current.conjugate()).real
    magnitude = math.sqrt(terminal.real**2 + terminal.imag**2)
    rate.angle = station.pll_proportional * terminal.imag + x.frequency
    rate.frequency = station.pll_integral * terminal.imag
    rate.active = (
        station.power_gain * (power_order - power)
        + (current.real - x.active) / station.anti_windup_lag
    )
    rate.reactive = (
        station.voltage_gain * (voltage_order - magnitude)
        + (-current.imag - x.reactive) / station.anti_windup_lag
    )
    return power


@compiled
def measure(system: Any, voltage: Phasors) -> tuple[float, float, float]:
    """The raw outputs: the voltage at the tie's end, and the P and Q that leave its start."""
    start, end = voltage[system.tie_start], voltage[system.tie_end]
    current = (start - end) * system.tie_series + start * system.tie_shunt
    power = start * current.conjugate()
    return math.sqrt(end.real**2 + end.imag**2), power.real, power.imag


@compiled
def rates(
    state: Array,
    u: Array,
    machines: Records,
    stations: Records,
    system: Any,
    impedance: Phasors,
    scratch: Phasors,
    out: Array,
) -> None:
    """Write the state's time derivative to ``out``. ``scratch`` is (2, buses), for work."""
    machine_x, station_x, filter_x = split(state, len(machines), len(stations))
    machine_rate, station_rate, filter_rate = split(out, len(machines), len(stations))
    voltage, frame = scratch[0], scratch[1]
    out[:] = 0.0

    # The sources depend on states alone, so the bus voltages are one product, not an iteration.
    voltage[:] = 0.0
    for i in range(len(machines) + len(stations)):
        if i < len(machines):
            source, x = machines[i], machine_x[i]
            bus, rotation = source.bus, complex(math.sin(x.angle), -math.cos(x.angle))
            current = _subtransient_voltage(source, x) * _stator_admittance(source)
            current *= source.to_system_base * source.in_service
        else:
            station, y = stations[i - len(machines)], station_x[i - len(machines)]
            bus, rotation = station.bus, complex(math.cos(y.angle), math.sin(y.angle))
            current = _limited_current(station, y) * station.to_system_base
        frame[bus] = rotation.conjugate()
        current *= rotation
        for other in range(len(voltage)):
            voltage[other] += impedance[bus, other] * current

    for i in range(len(machines)):
        machine = machines[i]
        if machine.in_service:
            terminal = voltage[machine.bus] * frame[machine.bus]
            _machine(machine, machine_x[i], machine_rate[i], terminal, system.base_speed)

    if len(stations):
        receiver_voltage, sender_voltage, extra_power = u[0], u[1], u[2]
        sender, receiver = stations[0], stations[1]
        fed_in = _station(
            sender,
            station_x[0],
            station_rate[0],
            voltage[sender.bus] * frame[sender.bus],
            sender.power_setpoint - extra_power,
            sender.voltage_setpoint + sender_voltage,
        )
        # The link is lossless and stores nothing: the receiver passes on what the sender draws.
        _station(
            receiver,
            station_x[1],
            station_rate[1],
            voltage[receiver.bus] * frame[receiver.bus],
            -fed_in,
            receiver.voltage_setpoint + receiver_voltage,
        )

    raw = measure(system, voltage)
    for i in range(len(filter_x)):
        varying = raw[i] - filter_x[i].mean
        filter_rate[i].mean = system.low_corner * varying
        filter_rate[i].output = system.high_corner * (varying - filter_x[i].output)


@compiled
def _add_conductance(impedance: Phasors, bus: int, conductance: float, column: Phasors) -> None:
    """Update the symmetric impedance matrix for a shunt at one bus (Sherman-Morrison)."""
    for i in range(len(column)):
        column[i] = impedance[bus, i]
    factor = conductance / (1 + conductance * column[bus])
    for i in range(len(column)):
        scaled = factor * column[i]
        for j in range(len(column)):
            impedance[i, j] -= scaled * column[j]


@compiled
def advance(
    state: Array,
    u: Array,
    machines: Records,
    stations: Records,
    loads: Records,
    systems: Records,
    impedance: Phasors,
    load_changes: Array,
    step: float,
) -> None:
    """Advance ``state`` in place by one classical Runge-Kutta step per row of ``load_changes``.

    Each row holds the relative change of every load's conductance during that step.
    """
    system = systems[0]
    scratch = np.empty((2, len(impedance)), dtype=np.complex128)
    slope, trial, total = np.empty_like(state), np.empty_like(state), np.empty_like(state)
    for changes in load_changes:
        network = impedance.copy()
        for i in range(len(loads)):
            if changes[i] != 0.0:
                load = loads[i]
                _add_conductance(network, load.bus, load.conductance * changes[i], scratch[0])
        slope[:] = 0.0
        total[:] = 0.0
        for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for i in range(len(state)):
                trial[i] = state[i] + reach * step * slope[i]
            rates(trial, u, machines, stations, system, network, scratch, slope)
            for i in range(len(state)):
                total[i] += weight * slope[i]
        for i in range(len(state)):
            state[i] += step / 6 * total[i]
