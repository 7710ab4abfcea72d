"""The kinds of equipment that a grid is made of, with their parameters.

Machine, exciter and stabiliser values are those of Kundur, Power System Stability and Control,
example 12.6. Limits, governors and converters are this project's choices. Times are in seconds;
all else is per unit, on the equipment's own rating unless a name says otherwise.
"""

from dataclasses import dataclass

BASE_MVA = 100.0
FREQUENCY_HZ = 60.0


@dataclass(frozen=True, kw_only=True)
class Machine:
    """A sixth-order round-rotor machine. A suffix 1 marks transient values, 2 subtransient."""

    rating_mva: float = 900.0
    inertia: float
    xd: float = 1.8
    xq: float = 1.7
    xd1: float = 0.3
    xq1: float = 0.55
    x2: float = 0.25
    x_leakage: float = 0.2
    resistance: float = 0.0025
    td1: float = 8.0
    tq1: float = 0.4
    td2: float = 0.03
    tq2: float = 0.05

    exciter_gain: float = 200.0
    sensor_lag: float = 0.01
    field_min: float = -6.4
    field_max: float = 7.0

    pss_gain: float = 20.0
    pss_washout: float = 10.0
    pss_lead_a: float = 0.05
    pss_lag_a: float = 0.02
    pss_lead_b: float = 3.0
    pss_lag_b: float = 5.4
    pss_min: float = -0.1
    pss_max: float = 0.2

    droop: float = 0.05
    valve_lag: float = 0.5
    turbine_lead: float = 2.1
    turbine_lag: float = 7.0


@dataclass(frozen=True, kw_only=True)
class Converter:
    """A voltage-source converter: a current source behind a phase-locked loop."""

    rating_mva: float = 1000.0
    power_gain: float
    voltage_gain: float = 40.0
    pll_proportional: float = 50.0
    pll_integral: float = 600.0
    current_max: float = 1.1
    anti_windup_lag: float = 0.02


@dataclass(frozen=True)
class Generator:
    name: str
    bus: str
    mw: float
    voltage: float
    machine: Machine


@dataclass(frozen=True)
class Station:
    """One end of the HVDC link. ``mw`` is what it feeds into the grid."""

    bus: str
    mw: float
    voltage: float
    converter: Converter


@dataclass(frozen=True)
class Branch:
    """Equal parallel circuits, each a pi section, per unit on the system base."""

    start: str
    end: str
    impedance: complex
    charging: float = 0.0
    circuits: int = 1

    @property
    def name(self) -> str:
        return f"{self.start}-{self.end}"


@dataclass(frozen=True)
class Load:
    """Constant power in the power flow, and constant admittance afterwards."""

    bus: str
    mw: float
    mvar: float
    capacitor_mvar: float


@dataclass(frozen=True, kw_only=True)
class Grid:
    generators: tuple[Generator, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...]
    stations: tuple[Station, ...] = ()
    """None, or the sending station and then the receiving one."""
    slack: str
    """The generator that balances the power flow."""
    tie: str
    """The branch that is measured: the flow leaving its start, and the voltage at its end."""

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for each in self.branches for bus in (each.start, each.end)))
