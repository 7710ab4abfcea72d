"""The identifiers of ARX and ARMAX models, for plants that a process model is too simple for."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ddc_plugins.linear._armax import ArmaxRegression
from framework import Error
from framework.arrays import Array
from framework.hankel import windows
from framework.identification import Estimate, ScreenedLog
from framework.lti import DelayedModel
from framework.options import Component

_HIGHEST_ORDER, _MOST_STATES, _MOST_COEFFICIENTS = 40, 72, 300
_LONGEST_DELAY, _MOST_PATHS, _MOST_ROWS = 120, 9, 6000
# Errors below this, in standard deviations, are rounding.
_EXACT = 1e-7


@dataclass(kw_only=True)
class ARXIdentifier(Component):
    """One ARX model of all outputs together, by least squares. It suits plants with many modes."""

    order: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The model order. Unset: the best by the Bayesian and by Akaike's information criterion."""

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return a model for each criterion, or none if too few trusted rows follow each other."""
        part, (u_scale, y_scale) = log.most_excited(3 * _MOST_ROWS), log.spreads
        outputs, channels = len(y_scale), len(u_scale) + len(y_scale)
        highest = self.order or min(
            _HIGHEST_ORDER,
            max(_MOST_STATES // outputs, 1),
            _MOST_COEFFICIENTS // channels,
            max(part.samples // (8 * channels), 1),
            max(max(map(len, part.recordings)) // 5, 1),
        )
        rows = _windows(part, highest, u_scale, y_scale)
        needed = highest * channels + outputs + 2
        if len(rows) < needed and self.order:
            # The order was asked for, so the bridged readings of a faulty sensor must do.
            bridged = dataclasses.replace(
                part, trusted=[np.ones_like(each) for each in part.trusted]
            )
            if len(rows := _windows(bridged, highest, u_scale, y_scale)) < needed:
                raise Error(
                    f"An ARX model of order {highest} needs {needed} windows of {highest + 1} "
                    f"samples, and the data have {len(rows)}. Lower the order (for a controller, "
                    "its past), or record for longer."
                )
        if len(rows) < needed:
            return []
        factor = np.asarray(np.linalg.qr(rows, mode="r"))

        def criterion(order: int, penalty: float) -> float:
            gains = np.linalg.svd(factor[order * channels :, -outputs:], compute_uv=False)
            fit = len(rows) * np.log(gains**2 / len(rows) + _EXACT**2).sum()
            return float(fit + penalty * order * channels * outputs)

        orders = {
            self.order or min(range(1, highest + 1), key=lambda order: criterion(order, penalty))
            for penalty in (math.log(len(rows)), 2.0)
        }
        return [_arx(factor, len(rows), each, u_scale, y_scale) for each in sorted(orders)]


def _windows(log: ScreenedLog, order: int, u_scale: Array, y_scale: Array) -> Array:
    """Rows of [y, u] at k-1, k-2, ..., and then y(k), less the mean of each segment."""
    outputs, channels = len(y_scale), len(u_scale) + len(y_scale)
    parts = [np.zeros((0, order * channels + outputs))]
    for each, trusted in zip(log.recordings, log.trusted, strict=True):
        signals = np.hstack([each.y / y_scale, each.u / u_scale])
        whole = windows(trusted.astype(np.float64), order + 1).all(axis=1)
        rows = windows(signals, order + 1)[whole].reshape(-1, order + 1, channels)
        if len(rows) > 1:
            past = rows[:, -2::-1].reshape(len(rows), -1)
            both = np.hstack([past, rows[:, -1, :outputs]])
            parts.append(both - both.mean(axis=0))
    return np.vstack(parts)


def _arx(factor: Array, rows: int, order: int, u_scale: Array, y_scale: Array) -> Estimate:
    outputs = len(y_scale)
    size = order * (len(u_scale) + outputs)
    inverse = np.asarray(np.linalg.pinv(factor[:size, :size], rcond=_EXACT), dtype=np.float64)
    best: Array = inverse @ factor[:size, -outputs:]
    noise = np.asarray(np.linalg.qr(factor[size:, -outputs:], mode="r")) / math.sqrt(rows - size)

    model = functools.partial(_drawn_arx, best, inverse, noise, u_scale, y_scale)
    return Estimate(
        label=f"ARX of order {order}", model=model(None), parameters=best.size, draw=model
    )


def _drawn_arx(
    best: Array,
    left: Array,
    right: Array,
    u_scale: Array,
    y_scale: Array,
    random: np.random.Generator | None,
) -> DelayedModel:
    """The best model, or one whose coefficients scatter as ``left`` white noise ``right``."""
    outputs, channels = len(y_scale), len(y_scale) + len(u_scale)
    weights = best if random is None else best + left @ random.standard_normal(best.shape) @ right
    by_lag = weights.reshape(-1, channels, outputs).transpose(0, 2, 1).reshape(-1, channels)
    plant = _observer_form(by_lag[:, :outputs], by_lag[:, outputs:], [0] * len(u_scale))
    return plant.scaled(1 / u_scale, y_scale)


def _observer_form(by_outputs: Array, by_inputs: Array, delays: Sequence[int]) -> DelayedModel:
    """The model whose coefficients are stacked from lag 1 downwards."""
    states, outputs = by_outputs.shape
    a = np.eye(states, k=outputs)
    a[:, :outputs] = by_outputs
    sources = np.arange(len(delays))
    return DelayedModel(a, by_inputs, np.eye(outputs, states), sources, np.array(delays))


@dataclass(kw_only=True)
class ARMAXIdentifier(Component):
    """An ARMAX model of each output, with a delay for each input, by least prediction error."""

    highest_order: Annotated[int, Field(ge=1, le=20)] = 8
    """The highest model order. The order rises while the Bayesian information criterion
    improves."""

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the best model, or none if the segments are short or there are over nine paths."""
        part, (u_scale, y_scale) = log.most_excited(_MOST_ROWS), log.spreads
        longest = max(map(len, part.recordings))
        kept = [
            each
            for each in part.recordings
            if len(each) >= max(longest // 4, 15 * len(u_scale) + 15)
        ]
        if not kept or len(u_scale) * len(y_scale) > _MOST_PATHS:
            return []
        u = [(each.u - each.u.mean(axis=0)) / u_scale for each in kept]
        y = [(each.y - each.y.mean(axis=0)) / y_scale for each in kept]
        fits = [self._best(u, [each[:, i] for each in y]) for i in range(len(y_scale))]
        model = functools.partial(_drawn_armax, fits, u_scale, y_scale)
        orders = " and ".join(map(str, sorted({each.order for each in fits})))
        count = sum((each.order + 1) * (len(u_scale) + 1) - 1 for each in fits)
        return [
            Estimate(
                label=f"ARMAX of order {orders}", model=model(None), parameters=count, draw=model
            )
        ]

    def _best(self, u: Sequence[Array], y: Sequence[Array]) -> "_Armax":
        shortest, inputs = min(map(len, y)), u[0].shape[1]
        longest_delay = min(shortest // 4, _LONGEST_DELAY)
        found: list[_Armax] = []
        noise = np.array([1.0, -0.7])
        for order in range(1, min(shortest // (8 * inputs + 7), self.highest_order) + 1):
            noise = np.pad(noise, (0, order + 1 - len(noise)))
            pairs = (
                [np.column_stack([a[:, j], b]) for a, b in zip(u, y, strict=True)]
                for j in range(inputs)
            )
            found.append(
                _Armax(
                    u,
                    y,
                    [ArmaxRegression.best_delay(each, noise, longest_delay) for each in pairs],
                    noise,
                )
            )
            noise = found[-1].regression.noise
            longest_delay = min(longest_delay, max(found[-1].delays) + 15)
            best = min(found, key=lambda each: each.score)
            if best.order + 2 <= order:
                break
        return best


class _Armax:
    """A y = B1 u1 + B2 u2 + ... + drift + C e for one output. A delay of 1 means no dead time."""

    def __init__(
        self, u: Sequence[Array], y: Sequence[Array], delays: list[int], noise: Array
    ) -> None:
        self.order, self.delays = len(noise) - 1, delays
        blocks = []
        for inputs, output in zip(u, y, strict=True):
            first, *others = (
                ArmaxRegression.block(each, output, self.order, delay)
                for each, delay in zip(inputs.T, delays, strict=True)
            )
            drift = np.linspace(0, 1, len(output))[:, np.newaxis]
            block = np.hstack([first, *(each[:, self.order + 1 :] for each in others), drift])
            blocks.append(block[max(delays) + self.order - 1 :])
        self.regression = ArmaxRegression(blocks, noise).improved()
        samples, unknowns = sum(map(len, y)), self.order * (len(delays) + 2 + len(y))
        variance = self.regression.variance + _EXACT**2
        self.score = samples * math.log(variance) + unknowns * math.log(samples)
        self._sensitivity = np.asarray(np.linalg.qr(self.regression.derivatives, mode="r"))

    def model(self, random: np.random.Generator | None) -> DelayedModel:
        weights = self.regression.weights
        if random is not None:
            normal = math.sqrt(self.regression.variance) * random.standard_normal(
                len(self._sensitivity)
            )
            weights = (
                weights + (np.linalg.pinv(self._sensitivity, rcond=1e-12) @ normal)[: len(weights)]
            )
        by_lag = weights[:-1].reshape(-1, self.order).T
        return _observer_form(-by_lag[:, :1], by_lag[:, 1:], [each - 1 for each in self.delays])


def _drawn_armax(
    fits: Sequence[_Armax], u_scale: Array, y_scale: Array, random: np.random.Generator | None
) -> DelayedModel:
    """The models of all outputs side by side: the best, or drawn at random."""
    from scipy.linalg import block_diag

    models = [each.model(random) for each in fits]
    a, b, c = (np.asarray(block_diag(*(getattr(each, name) for each in models))) for name in "abc")
    sources, delays = (
        np.concatenate([getattr(each, name) for each in models]) for name in ("sources", "delays")
    )
    return DelayedModel(a, b, c, sources, delays).scaled(1 / u_scale, y_scale)
