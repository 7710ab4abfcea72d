"""A single-loop damping controller, tuned by the residue of one mode."""

import cmath
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.model_based._feedback import ModelBased
from ddc_plugins.model_based._models import closed_loop, linearisation
from ddc_plugins.model_based._modes import Mode, damping_of, modes_of
from framework import Channel, LinearModel
from framework.channels import as_channels
from framework.feedback import Law
from framework.options import Positive

_MOST_LEAD = math.radians(60)
# The gain rises in this many steps to where the residue alone would put it, and goes on at most
# this many times as far.
_STEPS, _REACH = 20, 5


@dataclass(kw_only=True)
class ModalResidue(ModelBased):
    """A washout and lead-lag stages from one output to one input, that damp one mode.

    The stages turn the mode's residue so that its pole leaves straight to the left. The residue is
    that of the sampled plant, which allows for the hold. The gain is then raised until the mode
    has the wanted damping. See section III of Mastroddi, Poland, Larsson and Moffat.
    """

    frequency: Positive | None = None
    """The mode nearest to this frequency, in Hz, is damped. Unset: the least damped one."""
    damping: Annotated[float, Field(gt=0, lt=1)] = 0.15
    """The damping ratio that the mode should have in closed loop."""
    input: str | None = None
    """Name of the input to move. Unset: the one with the largest scaled residue."""
    output: str | None = None
    """Name of the output to feed back. Unset: the one with the largest scaled residue."""
    washout: Positive | None = None
    """Time constant of the washout in seconds. Unset: four periods of the mode."""

    def check(self, plant: framework.Plant) -> None:
        super().check(plant)
        _positions(self.input, plant.inputs, "input")
        _positions(self.output, plant.outputs, "output")
        self._mode(linearisation(plant, self._name).sampled(plant.dt), plant.dt)

    def _design(self, model: LinearModel, plant: framework.Plant) -> Law:
        mode, dt = self._mode(model, plant.dt), plant.dt
        residues = np.outer(model.c @ mode.right, mode.left @ model.b)
        pairs = [
            (output, input_)
            for output in _positions(self.output, plant.outputs, "output")
            for input_ in _positions(self.input, plant.inputs, "input")
        ]
        output, input_ = max(pairs, key=lambda pair: abs(residues[pair]))
        what = f"the mode at {mode.frequency:.3g} Hz"
        if abs(residues[output, input_]) <= 1e-12 * np.abs(model.b).max() * np.abs(model.c).max():
            raise framework.Error(f"No such input and output both moves and shows {what}.")

        to_u = np.eye(len(plant.inputs))[:, [input_]]
        from_y = np.eye(len(plant.outputs))[[output]]
        single = LinearModel(model.a, model.b @ to_u, from_y @ model.c)
        if mode.damping >= self.damping:
            message = (
                f"modal_residue does nothing: {what} has a damping of {mode.damping:.3g} already, "
                f"and damping={self.damping:g} was asked for."
            )
            warnings.warn(message, stacklevel=1)
            chosen = LinearModel(*np.zeros((4, 1, 1)))
        else:
            chosen = self._compensator(single, mode, residues[output, input_], dt)
        c, d = to_u @ chosen.c, to_u @ chosen.d @ from_y
        return Law(chosen.a, chosen.b @ from_y, c, d, np.zeros_like(c.T))

    def _mode(self, model: LinearModel, dt: float) -> Mode:
        swinging = [mode for mode in modes_of(model.a, dt) if 0 < mode.frequency < 0.499 / dt]
        if not swinging:
            raise framework.Error(
                f"{self._name} damps an oscillation, and this plant has no oscillating mode."
            )
        if self.frequency is None:
            return min(swinging, key=lambda mode: mode.damping)
        # By distance in the s plane, so that a well-damped mode of that frequency is passed over.
        wanted = 2j * math.pi * self.frequency
        return min(swinging, key=lambda mode: abs(mode.pole - wanted))

    def _compensator(
        self, plant: LinearModel, mode: Mode, residue: complex, dt: float
    ) -> LinearModel:
        """Lead with one sign of feedback turns the residue as far as lag does with the other.

        Lead adds gain above the mode and lag below it, so both are tried, and the more robust kept.
        """
        import control

        # A small gain K moves the pole by K(z) residue / (z dt) in the s plane.
        leverage = residue / (cmath.exp(mode.pole * dt) * dt)
        washout = self.washout or 4 / mode.frequency
        wanted_shift = (self.damping - mode.damping) * abs(mode.pole)
        both = [_stages(sign, leverage, mode.pole.imag, washout, dt) for sign in (1, -1)]
        loci = [_follow(plant, each, mode, wanted_shift, self.damping, dt) for each in both]
        reached = [law for law, _ in loci if law is not None]
        if not reached:
            best = max(damping for _, damping in loci)
            raise framework.Error(
                f"While it is stable, this loop gives the mode at {mode.frequency:.3g} Hz a "
                f"damping of {best:.3g} at most, not {self.damping:g}. Lower damping, choose "
                "another input or output, or use a multivariable controller."
            )

        def peak_sensitivity(law: LinearModel) -> float:
            z = np.exp(1j * np.geomspace(1e-2 * mode.pole.imag * dt, math.pi, 200))
            g, k = (control.ss(each.a, each.b, each.c, each.d, dt)(z) for each in (plant, law))
            return float(np.max(1 / np.abs(1 - g * k)))

        return min(reached, key=peak_sensitivity)


