"""Recordings made ready for regression: checked, normalised and compressed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from framework._data.recording import DisturbanceInput, Recording
from framework._errors import Error, counted
from framework.arrays import Array
from framework.hankel import triangular_factor
from framework.identification._shrinkage import shrunk_regression
from framework.identification.regression import excitation_rank
from framework.lti import LinearPrediction

Columns: TypeAlias = NDArray[np.intp]

# An input is an exact function of the other signals if less than this share of it is its own.
_WEAKEST_NOVELTY = 1e-10
# Values in one window. The memory of a fit grows with the square of this.
LARGEST_WINDOW = 3000

_SAVED = ("factor", "means", "centre", "scale", "rounding", "outputs", "windows")


@dataclass(frozen=True, kw_only=True)
class HankelData:
    """The Hankel matrix of z = ([y; u] - centre) / scale, reduced to its triangular factor.

    A row of the Hankel matrix is a window: ``depth`` successive samples of z, oldest first. Any
    least-squares fit among its columns gives the same answer on the factor, whose size does not
    grow with the recording. ``hankel_data`` makes one.
    """

    factor: Array
    """Upper triangular, with a column per entry of a window. Any constant term is projected out."""
    means: Array
    """The column means that were projected out; zero without a constant term."""
    centre: Array
    """The operating point [y; u]: the mean of the data, or zero without a constant term."""
    scale: Array
    """The RMS of each channel about the operating point."""
    rounding: float
    """Singular values below this fraction of the largest are rounding error."""
    outputs: int
    """The number of outputs, which come first in each sample."""
    windows: int
    """The number of rows that the Hankel matrix had."""

    @property
    def position(self) -> Columns:
        """The column of each sample and channel of a window, shaped (depth, outputs + inputs)."""
        return np.arange(self.factor.shape[1]).reshape(-1, len(self.scale))

    def regress(self, targets: Columns, on: Columns, shrink: bool = False) -> tuple[Array, Array]:
        """Return the weights and offsets of the least-squares fit of some columns on others.

        Args:
            targets: The columns to predict, taken from ``position``.
            on: The columns to predict them from.
            shrink: Put a ridge on the inputs' coefficients, as strong as the data call for.
        """
        columns = self.factor[:, on], self.factor[:, targets]
        if shrink:
            is_input = on % len(self.scale) >= self.outputs
            weights = shrunk_regression(*columns, is_input, self.windows, self.rounding).T
        else:
            weights = self.least_squares(*columns).T
        return weights, self.means[targets] - weights @ self.means[on]

    def least_squares(self, matrix: Array, target: Array) -> Array:
        """Return the least-norm solution, without the directions that hold only rounding error."""
        from scipy.linalg import lstsq

        solution: Array = lstsq(matrix, target, cond=self.rounding, lapack_driver="gelsy")[0]
        return solution

    def normalise(self, recording: Recording) -> Array:
        """Return a recording's rows z, centred and scaled as these data are."""
        rows: Array = (np.hstack([recording.y, recording.u]) - self.centre) / self.scale
        return rows

    def multi_step_prediction(self, past: int, phi: Array, offset: Array) -> LinearPrediction:
        """Solve y_future = phi window + offset for y_future, and return that in the user's units.

        This is [H_p, H_u] = (I - Phi_y)^-1 [Phi_p, Phi_u].

        Args:
            past: How many samples of the window lie in the past.
            phi: A row for each future output, and a column for each entry of a normalised window.
                No output may depend on itself or on a later output.
            offset: The constant term of each row.
        """
        from scipy.linalg import solve_triangular

        outputs = self.outputs
        position = np.arange(phi.shape[1]).reshape(-1, len(self.scale))
        history = position[:past].ravel()
        future_y, future_u = position[past:, :outputs].ravel(), position[past:, outputs:].ravel()
        solved = solve_triangular(
            np.eye(len(future_y)) - phi[:, future_y],
            np.column_stack([phi, offset]),
            lower=True,
            unit_diagonal=True,
        )
        scale = np.tile(self.scale, len(position))
        solved = scale[future_y, np.newaxis] * solved / np.append(scale, 1.0)
        return LinearPrediction(
            from_past=solved[:, history],
            from_inputs=solved[:, future_u],
            constant=solved[:, -1],
            u_op=self.centre[outputs:],
            y_op=self.centre[:outputs],
        )

    def iterated_prediction(self, model: Array, offset: Array, future: int) -> LinearPrediction:
        """Iterate a one-step model over ``future`` samples, and return that in the user's units.

        ``model`` and ``offset`` predict the last output of a normalised window from the samples
        before it, as ``regress`` gives them.
        """
        history, channels = self.position[:-1].ravel(), len(self.scale)
        phi = np.zeros((future, self.outputs, len(history) + future * channels))
        for step, rows in enumerate(phi):
            rows[:, history + step * channels] = model
        past = len(self.position) - 1
        return self.multi_step_prediction(past, np.concatenate(phi), np.tile(offset, future))

    def as_arrays(self, prefix: str = "") -> dict[str, Array]:
        """Return entries for a controller's ``get_state``, whose names start with ``prefix``."""
        return {prefix + name: np.array(getattr(self, name)) for name in _SAVED}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array], prefix: str = "") -> Self:
        """Rebuild the data from the entries that ``as_arrays`` gave."""
        arrays = {name: state[prefix + name] for name in _SAVED}
        values: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in arrays.items()}
        return cls(**values)


