"""A modal model: a sum of terms behind one lag and one dead time. Time is counted in samples."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.lti import DelayedModel, LinearModel

Kind = Literal["position", "speed", "mode", "mode with a zero", "lag", "constant"]
Complex = NDArray[np.complex128]

# Sampling folds so many images of the response onto each frequency. Further ones are negligible.
_IMAGES = np.arange(-2, 3)
# The damping ratio of a mode far above the band: enough for it to have no sharp peak.
_UNSEEN_DAMPING = 0.15
# Nearer to the band it is this share of the distance, which turns the measured flank by 7 degrees.
_FLANK = 0.125


class Term(NamedTuple):
    """One denominator, over which each path has a numerator of its own."""

    kind: Kind
    numbers: tuple[float, ...] = ()
    """For a rigid body its viscous corner. For a mode the logarithms of its natural frequency and
    its damping ratio, and for a lag that of its corner."""

    @property
    def denominator(self) -> list[float]:
        """In falling powers of s."""
        if self.kind in ("position", "speed"):
            return [1.0, self.numbers[0], *[0.0] * (self.kind == "position")]
        if self.kind in ("lag", "constant"):
            return [1.0, *map(math.exp, self.numbers)]
        frequency, damping = map(math.exp, self.numbers)
        return [1.0, 2 * damping * frequency, frequency**2]

    @property
    def residues(self) -> int:
        """The coefficients of its numerator, in rising powers of s."""
        return 2 if self.kind == "mode with a zero" else 1

    @property
    def is_mode(self) -> bool:
        return self.kind.startswith("mode")


@dataclass(frozen=True)
class Form:
    """All of a model but its residues, on which the response depends linearly."""

    delay: float
    """The dead time and the lag's time constant together, which the data tell better than each."""
    share: float
    """The lag's share of that."""
    terms: tuple[Term, ...]

    @property
    def lag(self) -> float:
        return self.delay * self.share

    @property
    def dead_time(self) -> float:
        return self.delay - self.lag

    @property
    def has_body(self) -> bool:
        """Whether the first term is a rigid body."""
        return self.terms[0].kind in ("position", "speed")

    def in_order(self) -> Self:
        """Return the same with its modes last, by rising frequency."""
        ranked = sorted(self.terms, key=lambda each: each.numbers[:1] if each.is_mode else ())
        return replace(self, terms=tuple(ranked))

    def damped_above(self, top: float) -> Self:
        """Return the same with more damping, the further a mode lies above this angle.

        Only the flank of such a mode was measured, so its peak must decide nothing.
        """

        def damped(term: Term) -> Term:
            frequency, damping = term.numbers
            least = min((math.exp(frequency) / top - 1) * _FLANK, _UNSEEN_DAMPING)
            return Term(term.kind, (frequency, math.log(max(math.exp(damping), least))))

        return replace(self, terms=tuple(damped(t) if t.is_mode else t for t in self.terms))

    @property
    def numbers(self) -> Array:
        return np.array([self.delay, self.share, *(x for t in self.terms for x in t.numbers)])

    def with_numbers(self, numbers: Array) -> Self:
        delay, share, *rest = numbers.tolist()
        left = iter(rest)
        terms = (Term(t.kind, tuple(next(left) for _ in t.numbers)) for t in self.terms)
        return replace(self, delay=delay, share=share, terms=tuple(terms))

    def columns(self, angles: Array) -> Complex:
        """Return the sampled response to a held input for each residue of 1, at these angles."""
        s = 1j * (angles + 2 * np.pi * _IMAGES[:, np.newaxis])
        actuator = -np.expm1(-1j * angles) / s * np.exp(-s * self.dead_time) / (1 + self.lag * s)
        columns = []
        for term in self.terms:
            images = actuator / np.polyval(term.denominator, s)
            columns += [np.sum(images * s**i, axis=0) for i in range(term.residues)]
        return np.column_stack(columns)

    def numerators(self, residues: Array) -> Iterator[tuple[Term, Array]]:
        """Yield each term with its rows of the residues."""
        ends = np.cumsum([each.residues for each in self.terms])[:-1]
        return zip(self.terms, np.split(residues, ends), strict=True)

    def modes_against_the_body(self, residues: Array) -> list[Term]:
        """Return the modes in which the sensor of one path moves against the motor."""
        (_, body), *others = self.numerators(residues)
        return [term for term, own in others if term.is_mode and own[0] * body[0] < 0]

    def polynomials(self, residues: Array) -> tuple[Array, Array]:
        """Return the numerator and the denominator of one path, without its dead time."""
        above: Any = np.zeros(1)
        below: Any = np.ones(1)
        for term, own in self.numerators(residues):
            above = np.polyadd(np.polymul(above, term.denominator), np.polymul(below, own[::-1]))
            below = np.polymul(below, term.denominator)
        return np.asarray(above), np.asarray(np.polymul(below, [self.lag, 1.0]))

    def sampled(self, residues: Array) -> DelayedModel:
        """Return the exact discrete model. The residues are shaped (residues, outputs, inputs)."""
        a, b, c = self._continuous(residues)
        whole, fraction = divmod(self.dead_time, 1.0)
        continuous = LinearModel(a, b, c, continuous=True)
        full, late = continuous.sampled(1.0), continuous.sampled(1 - fraction)
        taps = np.hstack([late.b, full.b - late.b])
        sources, delays = np.tile(np.arange(b.shape[1]), 2), np.repeat([0, 1], b.shape[1])
        return DelayedModel(full.a, taps, c, sources, delays + int(whole))

    def _continuous(self, residues: Array) -> Sequence[Array]:
        """Each channel of the side with fewer gets its own states, so that all can be observed."""
        from scipy.linalg import block_diag

        outputs, inputs = residues.shape[1:]
        if inputs > outputs:
            a, b, c = self._continuous(residues.swapaxes(1, 2))
            return a.T, c.T, b.T
        order = 1 + sum(len(each.denominator) - 1 for each in self.terms)
        a, seen, at = np.zeros((order, order)), np.zeros((len(residues), order)), 1
        a[0, 0], row = -1 / self.lag, 0
        for term in self.terms:
            _, *below = term.denominator
            if len(below) == 2:
                # The states are the position times a rate, and the velocity, of like sizes.
                rate = math.sqrt(below[1]) or 0.01
                a[at : at + 2, at : at + 2] = [[0, rate], [-below[1] / rate, -below[0]]]
                a[at + 1, 0] = rate
                sizes = np.diag([rate**-2, 1 / rate])
                seen[row : row + term.residues, at : at + 2] = sizes[: term.residues]
            elif below:
                a[at, at], a[at, 0], seen[row, at] = -below[0], 1.0, 1.0
            else:
                seen[row, 0] = 1.0
            at, row = at + len(below), row + term.residues
        b = np.eye(order, 1) / self.lag
        c = np.einsum("roi,rs->ois", residues, seen).reshape(outputs, -1)
        return block_diag(*[a] * inputs), block_diag(*[b] * inputs), c
