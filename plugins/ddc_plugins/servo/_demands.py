"""The responses on which a tuning must hold, and how much of each allowance it uses there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ddc_plugins.servo._tuning import Complex, Tuning
from framework.arrays import Array
from framework.identification import Identification
from framework.lti import DelayedModel, FeedbackLoop, FrequencyResponse, nyquist_contour
from framework.tuning import MAX_EXPOSURE

# A mode with a damping ratio below this has a peak that a notch or its phase must take care of.
_RESONANT = 0.2
# A model of high order has many modes that fit only noise, so the strongest few are varied.
_MOST_MODES = 6
# A resonance is tried at these shares of its largest shift.
_SHIFTS = (-1.0, -0.5, 0.0, 0.5, 1.0)
# The points around each peak, in half widths from it. On its circle they are 45 degrees apart.
_AROUND_A_PEAK = np.sinh(np.linspace(-3.2, 3.2, 17))
# Where the model is off by the first share, the measured frequencies join the points. They are at
# least the second share apart, and no more than so many.
_OFF, _FINEST, _MOST_MEASURED = 0.05, 0.002, 400
# The target must hold on this share of the plausible models.
_SHARE = 0.9
# Unless the user limits the noise, it may be amplified so many times as much as by Kc alone. That
# keeps a low-pass in a design whose data show no noise.
AMPLIFICATION = 50.0


class Mode(NamedTuple):
    """The part of a model's response that one pair of poles makes."""

    rate: complex
    """The logarithm of the upper pole."""
    residues: Complex
    """One for each dead time of the model."""
    delays: Array

    def response(self, z: Complex) -> Complex:
        pole, shifts = np.exp(self.rate), z[:, np.newaxis] ** -self.delays
        upper, lower = shifts @ self.residues, shifts @ self.residues.conj()
        return np.asarray(upper / (z - pole) + lower / (z - pole.conjugate()))

    def changed(self, factor: float, sharper: float) -> Self:
        """Return it with a stiffer spring and less damping. The masses stay as they are."""
        rate = factor * complex(self.rate.real / sharper, self.rate.imag)
        # The hold makes a residue (pole - 1) / rate times that in continuous time. There, the
        # numerator of the mode's transfer function stays as it is.
        old = self.residues * self.rate / np.expm1(self.rate)
        new = old.real + 1j * old.imag / factor
        return type(self)(rate, new * np.expm1(rate) / rate, self.delays)


def modes_of(model: DelayedModel) -> list[Mode]:
    """Return the stable resonances of a single loop, from the highest peak down."""
    from scipy.linalg import eig

    modes = []
    poles, left, right = map(np.asarray, eig(model.a, left=True))
    for pole, w, v in zip(poles, left.T.conj(), right.T, strict=True):
        rate = complex(np.log(pole)) if pole.imag > 0 else 0j
        # Rounding may turn a double integrator into a pair of poles.
        if rate.imag > 1e-5 and 0 < -rate.real < _RESONANT * abs(rate):
            residues = (model.c[0] @ v) * (w @ model.b) / (w @ v)
            modes.append(Mode(rate, residues, model.delays.astype(np.float64)))
    modes.sort(key=lambda each: abs(each.residues.sum()) * each.rate.imag / each.rate.real)
    return modes[:_MOST_MODES]


def _where_the_model_misses(found: Identification, factors: Sequence[float]) -> Array:
    """Return the angles at which the measurement has a shape of its own, times each factor."""
    if found.response is None:
        return np.zeros(0)
    angles = 2 * np.pi * found.log.dt * found.response.hertz
    z = np.exp(1j * angles)
    measured, modelled = (
        each(z).values[:, 0, 0] for each in (found.measured_at, found.model.response)
    )
    missed = np.log(
        np.outer(factors, angles[np.abs(measured - modelled) > _OFF * np.abs(modelled)])
    )
    step = _FINEST
    while len(steps := np.unique(np.round(missed / step))) > _MOST_MEASURED:
        step *= 1.5
    return np.asarray(np.exp(step * steps))


class Assessment(NamedTuple):
    usage: dict[str, float]
    """For each demand, the share of its allowance that the loop uses. Above 1 it fails."""
    peak: float
    """The highest Ms or Mt, over the variants and nine in ten plausible models."""

    @property
    def worst(self) -> float:
        return max(self.usage.values())


