"""Finding the tuning with the most integral action that meets the demands.

The unknowns are logarithms: of Ki dt, of Ti and Td in samples, of the low-pass's tangent and
damping, and of each notch's tangent, damping and gain. The gradient of log C is then simple, and
sequential quadratic programming needs a few dozen steps from the best of a grid of starts.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.servo._demands import Demands
from ddc_plugins.servo._tuning import Complex, LowPass, Notch, Tuning
from framework.arrays import Array
from framework.lti import FeedbackLoop, FrequencyResponse
from framework.tuning import MAX_EXPOSURE

# A notch must raise the integral action by this factor, which is 5 % of an axis's bandwidth.
_WORTH_A_NOTCH = 1.15
# A peak of the response is a resonance if it stands this many times above its surroundings.
_PROMINENT = 1.3
# Overstepping a demand by 1 % costs as much as so many percent of the integral action.
_PENALTY = 40.0
# A search that ends within this factor of its demands goes on with a higher penalty, from a gain
# that is lower by a share. A wider miss is left, since it could cost all the integral action.
_NEAR_MISS, _STRICTER, _STEP_BACK = 1.2, 5.0, 0.1
# The integral action stays within these factors of its start.
_REACH = 1e-3, 1e3
# A notch stays within these factors of its resonance. Elsewhere it would be bent into a lead or a
# lag, which wins integral action on paper and is hard to commission.
_NEAR = 0.7, 2.0
# The cost of a loop that is unstable, on top of what it oversteps.
_UNSTABLE = 200.0
# The demands are met with this share to spare, which the rounding of the gains may use.
_SPARE = 0.002
# The integral of the error after a load is 1 / Ki, but that of its size is at least the peak of its
# spectrum. A loop whose peak is higher than so many times 1 / Ki gains integral action by swinging.
_SWING = 1.1
# One constraint stands for the worst of so many neighbouring frequencies.
_BIN = 6
# The starts are compared on so many plausible models, and only the best one is tuned on all.
_FEW = 3
_ITERATIONS, _TOLERANCE = 60, 2e-3
# Filters stay below 0.4 times the sampling frequency, where drives still take them.
_HIGHEST_TANGENT = math.tan(0.4 * math.pi)
_LOW_PASS_DAMPING, _NOTCH_DAMPING, _NOTCH_GAIN = (0.5, 2.0), (0.03, 1.0), (0.01, 1.0)
# A Td of this many samples does next to nothing, and is left out.
_NO_TIME = 0.02
# Ti and Td to start from, for a crossover frequency of 1: two each for a double integrator, for an
# integrator or a long lag, and for a dead time.
_SHAPES = ((8, 3), (25, 8), (4, 0.1), (12, 0.1), (1, 0.1), (0.2, 0.1))


class _Filters(NamedTuple):
    """Filters to start from."""

    corner: float
    """The low-pass's frequency over the crossover frequency."""
    share: float
    """Each notch's frequency over that of its resonance."""
    damping: float
    gain: float
    penalty: float
    """That by which the gains to start from are chosen. The best may lie beyond failing ones."""


# A resonance is kept from the critical point by its gain or by its phase, and no small step leads
# from one way to the other. So there are starts with deep notches and a low corner, and with
# shallow ones and a high corner. A notch below a resonance gives it phase lead, and one above, lag.
_FILTERS = (
    _Filters(4, 1.0, 0.5, 0.05, _PENALTY),
    _Filters(12, 1.0, 0.5, 0.05, 2.0),
    _Filters(100, 1.0, 0.5, 0.3, 4.0),
    _Filters(100, 0.85, 0.5, 0.15, 2.0),
    _Filters(100, 0.85, 0.5, 0.15, 5.0),
    _Filters(4, 1.15, 0.5, 0.3, 4.0),
)
_PID = 5


class Found(NamedTuple):
    cost: float
    """Minus the logarithm of the integral action, plus the penalty for any demand that it fails."""
    x: Array
    sign: float

    @property
    def notches(self) -> int:
        return (len(self.x) - _PID) // 3

    @property
    def price(self) -> float:
        return self.cost + self.notches * math.log(_WORTH_A_NOTCH)


