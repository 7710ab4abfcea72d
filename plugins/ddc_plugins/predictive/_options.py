"""The options that all predictive controllers share, and the cost and the bounds that they set."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.predictive._limits import Limits
from ddc_plugins.predictive._problem import Horizon, Method
from framework.arrays import Array, as_bounds, per_channel
from framework.contracts import MayIgnoreInequalities, supports
from framework.options import Bound, Component, NonNegativePerChannel, Positive, PositivePerChannel

_Rate: TypeAlias = Annotated[float, Field(gt=0)]


@dataclass(kw_only=True)
class Options(Component):
    q: NonNegativePerChannel = 1.0
    """Weight of the output error."""
    r: NonNegativePerChannel = 1.0
    """Weight of the input's distance from its operating point."""
    u_scale: PositivePerChannel | None = None
    """Input size that counts as one in the cost. Unset: its standard deviation in the data."""
    y_scale: PositivePerChannel | None = None
    """Output size that counts as one in the cost. Unset: its standard deviation in the data."""
    u_min: Bound = None
    """Lowest input. Unset: no bound."""
    u_max: Bound = None
    """Highest input. Unset: no bound."""
    du_max: _Rate | list[_Rate] | None = None
    """Largest change of the input from one sample to the next. Unset: no bound."""
    y_min: Bound = None
    """Lowest predicted output. Unset: no bound."""
    y_max: Bound = None
    """Highest predicted output. Unset: no bound."""
    y_bounds: Literal["soft", "hard"] = "soft"
    """Soft output bounds may be overstepped at a price, so there is always a plan."""
    y_penalty: Positive = 100.0
    """That price, as a multiple of a typical step's cost, for each standard deviation of y."""
    offset_free: bool = False
    """Remove the steady error that a constant load, a wrong model or the weight `r` would leave."""
    offset_samples: Positive = 10.0
    """Time constant of that correction, in samples. Longer bears more noise and model error."""
    latest_output: bool = False
    """Plan u(k) from y(k) too. Otherwise from the data up to k-1, leaving a sample to compute."""
    polish: bool = True
    """Finish the solver's answer exactly if the problem is too ill-conditioned to trust it."""
    solver: str | framework.Solver = "auto"
    """Solves the quadratic program at every step."""

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.u_min, self.u_max, "u")
        bound_outputs = np.isfinite(as_bounds(self.y_min, self.y_max, "y")).any()
        if not np.any(self.q):
            raise framework.Error("q is zero on every output, which leaves nothing to control.")
        named = self.solver
        self._solver = framework.create("solver", named) if isinstance(named, str) else named
        if bound_outputs:
            self._require_inequalities("y_min and y_max")

    def _check_channels(self, inputs: int, outputs: int) -> None:
        as_bounds(self.u_min, self.u_max, "u", inputs)
        as_bounds(self.y_min, self.y_max, "y", outputs)
        for names, count in (("q y_scale", outputs), ("r u_scale du_max", inputs)):
            for name in names.split():
                if getattr(self, name) is not None:
                    per_channel(getattr(self, name), name, count)

    def _require_inequalities(self, what: str) -> None:
        if supports(self._solver, MayIgnoreInequalities) and self._solver.ignores_inequalities:
            raise framework.Error(
                f"This solver ignores inequalities, so it cannot handle {what}. Choose another."
            )

    def _cost_and_bounds(
        self, method: Method, u_spread: Array, y_spread: Array
    ) -> tuple[Horizon, Limits]:
        inputs, outputs = len(u_spread), len(y_spread)
        u_scale = per_channel(self.u_scale or u_spread, "u_scale", inputs)
        y_scale = per_channel(self.y_scale or y_spread, "y_scale", outputs)
        low, high = as_bounds(self.u_min, self.u_max, "u", inputs)
        y_low, y_high = as_bounds(self.y_min, self.y_max, "y", outputs)
        limits = Limits(
            u_low=low,
            u_high=high,
            rate=per_channel(np.inf if self.du_max is None else self.du_max, "du_max", inputs),
            y_low=y_low,
            y_high=y_high,
            y_penalty=self.y_penalty if self.y_bounds == "soft" else None,
        )
        horizon = Horizon(
            past=method.past,
            future=method.future,
            q=per_channel(self.q, "q", outputs),
            r=per_channel(self.r, "r", inputs),
            u_scale=u_scale,
            y_scale=y_scale,
            u_typical=np.where(high > low, np.minimum(u_spread, high - low), u_spread),
            y_typical=np.where(y_spread > 0, y_spread, y_scale),
        )
        return horizon, limits