@dataclass(frozen=True, eq=False, kw_only=True)
class Responses:
    """What is known of a plant, on one Nyquist contour."""

    z: Complex
    dt: float
    slowest: float
    """The samples that the slowest motion of the plant takes."""
    variants: FrequencyResponse
    """A stack: the measured response, and the same with its resonances moved and sharpened."""
    plausible: FrequencyResponse | None = None
    """A stack of the plausible models."""
    errors: Array | float = 0.0
    """How wrong the response may be at each point, for all that the test excited there."""
    noise: float = 0.0
    """The standard deviation of the sensor's noise."""

    @classmethod
    def around(
        cls,
        model: DelayedModel,
        dt: float,
        slowest: float,
        shift: float,
        sharper: float,
        found: Identification | None = None,
    ) -> Self:
        """Return the variants of a plant whose slowest motion takes so many samples.

        Its resonances move by up to the share ``shift``, and have ``sharper`` times their peaks.
        If the model was ``found`` from data, its response is corrected by the measured one.
        """
        factors, modes = sorted({1 + shift * each for each in _SHIFTS}), modes_of(model)
        changed = [[each.changed(factor, sharper) for each in modes] for factor in factors]
        z = nyquist_contour(slowest, float(model.delays.max()), density=30)
        peaks = [e.rate.imag + e.rate.real * _AROUND_A_PEAK for each in changed for e in each]
        peaks += [_where_the_model_misses(found, factors)] if found else []
        angles = np.unique(np.concatenate([np.abs(np.angle(z)), *peaks]).clip(0, np.pi))
        z = abs(z[0]) * np.exp(1j * angles)

        measured_at = found.measured_at if found else model.response
        measured, modelled = measured_at(z), model.response(z).values[:, 0, 0]
        rigid = modelled - sum(each.response(z) for each in modes)
        rows = [measured.values[:, 0, 0]]
        for factor, others in zip(factors, changed, strict=True):
            values = rigid + sum(each.response(z) for each in others)
            if found:
                # What the model leaves out may be a resonance too, so it moves with the others.
                source = abs(z[0]) * np.exp(1j * np.minimum(angles / factor, np.pi))
                values += (
                    measured_at(source).values[:, 0, 0] - model.response(source).values[:, 0, 0]
                )
            # At the Nyquist frequency, every response is real.
            rows.append(np.append(values[:-1], values[-1].real))
        stack = np.array(rows)[..., np.newaxis, np.newaxis]
        characteristic = np.broadcast_to(measured.characteristic, stack.shape[:2])
        return cls(z=z, dt=dt, slowest=slowest, variants=FrequencyResponse(stack, characteristic))

    @property
    def measured(self) -> FrequencyResponse:
        return FrequencyResponse(*(each[0] for each in self.variants))

    @property
    def is_strongest_at_rest(self) -> bool:
        """Whether no frequency has twice the static gain, as with a lag or a free axis."""
        gain = np.abs(self.measured.values)
        return bool(2 * gain[0] > gain.max())

    @property
    def angles(self) -> Array:
        return np.abs(np.angle(self.z))


@dataclass(frozen=True, eq=False)
class Demands:
    responses: Responses
    max_sensitivity: float
    max_input_noise: float = math.inf
    max_amplification: float = AMPLIFICATION
    complementary: bool = True
    """Whether the target also holds for the complementary sensitivity's peak Mt."""

    def plants_for(self, tuning: Tuning, most: int | None = None) -> FrequencyResponse:
        """Return the variants, and the nine in ten plausible models that suit this tuning best.

        Of those models, at ``most`` so many are returned, from the worst on.
        """
        variants, plausible = self.responses.variants, self.responses.plausible
        if plausible is None:
            return variants
        order = np.argsort(self._peaks(plausible, tuning))
        kept = order[: math.ceil(_SHARE * len(order))][::-1][:most]
        pairs = zip(variants, plausible, strict=True)
        return FrequencyResponse(*(np.concatenate([one, other[kept]]) for one, other in pairs))

    def assess(self, tuning: Tuning) -> Assessment:
        known = self.responses
        peak = float(self._peaks(self.plants_for(tuning), tuning).max())
        loop = FeedbackLoop(known.measured, tuning.feedback(known.z), known.z)
        gain = float(loop.input_noise(np.ones(1))[0])
        usage = {
            "sensitivity": math.log(peak) / math.log(self.max_sensitivity),
            "noise": gain * known.noise / self.max_input_noise,
            "amplification": gain / abs(tuning.kc) / self.max_amplification,
            "excitation": loop.exposure(np.reshape(known.errors, (-1, 1, 1))) / MAX_EXPOSURE,
        }
        return Assessment(usage, peak)

    def _peaks(self, plants: FrequencyResponse, tuning: Tuning) -> Array:
        loop = FeedbackLoop(plants, tuning.feedback(self.responses.z), self.responses.z)
        if not self.complementary:
            return loop.max_sensitivity
        return np.maximum(loop.max_sensitivity, loop.max_complementary_sensitivity)
