"""Recording a plant while a test signal excites it, in open or in closed loop."""

import warnings
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from framework._components.capabilities import supports
from framework._components.disturbances import takes_disturbances
from framework._components.extras import PreviewsReference, TracksInput
from framework._components.protocols import Controller, Plant
from framework._data.recording import Recording
from framework._errors import Error, counted
from framework._experiment.cautions import runs_away
from framework._experiment.loop import run_loop
from framework._experiment.run import Run
from framework._registry.components import label_of
from framework.arrays import Array, as_sample
from framework.channels import as_channels, nominal_inputs

_HOLD_IT = "An initial_controller can stabilise an unstable plant."


def play_open_loop(plant: Plant, signal: Array, seed: int) -> Run:
    return _with_added_input(plant, None, signal, seed)


def record_open_loop(plant: Plant, signal: Array, seed: int) -> Recording:
    run = play_open_loop(plant, signal, seed)
    advice = "Check the operating point of the inputs, or lower excitation.amplitude."
    _note_divergence(run, "in open loop", f"{advice} {_HOLD_IT}")
    if not run.divergence and runs_away(run):
        message = (
            "An output ran away exponentially while the plant was excited in open loop, so the "
            f"recording says little about its operating point. {_HOLD_IT}"
        )
        warnings.warn(message, stacklevel=3)
    return _recording(run, None, signal)


def record_closed_loop(
    plant: Plant, controller: Controller, signal: Array, excite: str, seed: int
) -> Recording:
    """``signal`` is added to the "reference", or to the "input" that the controller asks for."""
    require_excitable(plant, excite)
    if excite == "reference":
        run = run_loop(plant, controller, signal, seed, "Recording")
    else:
        run = _with_added_input(plant, controller, signal, seed)
    how = f"under the controller '{label_of('controller', controller)}'"
    _note_divergence(run, how, "That controller must stabilise the plant.")
    return _recording(run, run.reference, None if excite == "reference" else signal)


def record_at_rest(plant: Plant, seed: int) -> Recording:
    """A recording that holds only the channels, the sample time and the operating point."""
    inputs, outputs = as_channels(plant.inputs), as_channels(plant.outputs)
    y = as_sample(plant.reset(seed), "The output of the plant's reset", len(outputs))
    rows = (len(inputs + outputs), 1)
    u = np.tile(nominal_inputs(inputs), rows)
    return Recording(u, np.tile(y, rows), plant.dt, inputs=inputs, outputs=outputs)


def require_excitable(plant: Plant, excite: str) -> None:
    if excite == "reference" and len(plant.inputs) != len(plant.outputs):
        raise Error(
            f"excite=reference needs as many outputs as inputs, but the plant has "
            f"{counted(len(plant.inputs), 'input')} and {counted(len(plant.outputs), 'output')}. "
            "Use excite=input."
        )


def _with_added_input(plant: Plant, controller: Controller | None, signal: Array, seed: int) -> Run:
    if controller is None:
        signal = signal + nominal_inputs(as_channels(plant.inputs))
    at_rest = np.zeros((len(signal), len(plant.outputs)))
    return run_loop(plant, _Adding(signal, controller), at_rest, seed, "Recording")


def _note_divergence(run: Run, how: str, remedy: str) -> None:
    if run.divergence:
        message = (
            f"The plant diverged while it was excited {how} ({run.divergence}). "
            f"Such a recording may not support a design. {remedy}"
        )
        if len(run.y) < len(run.inputs + run.outputs + run.disturbances):
            raise Error(message)
        warnings.warn(message, stacklevel=4)


def _recording(run: Run, r: Array | None, added: Array | None) -> Recording:
    excitation = None if added is None else added[: len(run.u)]
    return Recording(
        run.u,
        run.y,
        run.dt,
        r,
        excitation=excitation,
        inputs=run.inputs,
        outputs=run.outputs,
        d=run.d,
        disturbances=run.disturbances,
    )


class _Adding:
    """Adds a signal to a controller's input, as a load that it is not told of."""

    def __init__(self, signal: Array, controller: Controller | None) -> None:
        self._signal, self._controller = signal, controller

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        return self

    def reset(self) -> None:
        self._rows = iter(self._signal)
        if self._controller is not None:
            self._controller.reset()

    @property
    def takes_disturbances(self) -> bool:
        return takes_disturbances(self._controller)

    @property
    def preview(self) -> int:
        return self._controller.preview if supports(self._controller, PreviewsReference) else 0

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        row: Array = next(self._rows)
        self._row = row
        if self._controller is None:
            return row
        step: Callable[..., Array] = self._controller.step
        move = step(y, reference, **({} if disturbance is None else {"disturbance": disturbance}))
        name = "The input from the initial controller"
        return row + as_sample(move, name, len(row), finite=False)

    def applied(self, u: Array) -> None:
        if supports(self._controller, TracksInput):
            self._controller.applied(u - self._row)