def _stages(sign: int, leverage: complex, speed: float, washout: float, dt: float) -> LinearModel:
    """The compensator whose gain of one moves the pole at ``speed`` rad/s by -1 / s."""
    import control

    s = control.tf("s")
    stages = sign * washout * s / (1 + washout * s)
    lead = cmath.phase(-1 / (leverage * stages(1j * speed)))
    count = max(math.ceil(abs(lead) / _MOST_LEAD), 1)
    ratio = math.sqrt((1 + math.sin(lead / count)) / (1 - math.sin(lead / count)))
    stages *= ((1 + s * ratio / speed) / (1 + s / (ratio * speed))) ** count
    stages /= abs(leverage * stages(1j * speed))
    held = control.ss(stages).sample(dt, "bilinear", prewarp_frequency=speed)
    return LinearModel(held.A, held.B, held.C, held.D)


def _follow(
    plant: LinearModel, stages: LinearModel, mode: Mode, estimate: float, damping: float, dt: float
) -> tuple[LinearModel | None, float]:
    """Raise the gain along the mode's root locus, from zero to about ``estimate`` and beyond.

    Returns the stable law with the wanted damping, if there is one, and the best stable damping.
    """

    def law(gain: float) -> LinearModel:
        return LinearModel(stages.a, stages.b, gain * stages.c, gain * stages.d)

    def moved(gain: float, near: complex) -> tuple[complex, bool]:
        poles = np.linalg.eigvals(closed_loop(plant, law(gain)))
        nearest = poles[np.argmin(np.abs(poles - cmath.exp(near * dt)))]
        return cmath.log(nearest) / dt, bool(np.abs(poles).max() <= 1 + 1e-9)

    step, pole, best = estimate / _STEPS, mode.pole, mode.damping
    for high in step * np.arange(1, _STEPS * _REACH + 1):
        pole, stable = moved(high, pole)
        if damping_of(pole) >= damping:
            low = high - step
            for _ in range(20):
                middle = (low + high) / 2
                enough = damping_of(moved(middle, pole)[0]) >= damping
                low, high = (low, middle) if enough else (middle, high)
            return (law(high), damping) if moved(high, pole)[1] else (None, best)
        best = max(best, damping_of(pole)) if stable else best
    return None, best


def _positions(name: str | None, channels: Sequence[Channel | str], side: str) -> Sequence[int]:
    names = [channel.name for channel in as_channels(channels)]
    if name is not None and name not in names:
        raise framework.Error(f"The plant has no {side} '{name}'. It has {', '.join(names)}.")
    return range(len(names)) if name is None else [names.index(name)]