def tuned(demands: Demands, max_notches: int, derivative: bool = True) -> Tuning | None:
    """Return the best tuning with the notches that pay, or None if none is stable.

    Two resonances may limit the gain alike, so that neither notch pays alone. The search therefore
    starts with a notch for each, and takes them away one by one.
    """
    search = _Search(demands, derivative)
    kept = search.resonances()[:max_notches]
    best = search.best(kept)
    for i in reversed(range(len(kept))):
        fewer = kept[:i] + kept[i + 1 :]
        without = np.delete(best.x, _PID + 3 * i + np.arange(3))
        other = search.improved(best._replace(x=without), fewer)
        if other.price > best.price or not fewer:
            other = min(other, search.best(fewer), key=lambda each: each.cost)
        if other.price <= best.price:
            best, kept = other, fewer
    tuning = search.tuning(best.x, best.sign).rounded()
    if 1 < demands.assess(tuning).worst < _NEAR_MISS:
        strict = _Search(demands, derivative, _STRICTER * _PENALTY)
        lower = best._replace(x=best.x - _STEP_BACK * np.eye(len(best.x))[0])
        other = strict.improved(strict.improved(lower, kept), kept)
        if demands.assess(mended := search.tuning(other.x, other.sign).rounded()).worst <= 1:
            tuning = mended
    z = demands.responses.z
    return (
        tuning if FeedbackLoop(demands.responses.measured, tuning.feedback(z), z).stable else None
    )


