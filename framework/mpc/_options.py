"""The options that all predictive controllers share, and the cost and the bounds that they set."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from framework._components.extras import ignores_inequalities
from framework._components.protocols import Solver
from framework._data.recording import Recording, moved_inputs
from framework._errors import Error
from framework._messages import Message, Setting
from framework._registry.components import create
from framework.arrays import Array, as_bounds, per_channel
from framework.identification import Past, require_fits
from framework.identification._order import LONGEST_HORIZON
from framework.mpc._cost import CostSpec, Limits
from framework.mpc._layout import Layout
from framework.options import (
    Bound,
    NonNegative,
    NonNegativePerChannel,
    Positive,
    PositivePerChannel,
    RateBound,
)
from framework.supervision import Supervised

Future: TypeAlias = Annotated[int, Field(ge=2, le=LONGEST_HORIZON)]
"""The annotation of a prediction horizon."""

# The feedforward filter reaches this many prediction horizons beyond the history, but at most this
# many samples. Cut off sooner, it would not follow a disturbance that is slower than the input.
_FILTER_HORIZONS, _LONGEST_FILTER = 4, 200
_NEW = {"if_missing": None, "since": 3}


class Spreads(NamedTuple):
    """The standard deviation of each input, output and measured disturbance in the data."""

    u: Array
    y: Array
    d: Array
    u_typical: Array
    """That of each input, or its range at the time of the fit if that is less."""


@dataclass(kw_only=True)
class Options(Supervised):
    """The options of ``PredictiveController``."""

    past: Past = 10
    """The past horizon, or model order, in samples: at least the plant's order. `auto` chooses it
    from the data."""
    future: Future = 20
    """The prediction horizon in samples. It should span the dead time and much of the response."""
    affine: bool = True
    """Fit a constant term and take the data's mean as the operating point. Otherwise it is zero."""
    q: NonNegativePerChannel = 1.0
    """Weight of the tracking error in the cost: the diagonal of Q. An output with 0 has no set
    point, and is only kept within the zone from its `y_min` to its `y_max`."""
    r: NonNegativePerChannel = 1.0
    """Weight of the input's deviation from its operating point in the cost: the diagonal of R."""
    r_move: NonNegativePerChannel = field(default=0.0, metadata={"if_missing": 0.0})
    """Move suppression: the weight of the input's change from one sample to the next."""
    moves: Annotated[int, Field(ge=1)] | None = field(default=None, metadata={"if_missing": None})
    """Move blocking: the number of free moves in the prediction horizon. Their blocks grow in
    length, so that a long horizon stays cheap. Unset: one move for each sample."""
    u_scale: PositivePerChannel | None = None
    """Scale factor by which the input is divided in the cost. Unset: its standard deviation in the
    data."""
    y_scale: PositivePerChannel | None = None
    """Scale factor by which the output is divided in the cost. Unset: its standard deviation in the
    data."""
    u_min: Bound = None
    """Input constraint: the lowest input that the controller gives. Unset: no limit."""
    u_max: Bound = None
    """Input constraint: the highest input that the controller gives. Unset: no limit."""
    du_max: RateBound = None
    """Rate constraint: the largest change of the input from one sample to the next. Unset: no
    limit."""
    y_min: Bound = None
    """Output constraint: the lowest predicted output. Unset: no limit."""
    y_max: Bound = None
    """Output constraint: the highest predicted output. Unset: no limit."""
    y_bounds: Literal["soft", "hard"] = "soft"
    """Soft output constraints may be violated at a penalty. Hard ones become soft only at a step at
    which they cannot be kept, which `status` reports."""
    y_penalty: PositivePerChannel = 100.0
    """Penalty for violating `y_min` or `y_max` by one standard deviation, as a multiple of a
    typical sample's cost. Raise it to enforce them more strictly. Where the bounds of two outputs
    conflict, those with the much larger penalty are kept."""
    u_target: float | list[float | None] | None = field(default=None, metadata=_NEW)
    """Where an input should rest, as far as the set points and the bounds leave it free. NaN is no
    target. A fit with a target, or with `q` zero on every output, turns `offset_free` on."""
    constrained_target: bool = field(default=True, metadata=_NEW | {"if_missing": False})
    """With `offset_free`, find the steady state within the bounds at every step. Then other inputs
    make up for one that saturates or is in manual, and spare inputs rest inside a zone."""
    terminal_samples: Annotated[int, Field(ge=0)] | Literal["auto"] = field(
        default=0, metadata={"if_missing": 0}
    )
    """Terminal constraint: the plan rests at the set point, with its steady input, for this many
    samples at its end. `auto` is `past`, but at most a third of `future`."""
    terminal_weight: NonNegative | None = field(default=None, metadata={"if_missing": None})
    """Terminal cost: those samples are not constrained, but cost this many times more in
    addition."""
    offset_free: bool | Literal["auto"] = False
    """Offset-free tracking (integral action): remove the steady-state offset that a constant load,
    a model error or `r` would leave. `auto` does so only if the model has a significant static
    gain."""
    offset_samples: Positive = 10.0
    """Time constant in samples of the disturbance observer of `offset_free`. A longer one tolerates
    more noise and model error."""
    feedforward: bool = field(default=True, metadata={"if_missing": True})
    """Feed the measured disturbances forward, if there are any. Otherwise they are ignored."""
    r_feedforward: NonNegative = field(default=0.003, metadata={"if_missing": 0.003})
    """Weight of the feedforward input, as a multiple of `r`. Raise it if noise in the measured
    disturbance moves the input too much."""
    latest_output: bool = False
    """Compute u(k) from the measurements up to y(k). With `false` they end at y(k-1), which leaves
    one sample of computational delay."""
    polish: bool = True
    """Refine the solver's solution to the exact one if the problem is ill-conditioned."""
    solver: str | Solver = "auto"
    """The solver of the quadratic program."""

    adjustable: ClassVar[tuple[str, ...]] = (
        *("u_min", "u_max", "du_max", "y_min", "y_max", "y_bounds", "y_penalty"),
        *("u_target", "constrained_target"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.u_min, self.u_max, "u")
        bound_outputs = np.isfinite(as_bounds(self.y_min, self.y_max, "y")).any()
        if self.terminal_weight is not None and not self.terminal_samples:
            raise Error("terminal_weight needs terminal_samples, which says where it applies.")
        self._has_rested = False
        """Spare inputs go on resting when the last zone or target is lifted, or they would jump."""
        self._take_solver(bool(bound_outputs))

    def _take_solver(self, bound_outputs: bool) -> None:
        named = self.solver
        self._solver: Solver = create("solver", named) if isinstance(named, str) else named
        if bound_outputs:
            self.require_inequalities("y_min and y_max")

    @property
    def wants_offset_free(self) -> bool | Literal["auto"]:
        """The option `offset_free`, unless a target or zones alone leave no other choice."""
        has_target = not np.isnan(np.array(self.u_target, np.float64)).all()
        return bool(has_target or not np.any(self.q)) or self.offset_free

    def _check_channels(self, inputs: int, outputs: int) -> None:
        # A subclass may leave the horizons unset, for its predictor to choose.
        require_fits(self.past or 1, self.future or 1, inputs + outputs)
        if not (self._limits(inputs, outputs).bound_outputs or np.any(self.q)):
            raise Error(
                "q is zero on every output, which leaves nothing to control. For a zone, also give "
                "y_min or y_max."
            )
        as_bounds(self.y_valid_min, self.y_valid_max, "y_valid", outputs)
        for names, count in (("q y_scale", outputs), ("r r_move u_scale u_safe", inputs)):
            for name in names.split():
                if getattr(self, name) is not None:
                    per_channel(getattr(self, name), name, count)

    def require_inequalities(self, what: str) -> None:
        """Refuse a solver that ignores inequalities. ``what`` names the option that needs them."""
        if ignores_inequalities(self._solver):
            raise Error(
                f"This solver ignores inequalities, so it cannot handle {what}. Choose another."
            )

    def _spreads_in(self, recordings: Sequence[Recording]) -> Spreads:
        """The recordings hold any measured disturbances as their last inputs."""
        u = np.vstack([each.u for each in recordings])
        y = np.vstack([each.y for each in recordings])
        for channel, span in zip(recordings[0].outputs, np.ptp(y, axis=0), strict=True):
            if span == 0 and self.y_scale is None:
                raise Error(
                    f"The output '{channel.name}' is constant, so the recording shows no way to "
                    "move it. Leave it out, or give "
                    + Message(Setting("controller", "y_scale"), " to keep it.")
                )
        u_spread, d_spread = np.split(u.std(axis=0), [moved_inputs(recordings[0])])
        d_spread = np.where(d_spread > 0, d_spread, 1.0)
        return Spreads(u_spread, y.std(axis=0), d_spread, self._typical_inputs(u_spread))

    def _typical_inputs(self, spread: Array) -> Array:
        low, high = as_bounds(self.u_min, self.u_max, "u", len(spread))
        return np.where(high > low, np.minimum(spread, high - low), spread)

    def _limits(self, inputs: int, outputs: int) -> Limits:
        u_low, u_high = as_bounds(self.u_min, self.u_max, "u", inputs)
        y_low, y_high = as_bounds(self.y_min, self.y_max, "y", outputs)
        given = np.array(np.nan if self.u_target is None else self.u_target, np.float64)
        if np.isinf(given).any():
            raise Error("u_target must be finite, or NaN for an input without a target.")
        target = per_channel(np.nan_to_num(given), "u_target", inputs)
        has_zone = (per_channel(self.q, "q", outputs) == 0) & np.isfinite([y_low, y_high])
        return Limits(
            u_low=u_low,
            u_high=u_high,
            rate=per_channel(np.inf if self.du_max is None else self.du_max, "du_max", inputs),
            y_low=y_low,
            y_high=y_high,
            y_penalty=per_channel(self.y_penalty, "y_penalty", outputs),
            u_target=np.where(np.isnan(given), np.nan, target),
            rests=bool(self._has_rested or has_zone.any() or not np.isnan(given).all()),
            bounds_target=self.constrained_target,
            hard=self.y_bounds == "hard" and bool(np.isfinite([y_low, y_high]).any()),
        )

    def _output_weights(self, spreads: Spreads) -> tuple[Array, Array]:
        """Return q and y_scale for each output."""
        outputs = len(spreads.y)
        y_scale = per_channel(self.y_scale or spreads.y, "y_scale", outputs)
        return per_channel(self.q, "q", outputs), y_scale

    def _cost_spec(self, past: int, future: int, spreads: Spreads) -> CostSpec:
        """A weight that a subclass leaves unset is zero here, and so is offset_free if "auto"."""
        inputs = len(spreads.u)
        q, y_scale = self._output_weights(spreads)
        layout = Layout(
            past=past,
            future=future,
            outputs=len(spreads.y),
            inputs=inputs,
            disturbances=len(spreads.d),
            earlier=min(_FILTER_HORIZONS * future, _LONGEST_FILTER) if len(spreads.d) else 0,
            offset_free=self.wants_offset_free is True,
        )
        terminal = self.terminal_samples
        return CostSpec(
            layout=layout,
            latest_output=self.latest_output,
            q=q,
            r=per_channel(self.r or 0.0, "r", inputs),
            r_move=per_channel(self.r_move or 0.0, "r_move", inputs),
            r_feedforward=self.r_feedforward or 0.0,
            u_scale=per_channel(self.u_scale or spreads.u, "u_scale", inputs),
            y_scale=y_scale,
            u_typical=spreads.u_typical,
            y_typical=np.where(spreads.y > 0, spreads.y, y_scale),
            d_typical=spreads.d,
            terminal_samples=max(min(past, future // 3), 1) if terminal == "auto" else terminal,
            terminal_weight=self.terminal_weight,
        )