def hankel_data(
    recordings: Sequence[Recording],
    depth: int,
    affine: bool,
    *,
    y_samples: int | None = None,
    one_step: bool = False,
) -> HankelData:
    """Compress windows of ``depth`` samples, or say why these data cannot support a fit.

    Args:
        recordings: The data. No window crosses from one recording to the next. Measured
            disturbances count only if ``disturbances_as_inputs`` has made them inputs.
        depth: The number of samples in a window.
        affine: Whether the fit has a constant term.
        y_samples: There must be as many windows as a window has inputs, plus the outputs of this
            many of its samples. By default all of them count.
        one_step: Whether an error calls the depth past + 1, instead of past + future.

    Example:
        >>> u = np.random.default_rng(0).normal(size=50)
        >>> data = hankel_data([Recording(u[1:], 2 * u[:-1])], depth=2, affine=False)
        >>> model, offset = data.regress(data.position[1, :1], on=data.position[0])
        >>> round(data.iterated_prediction(model, offset, future=2).from_inputs[1, 0].item(), 6)
        2.0
    """
    first = recordings[0]
    require_small(depth, len(first.inputs) + len(first.outputs))
    span, shorten = ("past + 1", "past") if one_step else ("past + future", "past or future")
    wording = _Wording(f"{span} = {depth}", f"shorten {shorten}")
    needed = depth * len(first.inputs) + (y_samples or depth) * len(first.outputs) + affine
    windows = _require_enough(recordings, depth, needed, wording)

    signals, centre, scale, rounding = normalised(recordings, affine)
    factor = triangular_factor(signals, depth, constant=affine)
    means = factor[0, 1:] / factor[0, 0] if affine else np.zeros(factor.shape[1])
    factor = factor[1:, 1:] if affine else factor
    _require_excitation(factor, first, depth, wording)
    return HankelData(
        factor=factor,
        means=means,
        centre=centre,
        scale=scale,
        rounding=rounding,
        outputs=len(first.outputs),
        windows=windows,
    )


class Normalised(NamedTuple):
    signals: list[Array]
    """([y, u] - centre) / scale, for each recording."""
    centre: Array
    scale: Array
    rounding: float


def normalised(recordings: Sequence[Recording], affine: bool) -> Normalised:
    first = recordings[0]
    z = np.vstack([np.hstack([each.y, each.u]) for each in recordings])
    constant = np.ptp(z, axis=0) == 0
    for channel, still in zip(first.inputs, constant[len(first.outputs) :], strict=True):
        if still and isinstance(channel, DisturbanceInput):
            raise Error(
                f"The measured disturbance '{channel.name}' is constant, so the recording shows "
                "nothing of its effect. Leave it out, or record while it changes."
            )
        if still:
            raise Error(
                f"The input '{channel.name}' is constant, so the recording shows nothing of its "
                "effect. Excite it, for example with white noise or a PRBS."
            )
    largest = np.abs(z).max(axis=0)
    centre = np.where(constant, z[0], z.mean(axis=0)) * affine
    z -= centre
    scale = np.sqrt(np.mean(z**2, axis=0))
    scale[scale == 0] = 1.0
    z /= scale
    # A value far from zero keeps fewer digits of its variation.
    rounding = max(1e-12, float((largest / scale)[~constant].max() * np.finfo(np.float64).eps))
    ends = np.cumsum([len(each) for each in recordings])
    return Normalised(np.split(z, ends[:-1]), centre, scale, rounding)