class _Search:
    def __init__(self, demands: Demands, derivative: bool, penalty: float = _PENALTY) -> None:
        self._penalty = penalty
        self.demands, self._known, self._derivative = demands, demands.responses, derivative
        z, self._angles = self._known.z, self._known.angles
        self._difference, self._tustin = (z - 1) / z, (z - 1) / (z + 1)
        steps = np.diff(self._angles) / (2 * np.pi)
        self._weights = np.append(steps, 0.0) + np.append(0.0, steps)
        self._bins = np.minimum(np.arange(-(-len(z) // _BIN) * _BIN), len(z) - 1).reshape(-1, _BIN)

    def resonances(self) -> list[float]:
        """Return the angles of the peaks, from the highest down as a velocity loop sees them."""
        from scipy.signal import find_peaks

        gain = np.abs(self._known.measured.values[1:, 0, 0]) * self._angles[1:]
        peaks = find_peaks(np.log(gain + 1e-300), prominence=math.log(_PROMINENT))[0]
        # A lag has a broad hump in that view, but no peak of its own gain.
        rises = np.diff(np.abs(self._known.measured.values[:, 0, 0])) > 0
        peaks = np.array([i for i in peaks if rises[max(i - _BIN, 0) : i + 1].any()], np.intp)
        return list(self._angles[1:][peaks[np.argsort(-gain[peaks])]])

    def best(self, resonances: Sequence[float]) -> Found:
        """Return the best tuning that has a notch for each of these."""
        found = []
        for corner, share, damping, gain, penalty in _FILTERS if resonances else _FILTERS[:3]:
            tangents = np.minimum(np.tan(share * np.array(resonances) / 2), _HIGHEST_TANGENT)
            notches = np.log([[each, damping, gain] for each in tangents]).ravel()
            found.append(self.improved(self._start(corner, notches, penalty), resonances, _FEW))
        return self.improved(min(found, key=lambda each: each.cost), resonances)

    def tuning(self, x: Array, sign: float) -> Tuning:
        dt, (ki, *times) = self._known.dt, np.exp(x[:3]).tolist()
        ti, td = sorted(times, reverse=True) if self._derivative else (times[0], 0.0)
        values = np.exp(x[3:]).tolist()
        hertz = [math.atan(each) / (math.pi * dt) for each in (values[0], *values[2::3])]
        notches = [
            Notch(each, 2 * damping * each, -20 * math.log10(gain))
            for each, damping, gain in zip(hertz[1:], values[3::3], values[4::3], strict=True)
        ]
        td *= td > 2 * _NO_TIME
        return Tuning(sign * ki * ti, ti * dt, td * dt, LowPass(hertz[0], values[1]), notches, dt)

    def _law(self, x: Array) -> tuple[Complex, Complex]:
        """Return C for a plant of positive gain, and the derivatives of its logarithm."""
        ki, ti, td, tangent, damping, *notches = np.exp(x).tolist()
        integral, lead = 1 + ti * self._difference, 1 + td * self._difference
        s = self._tustin / tangent
        low_pass = 1 / (s * s + 2 * damping * s + 1)
        values = ki * integral * lead * low_pass / self._difference
        slopes = [np.ones_like(s), 1 - 1 / integral, 1 - 1 / lead]
        slopes += [2 * s * (s + damping) * low_pass, -2 * damping * s * low_pass]
        for tangent, damping, gain in zip(notches[::3], notches[1::3], notches[2::3], strict=True):
            s = self._tustin / tangent
            ends, middle = s * s + 1, 2 * damping * s
            above, below = ends + gain * middle, ends + middle
            values = values * above / below
            by_gain = gain * middle / above
            slopes += [(ends - 2) * (1 / below - 1 / above), by_gain - middle / below, by_gain]
        return values, np.array(slopes)

    def _bounds(self, notches: int) -> Array:
        slowest = 1 / self._angles[1]
        tangent = 1 / slowest, _HIGHEST_TANGENT
        times = (_NO_TIME, slowest), (_NO_TIME, slowest if self._derivative else _NO_TIME)
        filters = [tangent, _LOW_PASS_DAMPING, *[tangent, _NOTCH_DAMPING, _NOTCH_GAIN] * notches]
        return np.log([(1e-200, 1e200), *times, *filters])

    def _start(self, corner: float, notches: Array, penalty: float) -> Found:
        """Return the best of some usual shapes, over all crossover frequencies and both signs."""
        variants, bounds = self._known.variants, self._bounds(len(notches) // 3)
        low = self._known.slowest
        crossovers = np.geomspace(0.1 / low, 1.0, round(6 * math.log10(10 * low)))
        places = np.searchsorted(self._angles, crossovers)
        plant = variants.values[0, :, 0, 0]
        starts, laws = [], []
        for at, (ti, td) in itertools.product(places, _SHAPES):
            angle = self._angles[at]
            shape = np.log([1.0, ti / angle, td / angle, corner * angle / 2, 0.7])
            x = np.clip(np.append(shape, notches), *bounds.T)
            law = self._law(x)[0]
            x[0] = -math.log(abs(law[at] * plant[at]) + 1e-150)
            starts.append(x)
            laws.append(law * math.exp(x[0]))
        found = []
        for sign in (1.0, -1.0):
            feedback = -sign * np.array(laws)[..., np.newaxis, np.newaxis]
            loops = FeedbackLoop(
                self._known.measured, FrequencyResponse(feedback, self._difference), self._known.z
            )
            excess = np.log(np.minimum(loops.max_sensitivity, 1e30) / self.demands.max_sensitivity)
            costs = penalty * np.maximum(excess, 0) - np.array(starts)[:, 0]
            found += [Found(*each, sign) for each in zip(costs, starts, strict=True)]
        # That cost on the measured response alone is a lower bound of the whole.
        best = Found(math.inf, starts[0], 1.0)
        for each in sorted(found, key=lambda each: each.cost):
            if each.cost >= best.cost:
                break
            if self._evaluated(each.x, each.sign, variants).cost(penalty) >= best.cost:
                continue
            plants = self.demands.plants_for(self.tuning(each.x, each.sign), _FEW)
            cost = self._evaluated(each.x, each.sign, plants).cost(penalty)
            best = min(best, each._replace(cost=cost), key=lambda each: each.cost)
        return best

    def improved(self, start: Found, resonances: Sequence[float], most: int | None = None) -> Found:
        """Run SLSQP, on at ``most`` so many of the plausible models.

        Its last unknown is the penalty, so that every point is feasible.
        """
        from scipy.optimize import minimize

        plants = self.demands.plants_for(self.tuning(start.x, start.sign), most)
        seen: dict[bytes, _Evaluation] = {}

        def at(v: Array) -> _Evaluation:
            if (key := v[:-1].tobytes()) not in seen:
                seen[key] = self._evaluated(v[:-1].copy(), start.sign, plants)
            return seen[key]

        bounds = self._bounds(start.notches)
        bounds[0] = start.x[0] + np.log(_REACH)
        near = np.outer(np.tan(np.array(resonances) / 2), _NEAR)
        bounds[_PID::3] = np.clip(np.log(near), *bounds[3])
        first = at(np.append(start.x, 0.0))
        slope = np.r_[-1.0, np.zeros(len(start.x) - 1), 1.0]
        by_penalty = np.ones((len(first.excess), 1))
        solve: Any = minimize
        solve(
            lambda v: slope @ v if at(v).is_stable else at(v).cost(self._penalty),
            np.append(start.x, self._penalty * max(first.excess.max(), 0.0)),
            jac=lambda v: slope,
            method="SLSQP",
            bounds=[*map(tuple, bounds), (0.0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda v: v[-1] - self._penalty * at(v).excess,
                "jac": lambda v: np.hstack([-self._penalty * at(v).slopes, by_penalty]),
            },
            options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
        )
        best = min(seen.values(), key=lambda each: each.cost(self._penalty))
        return Found(best.cost(self._penalty), best.x, start.sign)

    def _evaluated(self, x: Array, sign: float, plants: FrequencyResponse) -> "_Evaluation":
        demands, known = self.demands, self._known
        law, slopes = self._law(x)
        feedback = FrequencyResponse(-sign * law[:, np.newaxis, np.newaxis], self._difference)
        is_stable = bool(FeedbackLoop(plants, feedback, known.z).stable.all())
        loops = plants.values[..., 0, 0] * (sign * law)
        size = loops.real**2 + loops.imag**2
        above = np.maximum(size, 1.0) if demands.complementary else np.ones_like(size)
        squares = above / (1 + 2 * loops.real + size + 1e-300)

        # By log C, log S has the derivative S - 1, and log T and log CS have S.
        at = self._worst(squares.max(axis=0))
        row = squares[:, at].argmax(axis=0)
        excess = [np.log(np.abs(squares[row, at]) / demands.max_sensitivity**2) / 2]
        factors = 1 / (1 + loops[row, at]) - (above[row, at] <= 1)
        gradients = [(factors * slopes[:, at]).real.T]

        sensitivity = 1 / (1 + loops[0])
        to_input, by_x = np.abs(law * sensitivity), (sensitivity * slopes).real.T
        exposure = to_input * known.errors / MAX_EXPOSURE + 1e-30
        at = self._worst(exposure)
        excess.append(np.log(exposure[at]))
        gradients.append(by_x[at])

        # The error after a load step has this spectrum, which is 1 / Ki at zero.
        swing = np.abs(plants.values[0, :, 0, 0] * sensitivity / self._difference) * math.exp(x[0])
        at = self._worst(swing)
        excess.append(np.log(swing[at] / _SWING + 1e-30))
        gradients.append(by_x[at] - slopes[:, at].real.T + np.eye(1, len(x)))

        power = self._weights * to_input**2
        gain, by_gain = math.log(power.sum()) / 2, power @ by_x / power.sum()
        by_kc = np.zeros(len(x))
        by_kc[[0, 1 + (self._derivative and x[2] > x[1])]] = 1.0
        limits = known.noise / demands.max_input_noise, 1 / demands.max_amplification
        excess.append(gain - np.array([0.0, by_kc @ x]) + np.log(np.maximum(limits, 1e-300)))
        gradients.append(np.array([by_gain, by_gain - by_kc]))
        return _Evaluation(x, np.concatenate(excess) + _SPARE, np.vstack(gradients), is_stable)

    def _worst(self, values: Array) -> NDArray[np.intp]:
        """Return the place of the largest value in each bin."""
        return np.asarray(self._bins[np.arange(len(self._bins)), values[self._bins].argmax(axis=1)])


class _Evaluation(NamedTuple):
    x: Array
    excess: Array
    """For each constraint, the logarithm of the factor by which it is overstepped."""
    slopes: Array
    is_stable: bool

    def cost(self, penalty: float) -> float:
        excess = penalty * max(self.excess.max(), 0.0)
        return float(excess + _UNSTABLE * (not self.is_stable) - self.x[0])
