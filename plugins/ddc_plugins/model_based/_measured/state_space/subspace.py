"""First guesses of a model of any order, by Larimore's canonical variate analysis."""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.model_based._measured.state_space.model import ModalModel, Stretch
from framework.arrays import Array
from framework.hankel import windows

_LONGEST_WINDOW, _MOST_COLUMNS, _ROWS_PER_COLUMN = 40, 400, 4
_RIDGE = 1e-14


def window_for(stretches: Sequence[Stretch]) -> int:
    """Return the samples of past, and of future, that the data can support. It may be zero."""
    channels = stretches[0].u.shape[1] + stretches[0].y.shape[1]
    for window in range(min(_LONGEST_WINDOW, _MOST_COLUMNS // (2 * channels)), 1, -1):
        rows = sum(max(len(each.y) - 2 * window, 0) for each in stretches)
        if rows >= _ROWS_PER_COLUMN * 2 * window * channels:
            return window
    return 0


class Subspace:
    """The state is what the past says of the future, with its most telling parts first."""

    def __init__(self, stretches: Sequence[Stretch], window: int) -> None:
        self._stretches, self._window = stretches, window
        outputs, channels = stretches[0].y.shape[1], np.hstack(stretches[0]).shape[1]
        signals = [np.hstack([each.y, each.u]) for each in stretches if len(each.y) > 2 * window]
        rows = np.vstack([windows(each, 2 * window) for each in signals])
        past, future = np.split(
            (rows - rows.mean(axis=0)).reshape(len(rows), -1, channels), 2, axis=1
        )
        parts = [
            each.reshape(len(rows), -1)
            for each in (future[..., outputs:], past, future[..., :outputs])
        ]
        # In the triangular factor, the rows after those of the future inputs are free of them.
        data = np.hstack(parts)
        ridge = np.sqrt(_RIDGE * len(rows)) * np.eye(data.shape[1])
        factor = np.asarray(np.linalg.qr(np.vstack([data, ridge]), mode="r"))
        first, size = parts[0].shape[1], parts[1].shape[1]
        of_past, of_future = (
            factor[first : first + size, first : first + size],
            factor[first:, first + size :],
        )
        directions = np.linalg.svd(np.linalg.qr(of_future)[0][:size], full_matrices=False)[0]
        to_state = np.linalg.solve(of_past, directions)
        self._states = [windows(each, window) @ to_state for each in signals]
        self._signals, self._outputs = [each[window:] for each in signals], outputs
        self.highest_order = to_state.shape[1] - outputs

    def model(self, order: int) -> tuple[ModalModel, Array]:
        """Return the model of this order, and its one-step errors."""
        x, following = (
            np.vstack([each[part, :order] for each in self._states])
            for part in (slice(-1), slice(1, None))
        )
        y, u = np.split(np.vstack(self._signals), [self._outputs], axis=1)
        c = np.linalg.lstsq(x - x.mean(axis=0), y)[0].T
        errors = (errors := y - x @ c.T) - errors.mean(axis=0)
        causes = np.hstack([x, u, errors])
        gains = np.linalg.lstsq(causes - causes.mean(axis=0), following)[0].T
        a, b, k = np.split(gains, [order, order + u.shape[1]], axis=1)
        return ModalModel.of(a, b, k, c, len(self._stretches)), errors
