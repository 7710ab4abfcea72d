"""Short trial runs, which find what an FMU's file does not say: that its result depends on the
size of its steps, or that it does not start at rest."""

import contextlib
import functools
import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import framework
from ddc_plugins.simulators._fmu_instance import FMUInstance
from framework import Channel
from framework.arrays import Array
from framework.channels import input_bounds, nominal_inputs
from framework.reporting import apart

# The test signal has three levels, of the size of the default excitation.
_LEVELS, _HELD, _SHARE_OF_RANGE = 3, 10, 0.025
# Each trial has so many times the steps of the one before, up to 1024 times the first one's.
_FINER, _MOST_REFINEMENTS = 4, 5
# Those trials settle for no more samples than these, since each costs many steps.
_LONGEST_SETTLING = 100
# Two trials agree within this share of an output's swing.
_AGREEMENT = 0.02
# What is smaller than these shares of an output's size may be the error of a good solver.
_SOLVER_ERROR, _SOLVER_ERROR_AT_REST = 1e-4, 1e-6
# A drift of this share of the test signal's effect spoils a model that is learned from the test.
_DRIFT = 0.5
_FEWEST_ROWS = 3


class Trial:
    """``start`` takes the substeps and the samples of settling. ``outputs`` has, by position,
    those that are real numbers, since any other jumps for the smallest of reasons."""

    def __init__(
        self,
        start: Callable[[int, int], FMUInstance],
        inputs: Sequence[Channel],
        outputs: dict[int, Channel],
    ) -> None:
        self._start, self._outputs = start, outputs
        self._signal = _test_signal(inputs)
        self._rest = np.tile(nominal_inputs(inputs), (len(self._signal), 1))
        self._response = functools.cache(lambda *how: self._run(self._signal, *how))

    def step_dependence(self, substeps: int, settling: int) -> str | None:
        """Return a warning if shorter steps give another response."""
        settling = min(settling, _LONGEST_SETTLING)
        counts = [substeps * _FINER**i for i in range(_MOST_REFINEMENTS + 1)]
        advice = f"Up to plant.substeps={counts[-1]}, it did not settle on one result."
        for count in counts[:-1]:
            coarse, fine = self._response(count, settling), self._response(count * _FINER, settling)
            if _agree(coarse, fine):
                if count == substeps:
                    return None
                advice = f"Set plant.substeps={count} or more."
                break
        if len(fine) < _FEWEST_ROWS:
            # It refuses short steps, or it fails with any, which the run itself will report.
            return None
        return (
            "The FMU's response depends on the size of its steps, as that of an Euler export "
            f"does, so a stable model may even diverge. {advice} A solver with a variable "
            "step, such as CVODE, can be chosen in the export."
        )

    def drift(self, substeps: int, settling: int) -> str | None:
        """Return a warning if an output moves by itself about as far as a test moves it."""
        rest, moved = self._run(self._rest, substeps, settling), self._response(substeps, settling)
        if (rows := min(len(rest), len(moved))) < _FEWEST_ROWS:
            return None
        effect = np.ptp(moved[:rows] - rest[:rows], axis=0)
        end = rest[-max(len(rest) // _LEVELS, 2) :]
        # A model may bring its own sensor noise.
        noise = 3 * np.diff(end, axis=0).std(axis=0) + _SOLVER_ERROR_AT_REST * np.abs(rest[0])
        drifts = np.abs(end.mean(axis=0) - rest[0]) > _DRIFT * effect + noise
        for i, output in enumerate(self._outputs.values()):
            if drifts[i]:
                first, last = apart(rest[[0, -1], i], 6)
                return (
                    f"The FMU does not start at rest. With its inputs held, '{output.name}' drifts "
                    f"from {first} to {last} in {len(rest) - 1} samples, which "
                    "a controller would take for the effect of its input. Set plant.u_op to the "
                    "input at which the model rests, or let it come to rest with "
                    "plant.settle=SECONDS."
                )
        return None

    def _run(self, signal: Array, substeps: int, settling: int) -> Array:
        """Return the outputs for as long as the FMU goes on and they are of a sane size."""
        rows: list[Any] = []
        # What the FMU logs here would be taken for a message about the user's run.
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.suppress(framework.Diverged),
            contextlib.closing(self._start(substeps, settling)) as instance,
        ):
            for u in [None, *signal]:
                if u is not None:
                    instance.advance(u)
                if not np.all(np.abs(y := instance.outputs[list(self._outputs)]) < 1e100):
                    break
                rows.append(y)
        return np.reshape(rows, (len(rows), len(self._outputs)))


def _test_signal(inputs: Sequence[Channel]) -> Array:
    (low, high), nominal = input_bounds(inputs), nominal_inputs(inputs)
    unbounded = np.where(nominal == 0, 1.0, _SHARE_OF_RANGE * np.abs(nominal))
    size = np.where(np.isfinite(high - low), _SHARE_OF_RANGE * (high - low), unbounded)
    # Each input has its own phase, so that their effects do not cancel.
    levels = np.cos(np.add.outer(2 * np.pi * np.arange(_LEVELS) / _LEVELS, np.arange(len(inputs))))
    signal: Array = np.clip(nominal + size * levels, low, high).repeat(_HELD, axis=0)
    return signal


def _agree(coarse: Array, fine: Array) -> bool:
    # An FMU that stops at a limit may pass it a sample sooner or later.
    if (rows := min(len(coarse), len(fine))) < max(_FEWEST_ROWS, len(coarse) - 1, len(fine) - 1):
        return False
    allowed = _AGREEMENT * np.ptp(fine, axis=0) + _SOLVER_ERROR * np.abs(fine).max(axis=0)
    return bool(np.all(np.abs(coarse[:rows] - fine[:rows]) <= allowed))
