"""Textbook PID tuning rules for a first-order model with dead time, or an integrator with one."""

import math

from framework.identification import Identification
from framework.lti import Gains

# The rules of SIMC and AMIGO have no limit on the gain as the dead time vanishes.
_SHORTEST_DEAD_TIME = 1.0
# A derivative is filtered with a tenth of its time, as most PID blocks do by default.
_N = 10.0


def classical_rules(found: Identification, derivative: bool) -> dict[str, Gains]:
    """Return the gains by rule, or none if the model is nothing like a lag or an integrator.

    SIMC and lambda tuning give a PI. With ``derivative``, AMIGO gives a PID.
    """
    if (model := found.first_order()) is None:
        return {}
    dt = found.log.dt
    # Holding the input, and a reading until it is renewed, delays each by half its interval.
    dead_time = max(model.dead_time + dt * found.log.renewal / 2, _SHORTEST_DEAD_TIME * dt)
    rules = {"SIMC": simc, "lambda": lambda_tuning, "AMIGO": amigo_pid if derivative else amigo_pi}
    gains = {}
    for name, rule in rules.items():
        kp, ti, td = rule(model.slope, model.time_constant, dead_time)
        gains[name] = Gains(kp, kp / ti, kp * td, td / _N, dt, c=0.0)
    return gains


# Each rule returns Kp, Ti and Td. The slope is the gain over the lag, which is infinite for an
# integrator.
def simc(slope: float, lag: float, dead_time: float) -> tuple[float, float, float]:
    """Skogestad's rule, with the dead time as the closed loop's time constant."""
    return 1 / (2 * slope * dead_time), min(lag, 8 * dead_time), 0.0


def lambda_tuning(slope: float, lag: float, dead_time: float) -> tuple[float, float, float]:
    """The closed loop's time constant is the lag, and at least three dead times."""
    if math.isinf(lag):
        arrest_time = 3 * dead_time
        ti = 2 * arrest_time + dead_time
        return ti / (slope * (arrest_time + dead_time) ** 2), ti, 0.0
    return 1 / (slope * (max(lag, 3 * dead_time) + dead_time)), lag, 0.0


def amigo_pi(slope: float, lag: float, dead_time: float) -> tuple[float, float, float]:
    """The PI rule of Åström and Hägglund, for an Ms of 1.4."""
    ratio = dead_time / lag
    kp = (0.15 * ratio + 0.35 - ratio / (1 + ratio) ** 2) / (slope * dead_time)
    return kp, dead_time * (0.35 + 13 / (1 + 12 * ratio + 7 * ratio**2)), 0.0


def amigo_pid(slope: float, lag: float, dead_time: float) -> tuple[float, float, float]:
    """Their PID rule."""
    ratio = dead_time / lag
    kp = (0.2 * ratio + 0.45) / (slope * dead_time)
    return kp, dead_time * (0.4 * ratio + 0.8) / (ratio + 0.1), 0.5 * dead_time / (0.3 * ratio + 1)
