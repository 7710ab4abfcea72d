"""From recordings to a set of plausible models."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from framework._components.capabilities import supports
from framework._components.protocols import Identifier
from framework._data.recording import (
    DisturbanceInput,
    Recording,
    as_recordings,
    is_computable,
)
from framework._errors import Error
from framework._registry.components import create
from framework.identification._fitting.screened_log import ScreenedLog
from framework.identification._models.on_response import (
    ChoosesDomain,
    FitsResponses,
    on_the_response,
)
from framework.identification._models.result import Identification
from framework.identification._models.selection import selected

_FEWEST_ROWS = 10


def identify(
    recording: Recording | Sequence[Recording],
    *identifiers: str | Identifier,
    known: Sequence[Identification] = (),
) -> Identification:
    """Estimate the models of a plant that its recordings leave plausible.

    The data may come from an open or a closed loop, may drift, and need not start at rest. Spikes
    and the readings of a frozen, clipped or slowly renewed sensor are left out.

    Args:
        recording: One recording, or a list of them.
        identifiers: Installed identifiers by name, or built ones. With none, "auto" compares
            process models with ARMAX and ARX models, and with nonlinear ones where those fail.
            It fits a mechanical axis with a modal model.
        known: Earlier results. One that is of the same data and identifiers is returned as it is.

    Example:
        >>> time = np.arange(300.0)
        >>> y = 2 * -np.expm1(-np.maximum(time - 54.5, 0) / 30)
        >>> found = identify(Recording(u=time >= 50, y=y, dt=1.0))
        >>> found.label, [round(each, 2) for each in found.first_order()[:3]]
        ('one lag and dead time', [2.0, 30.0, 4.5])
    """
    recordings = [each.disturbances_as_inputs() for each in as_recordings(recording)]
    _require_usable(recordings)
    chosen = [
        create("identifier", each) if isinstance(each, str) else each
        for each in identifiers or ["auto"]
    ]
    methods = repr(chosen)
    for each in known:
        if each._origin and each._origin[1] == methods and _are_same(each._origin[0], recordings):
            return each
    return dataclasses.replace(_identified(recordings, chosen), _origin=(recordings, methods))


def _are_same(ones: Sequence[Recording], others: Sequence[Recording]) -> bool:
    return len(ones) == len(others) and all(
        (one.dt, one.inputs, one.outputs) == (other.dt, other.inputs, other.outputs)
        and all(
            np.array_equal(getattr(one, k), getattr(other, k))
            for k in ("u", "y", "r", "excitation")
        )
        for one, other in zip(ones, others, strict=True)
    )


def _identified(recordings: Sequence[Recording], chosen: Sequence[Identifier]) -> Identification:
    log = ScreenedLog.of(recordings)
    for i, channel in enumerate(recordings[0].outputs):
        if (count := sum(int(each[:, i].sum()) for each in log.trusted)) < _FEWEST_ROWS:
            raise Error(f"'{channel.name}' has only {count} usable readings. Record for longer.")
    if named := [each for each in chosen if supports(each, FitsResponses)]:
        return on_the_response(named, log) or selected(chosen, log)
    found = functools.partial(selected, chosen, log)
    on_response = functools.partial(on_the_response, log=log)
    for chooser in (each for each in chosen if supports(each, ChoosesDomain)):
        found = functools.partial(chooser.choose_domain, log, found, on_response)
    return found()


def _require_usable(recordings: Sequence[Recording]) -> None:
    if not is_computable(recordings):
        raise Error("The values of the log are too large to compute with.")
    for j, channel in enumerate(recordings[0].inputs):
        if not any(np.ptp(each.u[:-1, j]) for each in recordings if len(each) > 1):
            is_measured = isinstance(channel, DisturbanceInput)
            kind, remedy = (
                ("measured disturbance", "Leave it out")
                if is_measured
                else ("input", "Record a step of it")
            )
            raise Error(
                f"The {kind} '{channel.name}' does not move, so its effect cannot be identified. "
                f"{remedy}."
            )
