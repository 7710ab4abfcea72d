"""A state-space model in modal form, whose poles are parameters of their own.

x(k+1) = A x(k) + B u(k) + K e(k) and y(k) = C x(k) + offset + e(k), where e is white.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array


class Stretch(NamedTuple):
    u: Array
    y: Array


@dataclass(frozen=True, eq=False)
class ModalModel:
    pairs: int
    """A begins with so many blocks [[a, -b], [b, a]] for poles a +- ib, and goes on diagonally."""
    poles: Array
    """a and b of each pair, and then the real poles."""
    b: Array
    k: Array
    """It has no columns if all noise is in the sensors."""
    c: Array
    starts: Array
    """For each stretch, its initial state and its offset."""

    @classmethod
    def of(cls, a: Array, b: Array, k: Array, c: Array, stretches: int) -> Self:
        values, vectors = np.linalg.eig(a)
        upper, real = values.imag > 0, values.imag == 0
        halves = np.stack([vectors[:, upper].real, -vectors[:, upper].imag], axis=2)
        basis = np.hstack([halves.reshape(len(a), -1), vectors[:, real].real])
        poles = np.append(
            np.column_stack([values[upper].real, values[upper].imag]), values[real].real
        )
        b, k = np.linalg.solve(basis, b), np.linalg.solve(basis, k)
        return cls(int(upper.sum()), poles, b, k, c @ basis, np.zeros((stretches, sum(c.shape))))

    @property
    def a(self) -> Array:
        a, first = np.diag(self.poles), np.arange(0, 2 * self.pairs, 2)
        a[first + 1, first + 1] = self.poles[first]
        a[first + 1, first], a[first, first + 1] = self.poles[first + 1], -self.poles[first + 1]
        return a

    @property
    def parameters(self) -> Array:
        """Each matrix enters row by row."""
        return np.concatenate([each.ravel() for each in self._parts().values()])

    @property
    def free_parameters(self) -> int:
        """The scale of each state is arbitrary, and does not count."""
        return len(self.parameters) - len(self.poles)

    def with_parameters(self, parameters: Array) -> Self:
        parts = self._parts()
        pieces = np.split(parameters, np.cumsum([each.size for each in parts.values()])[:-1])
        changes: dict[str, Any] = {
            name: piece.reshape(parts[name].shape)
            for name, piece in zip(parts, pieces, strict=True)
        }
        return dataclasses.replace(self, **changes)

    def _parts(self) -> dict[str, Array]:
        return {"poles": self.poles, "b": self.b, "k": self.k, "c": self.c, "starts": self.starts}


class Predictor:
    """The one-step predictor of a model, which is run in the eigenvectors of A - K C."""

    def __init__(self, model: ModalModel) -> None:
        self._model = model
        self._k = model.k if model.k.size else np.zeros(model.c.T.shape)
        self._roots, self._basis = np.linalg.eig(model.a - self._k @ model.c)
        self._inverse = np.linalg.inv(self._basis)
        self.radius = float(np.abs(self._roots).max())

    def run(self, number: int, stretch: Stretch) -> tuple[Array, Array]:
        """Return the states and the prediction errors of the stretch with this number."""
        model = self._model
        start, offset = np.split(model.starts[number], [len(model.poles)])
        drive = np.vstack([start, (stretch.u @ model.b.T + (stretch.y - offset) @ self._k.T)[:-1]])
        modal = [
            _lagged(root, each)
            for root, each in zip(self._roots, self._inverse @ drive.T, strict=True)
        ]
        states = (self._basis @ np.array(modal)).real.T
        return states, stretch.y - offset - states @ model.c.T

    def jacobian(self, number: int, stretch: Stretch, whitening: Array) -> Array:
        """Return how the whitened predictions move with the parameters, as (samples, outputs, .).

        The last columns are those of this stretch's initial state and offset alone.
        """
        model, (x, e) = self._model, self.run(number, stretch)
        samples, (outputs, states) = len(x), model.c.shape
        # Each parameter adds one of these signals to the next state, or an impulse to the first.
        signals = np.hstack([x, stretch.u, e[:, : model.k.shape[1]], np.ones((samples, 1))])
        signals = np.column_stack([np.pad(signals[:-1], ((1, 0), (0, 0))), np.eye(samples, 1)]).T
        lagged = np.stack([_lagged(root, signals) for root in self._roots], axis=-1)
        paths = np.einsum("oi,is->ios", whitening @ model.c @ self._basis, self._inverse)
        # Shaped (signal, sample, output, state that it is added to).
        effect = (lagged @ paths.reshape(states, -1)).real.reshape(
            len(signals), samples, outputs, -1
        )
        of_x, of_u, of_e, of_one, of_start = np.split(
            effect, np.cumsum([states, model.b.shape[1], model.k.shape[1], 1])
        )

        poles = np.einsum("stos->tos", of_x).copy()
        for i in range(0, 2 * model.pairs, 2):
            poles[..., i] += poles[..., i + 1]
            poles[..., i + 1] = of_x[i, ..., i + 1] - of_x[i + 1, ..., i]
        by_c = x.T[:, :, np.newaxis, np.newaxis] * whitening - of_x @ self._k
        by_matrices = [
            each.transpose(1, 2, 3, 0).reshape(samples, outputs, -1) for each in (of_u, of_e, by_c)
        ]
        return np.concatenate(
            [poles, *by_matrices, of_start[0], whitening - of_one[0] @ self._k], axis=2
        )


def _lagged(root: complex, signals: NDArray[Any]) -> NDArray[np.complex128]:
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -root], signals), np.complex128)
