"""A frequency response that was measured, or estimated from a log without a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from framework._registry.components import create, installed
from framework.arrays import Array

UNPOOLED = "A frequency response cannot be pooled with other data. Give it alone."


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredResponse:
    """The response from u to y at some frequencies, with the hold and every delay of the loop.

    Example:
        >>> hertz = np.array([1.0, 10.0])
        >>> MeasuredResponse(hertz=hertz, values=(1 / (1 + 1j * hertz)).reshape(-1, 1, 1)).band
        (1.0, 10.0)
    """

    hertz: Array
    """The frequencies, which rise and are above zero."""
    values: NDArray[np.complex128]
    """In the units of the signals, shaped (frequencies, outputs, inputs)."""
    radius: Array | None = None
    """The true response lies this near to each value with a probability of 95 %. A response from a
    file has none until ``measured_response`` has found it."""
    coherence: Array | None = None
    """The share of each output's power that the test explains, shaped (frequencies, outputs)."""
    distortion: Array | None = None
    """For a periodic test, the share of the error's variance that repeats in every period. That is
    nonlinear distortion, and the rest is noise. It is shaped like the coherence."""
    method: str = ""
    """How it was found, in words."""

    RADIUS: ClassVar = math.sqrt(-math.log(0.05))
    """A circle of 95 % confidence has a radius of so many standard errors."""
    WHOLE_BAND: ClassVar = 0.45
    """A test that reaches so many cycles per sample leaves no band unexcited."""

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest frequency that the test shows, in Hz."""
        return float(self.hertz[0]), float(self.hertz[-1])

    def interpolated(self, values: NDArray[Any], hertz: Array) -> NDArray[Any]:
        """Return values that are given at its frequencies at others, with 0 outside its band."""
        columns = values.reshape(len(values), -1).T
        found = [np.interp(hertz, self.hertz, each, left=0, right=0) for each in columns]
        return np.transpose(found).reshape(-1, *values.shape[1:])


def paths_of(response: MeasuredResponse, output: int, inputs: Sequence[int]) -> MeasuredResponse:
    """Return the part of a response that leads from these inputs to one output."""
    arrays = {k: v[:, [output]] for k, v in vars(response).items() if np.ndim(v) > 1}
    return replace(response, **{k: v[..., inputs] if v.ndim > 2 else v for k, v in arrays.items()})


def response_format(source: object, reading: object) -> Any:
    """Return the first installed ``ResponseFormat`` that takes a table or an object, or None."""
    names = (k for k, v in installed()["log_format"].items() if hasattr(v.cls, "holds_response"))
    formats = (create("log_format", name) for name in names)
    return next((each for each in formats if each.holds_response(source, reading)), None)
