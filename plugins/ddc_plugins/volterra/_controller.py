"""Internal model control with a second-order Volterra model."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.volterra._data import VolterraData
from ddc_plugins.volterra._factorisation import outer_model, zeros_of
from ddc_plugins.volterra._inverse import LOOK_AHEAD, Inverse
from ddc_plugins.volterra._kernels import Kernels, output
from ddc_plugins.volterra._learning import Learner, Model
from ddc_plugins.volterra._report import report_of
from framework import Message, Setting
from framework.arrays import Array, as_bounds, as_reference, as_sample
from framework.deployment import as_history
from framework.feedback import FeedbackOnly
from framework.options import Bound
from framework.reporting import counted
from framework.supervision import Supervised, bounded

_USE_AUTO = Message("Use ", Setting("controller", "inverse", "auto"), ".")


@dataclass(kw_only=True)
class VolterraIMC(Learner, Supervised, FeedbackOnly):
    """Internal model control: inverts a second-order Volterra model that is learned from data.

    With d the measured output less the model's, it solves model(u(k), past inputs) = reference - d.
    That resolves the algebraic loop in equation 48 of Rueda-Escobedo and Schiffer, "Data-Driven
    Internal Model Control of Second-Order Discrete Volterra Systems".
    """

    u_min: Bound = None
    """Input constraint: the lowest input that the controller gives. Unset: no limit."""
    u_max: Bound = None
    """Input constraint: the highest input that the controller gives. Unset: no limit."""
    filter_pole: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Pole of the IMC filter, a low-pass on the difference between the measured output and the
    model's. Higher is slower, and more tolerant of noise and model error."""
    inverse: Literal["auto", "exact", "factorised"] = "auto"
    """Invert the model exactly, or its minimum-phase factor. `auto` takes `exact` if the linear
    part is minimum phase."""
    shrink: bool = True
    """Regularise the quadratic kernel according to the noise in the data. Exact data are not
    affected."""

    preview: ClassVar[int] = LOOK_AHEAD + 2
    predicts_with: ClassVar[str] = "volterra"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._low, self._high = (each.item() for each in as_bounds(self.u_min, self.u_max, "u", 1))
        self._model: Model | None = None
        self.saturated_steps = 0

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """Learn the model, and warn if its linear part is not minimum phase."""
        self.warn_of_disturbances(recording)
        model = self._learn(VolterraData(recording, self.affine, self.u_op), self.shrink)[0]
        recordings = framework.as_recordings(recording)
        self._prepare(model, np.vstack([each.y for each in recordings]), recordings[0].dt)
        if not self._zeros.minimum_phase and self.inverse != "factorised":
            consequence = (
                "the inner-outer factorisation is used, and tracking is not exact."
                if self.factorised
                else "its exact inverse is unstable. " + _USE_AUTO
            )
            message = "The learned linear part is not minimum phase, so " + consequence
            warnings.warn(message, stacklevel=2)
        return self

    @property
    def kernels(self) -> Kernels:
        """The internal model."""
        return self._fitted().kernels

    @property
    def factorised(self) -> bool:
        """Whether the outer factor is inverted, instead of the linear part itself."""
        return self._fitted().kernels is not self._inverted

    def reset(self) -> None:
        """Start again as if the plant had rested at the operating point."""
        self._window = np.zeros(self.kernels.memory + 1)
        self._disturbance, self._holding = 0.0, False
        self.saturated_steps = 0
        self.reset_status()

    def start(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start again from recent rows that end at k-1. The first is taken to have lasted."""
        kernels = self.kernels
        y, u = as_history(u_past, y_past, 1, 1).T
        self.reset()
        self.reset_status(y[-1:])
        newest_first = np.pad(u[::-1] - kernels.u_op, (0, kernels.memory + 1), "edge")
        self._window = newest_first[: kernels.memory + 1]
        self._disturbance = float(y[-1] - output(kernels, newest_first[1 : kernels.memory + 2]))

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """The u(k) that brings y(k+1) to its reference, always within the bounds.

        ``reference`` is a set point, or rows r(k), r(k+1), ... whose last is held. If it cannot be
        reached, ``saturated_steps`` rises. A measurement that is lost or absurd is replaced by
        its prediction, and ``missing_measurements`` rises.
        """
        if disturbance is not None:
            self.refuse_disturbance()
        kernels, pole = self.kernels, self.filter_pole
        given, wanted = as_sample(y, "y", 1, finite=False), self._wanted(reference)
        measured = self.supervisor.screened(given, reference).item()
        # An inverse that runs away ends in numbers too large to hold. They count as no root.
        with np.errstate(over="ignore", invalid="ignore"):
            error = measured - float(output(kernels, self._window))
            if math.isfinite(error):
                self._disturbance = pole * self._disturbance + (1 - pole) * error
            self.note_step(lost=not math.isfinite(error))
            past = self._window[:-1]
            if self.supervisor.timed_out:
                u = self.supervisor.fallback(kernels.u_op + self._window[:1]).clip(
                    self._low, self._high
                )
                self._window = np.concatenate((u - kernels.u_op, past))
                return u
            move = self._inverse.move(past, (wanted - self._disturbance).tolist(), self._holding)
        self.saturated_steps += move.saturated
        self._window, self._holding = bounded(np.concatenate(([move.u], past))), move.holding
        return np.array([min(max(kernels.u_op + self._window[0], self._low), self._high)])

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        u_op = self.kernels.u_op
        self._window[0] = bounded(as_sample(u, "u", 1)).item() - u_op

    def fit_report(self) -> framework.Report:
        return report_of(self._fitted(), self._zeros, self.factorised, self._low, self._high)

    def linearise(self) -> framework.LinearModel:
        """The law from y to u at the operating point. Its state is the window, then d."""
        linear, inverted, pole = self.kernels.linear, self._inverted.linear, self.filter_pole
        # Rows over [window, d, y].
        disturbance = np.concatenate([(pole - 1) * linear, [pole, 1 - pole]])
        u = -(disturbance + np.pad(inverted[1:], (0, 3))) / inverted[0]
        rows = np.vstack([u, np.eye(len(linear) - 1, len(u)), disturbance])
        return framework.LinearModel(rows[:, :-1], rows[:, -1:], rows[:1, :-1], rows[:1, -1:])

    def get_state(self) -> dict[str, Array]:
        dt = self.supervisor.dt
        return self._fitted().as_arrays() | {
            **self.supervisor.as_arrays(),
            **({} if math.isnan(dt) else {"dt": np.array(dt)}),
            "window": self._window.copy(),
            "disturbance": np.array(self._disturbance),
            "holding": np.array(float(self._holding)),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        model = Model.from_arrays(state)
        self._prepare(
            model, np.full((1, 1), model.kernels.constant), float(state.get("dt", math.nan))
        )
        self.supervisor.restore(state)
        self._window[:] = state["window"]
        self._disturbance, self._holding = float(state["disturbance"]), bool(state["holding"])

    def _prepare(self, model: Model, y: Array, dt: float) -> None:
        """``y`` holds the outputs of the data, by which a reading is judged."""
        kernels, zeros = model.kernels, zeros_of(model)
        if abs(kernels.linear.sum()) <= model.negligible()[0]:
            raise framework.Error(
                f"The learned linear part has no static gain at the operating point u_op="
                f"{kernels.u_op:g}, so it cannot be inverted there. If a steady input moves the "
                "output elsewhere, set "
                + Message(Setting("controller", "u_op"), " to such an input.")
            )
        if self.inverse == "exact" and zeros.delay:
            raise framework.Error(
                f"The plant has {counted(zeros.delay, 'more sample')} of delay than an exact "
                "inverse can undo. " + _USE_AUTO
            )
        exact = self.inverse == "exact" or (self.inverse == "auto" and zeros.minimum_phase)
        inverted = kernels if exact else outer_model(model, zeros)
        bounds = self._low - kernels.u_op, self._high - kernels.u_op
        self._inverse = Inverse(
            inverted, *bounds, model.reach, guarded=zeros.minimum_phase or not exact
        )
        self._model, self._zeros, self._inverted = model, zeros, inverted
        self.supervise(y, dt, np.array([kernels.u_op]))
        self.reset()

    def _wanted(self, reference: ArrayLike | None) -> Array:
        """What the inverted model should give, from the next sample for as long as is known."""
        if reference is None:
            return np.zeros(1)
        rows = bounded(as_reference(reference, 1)[: self.preview, 0])
        return rows[min(1 + self._zeros.delay, len(rows) - 1) :] - self.kernels.constant

    def _fitted(self) -> Model:
        if self._model is None:
            raise framework.Error("The controller has learned nothing yet. Call its fit first.")
        return self._model