def count_windows(recordings: Sequence[Recording], depth: int) -> int:
    """Return how many runs of ``depth`` successive samples the recordings hold."""
    return sum(max(len(each) - depth + 1, 0) for each in recordings)


def require_small(depth: int, channels: int) -> None:
    if depth * channels > LARGEST_WINDOW:
        raise Error(
            f"A window of {depth} samples and {channels} channels holds {depth * channels} values, "
            f"and the limit is {LARGEST_WINDOW}. Shorten past or future, or sample more slowly."
        )


class _Wording(NamedTuple):
    depth: str
    remedy: str


def _require_enough(
    recordings: Sequence[Recording], depth: int, needed: int, wording: _Wording
) -> int:
    inputs, outputs = len(recordings[0].inputs), len(recordings[0].outputs)
    found = count_windows(recordings, depth)
    if found < needed:
        lengths = [str(len(each)) for each in recordings]
        lengths = [*lengths[:9], "..."] if len(lengths) > 9 else lengths
        raise Error(
            f"Too few samples: {' + '.join(lengths)} samples give "
            f"{found} windows of {wording.depth}, but {counted(inputs, 'input')} and "
            f"{counted(outputs, 'output')} need {needed}. Record at least {needed + depth - 1} "
            f"samples (several times that if they are noisy), or {wording.remedy}."
        )
    return found


def _require_excitation(factor: Array, recording: Recording, depth: int, wording: _Wording) -> None:
    inputs, outputs = len(recording.inputs), len(recording.outputs)
    columns = np.arange(factor.shape[1]).reshape(depth, -1)[:, outputs:]
    rank = excitation_rank(factor[:, columns.ravel()])
    if rank < columns.size:
        ranks = {
            channel: excitation_rank(factor[:, columns[:, i]])
            for i, channel in enumerate(recording.inputs)
        }
        weak = [channel for channel, own in ranks.items() if own < depth]
        if weak and all(isinstance(channel, DisturbanceInput) for channel in weak):
            raise Error(
                f"The measured disturbance '{weak[0].name}' varies too simply to show its effect: "
                f"its Hankel matrix has rank {ranks[weak[0]]}, and {wording.depth} needs {depth}. "
                f"Record for longer, {wording.remedy}, or leave it out."
            )
        names = ", ".join(f"'{channel.name}'" for channel in weak)
        cause = f"too simple on {names}" if weak else "the inputs move together"
        if not weak and isinstance(recording.inputs[-1], DisturbanceInput):
            cause = "the inputs and the measured disturbances move together"
        raise Error(
            f"The input is not persistently exciting ({cause}): its Hankel matrix has rank {rank}, "
            f"and {wording.depth} with {counted(inputs, 'input')} needs {columns.size}. Use a "
            "richer signal, independent for each input (white noise, a PRBS, or at least "
            f"{depth // 2 + 1} sinusoids), or {wording.remedy}."
        )
    # The diagonal holds what is new in each column, given all the columns before it.
    novelty = np.abs(np.diag(factor)) / np.linalg.norm(factor, axis=0).max()
    # With fewer windows than columns, it ends before the last sample.
    deepest = columns[len(novelty) // (inputs + outputs) - 1]
    for channel, new in zip(recording.inputs, novelty[deepest], strict=True):
        if new < _WEAKEST_NOVELTY and isinstance(channel, DisturbanceInput):
            raise Error(
                f"The measured disturbance '{channel.name}' follows from the other signals alone, "
                "so its effect cannot be told from theirs. Leave it out."
            )
        if new < _WEAKEST_NOVELTY:
            raise Error(
                f"The input '{channel.name}' is not persistently exciting: it follows from the "
                "outputs and earlier inputs alone, as under pure feedback, so its effect cannot be "
                "told from theirs. Add an independent excitation to it."
            )
