"""A first tuning that is stable: each loop tuned on its own path, and then all detuned."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.robust._multiloop._paired import PairedPlant, Variants
from ddc_plugins.robust._multiloop._pids import Pids
from framework.arrays import Array
from framework.lti import FeedbackLoop, FrequencyResponse

# A loop alone has this gain where its path lags by this angle, and this Ti times that frequency.
_GAIN, _PHASE_LAG, _TI = 0.4, 0.75 * np.pi, 5.0
# The factors by which all gains are then divided. An unstable plant may need more gain.
_DETUNING = (1.0, 2.0, 0.5, 4.0, 10.0, 0.25, 30.0, 100.0, 1000.0)
# A loop that must let the others settle first is so many times slower than they are.
_GIVING_WAY = 20.0
# A derivative starts with this N, and with one of these multiples of the loop's time scale as Td.
_N, _SHORT_TD, _LONG_TD = 4.0, (0.3, 0.05), (3.0, 1.5)
# A start with such a peak of the sensitivity is near enough for the search.
_USABLE_PEAK = 3.0


def first_tuning(plant: PairedPlant, derivative: bool) -> Pids | None:
    """Return one that is stable on the best model, or None if none is found.

    If it can be, it is also stable on the plausible models, and with any loop in manual.
    """
    found: list[tuple[tuple[int, int, float], Pids]] = []
    for family in _families(plant, derivative):
        for pids in family:
            if (flaws := _flaws(plant, pids)) == (0, 0, _USABLE_PEAK):
                return pids
            found += [(flaws, pids)] if flaws else []
        if any(not flaws[0] for flaws, _ in found):
            break
    return min(found, key=lambda each: each[0])[1] if found else None


def with_derivatives(plant: PairedPlant, pis: Pids, chosen: NDArray[np.bool_]) -> Iterator[Pids]:
    """Yield the PIs with a derivative in the chosen loops, where that does no harm.

    It is short. A plant that rings also gets a long one, whose zeros can cancel the resonance.
    """
    before, frequency = _flaws(plant, pis), np.transpose(list(_alone(plant, pis.signs)))[1]
    short = [np.minimum(pis.x[1] - np.log(5), np.log(each / frequency)) for each in _SHORT_TD]
    long = [np.log(each / frequency) for each in _LONG_TD]
    for times in [short, long] if plant.rings else [short]:
        for td in times:
            pids = Pids(np.vstack([pis.x, td, np.full(len(td), np.log(_N))]), pis.signs, chosen)
            if before and (flaws := _flaws(plant, pids)) and flaws[:2] <= before[:2]:
                yield pids
                break


def _flaws(plant: PairedPlant, pids: Pids) -> tuple[int, int, float] | None:
    """The gravest first, or None if the loop is unstable on the best model."""
    best = FrequencyResponse.stacked(each.best for each in plant.sites)
    if Variants(best, np.inf).lost(pids, plant.z):
        return None
    peaks = FeedbackLoop(best, pids.law(plant.z), plant.z).max_sensitivity
    peak = max(float(peaks.max()), _USABLE_PEAK)
    return plant.lost_models(pids), int((~plant.integrity(pids)).sum()), peak


def _families(plant: PairedPlant, derivative: bool) -> Iterator[list[Pids]]:
    """With the sign of each loop's own path first. A negative relative gain needs the other."""
    static = plant.static_gain()
    signs = np.where(static.diagonal() < 0, -1.0, 1.0)
    kp, frequency = np.transpose(list(_alone(plant, signs)))
    loops, is_slow = len(signs), _is_slow(plant, frequency)

    def detuned(signs: Array, factors: Array) -> list[Pids]:
        family = []
        for each in _DETUNING:
            # An integrator needs a longer Ti with a lower gain, or it swings slowly.
            ti = _TI / frequency * np.where(is_slow, each * factors, 1.0)
            x = [kp / (each * factors) / ti, ti, ti / 8, np.full(loops, _N)]
            family.append(Pids(np.log(x[: 2 + 2 * derivative]), signs, np.full(loops, derivative)))
        return family

    yield detuned(signs, np.ones(loops))
    for last in np.eye(loops, dtype=bool):
        for turned in (np.where(last, -signs, signs), signs):
            yield detuned(turned, np.where(last, _GIVING_WAY, 1.0))
    if loops > 2:
        # Closed one after another, each loop sees the ratio of two leading minors as its gain.
        minors = np.array([np.linalg.det(static[:i, :i]) for i in range(loops + 1)])
        in_turn = np.where(minors[1:] * minors[:-1] < 0, -1.0, 1.0)
        yield detuned(in_turn, _GIVING_WAY ** np.cumsum(in_turn != signs))


def _alone(plant: PairedPlant, signs: Array) -> Iterator[tuple[float, float]]:
    """The proportional gain for each loop's own path, and the frequency that limits it."""
    angles = np.angle(plant.z)
    kept = angles > 0.01 / plant.found.time_scales.duration.max()
    for path in (signs * np.einsum("pii->pi", plant.sites[0].best.values[kept])).T:
        # An unstable pole starts the phase at minus half a turn.
        phase = np.unwrap(np.angle(1j * path)) - np.pi / 2
        top = int(phase.argmax())
        late = phase[top:] < min(-_PHASE_LAG, phase[top] - 0.2)
        at = top + int(late.argmax()) if late.any() else len(path) - 1
        yield _GAIN / max(np.abs(path[at:]).max(), 1e-9), angles[kept][at]


def _is_slow(plant: PairedPlant, frequency: Array) -> Array:
    """Whether each loop's gain still grows well below that frequency, as an integrator's does."""
    lower, upper = (
        np.abs(np.einsum("iii->i", plant.at(np.exp(1j * frequency / each)))) for each in (100, 10)
    )
    return np.asarray(lower > 3 * upper)
