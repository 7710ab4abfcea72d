"""From recordings to a set of plausible models."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from framework._components.capabilities import supports
from framework._components.protocols import Identifier
from framework._data.recording import (
    DisturbanceInput,
    Recording,
    as_recordings,
    is_computable,
)
from framework._errors import Error
from framework._registry.components import create, installed
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import ScreenedLog
from framework.identification._models.on_response import FitsResponses, on_the_response
from framework.identification._models.result import Identification, RefinesModels
from framework.identification._models.selection import estimates_of, selected
from framework.lti import modes
from framework.options import Component

_LINEAR = ("process", "armax", "arx")
_FEWEST_ROWS = 10


@dataclass(kw_only=True)
class AutomaticIdentifier(Component):
    """Runs several identifiers, and selects among their models by an information criterion."""

    among: Annotated[list[str], Field(min_length=1)] = field(default_factory=lambda: list(_LINEAR))
    """The names of installed identifiers. The first sets the time scale of the comparison."""
    nonlinear: bool | Literal["auto"] = field(default="auto", metadata={"if_missing": False})
    """Also run the installed identifiers of nonlinear models. `auto` does unless `among` is set."""
    mechanical: bool | Literal["auto"] = field(
        default="auto", metadata={"if_missing": False, "since": 3}
    )
    """Fit an axis, or resonances that those models miss, to the measured frequency response. `auto`
    does unless `among` is set."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._identifiers: list[Identifier] = [create("identifier", name) for name in self.among]

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the estimates of all of them."""
        return estimates_of(self._identifiers, log)

    def refine(self, linear: Identification) -> list[Estimate]:
        """Return the nonlinear estimates that start from these linear ones."""
        takes_all = self.among == list(_LINEAR) if self.nonlinear == "auto" else self.nonlinear
        return [
            each
            for name, entry in installed()["identifier"].items()
            if (takes_all or name in self.among) and supports(entry.cls, RefinesModels)
            if not issubclass(entry.cls, AutomaticIdentifier)
            for each in create("identifier", name).refine(linear)
        ]

    def _fitters(self) -> list[FitsResponses]:
        takes_all = self.among == list(_LINEAR) if self.mechanical == "auto" else self.mechanical
        return [
            create("identifier", name)
            for name, entry in installed()["identifier"].items()
            if (takes_all or name in self.among) and supports(entry.cls, FitsResponses)
        ]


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
    automatic = (each for each in chosen if isinstance(each, AutomaticIdentifier))
    fitters = [fitter for each in automatic for fitter in each._fitters()]
    is_given = recordings[0].response is not None
    first = on_the_response([each for each in fitters if is_given or each.suits(log)], log)
    if first and not _misses(first):
        return first
    found = selected(chosen, log)
    if first and (first.rigid_body or is_given):
        is_nearer = _misses(found) and (first.misfit or ()) < (found.misfit or ())
        return first if is_nearer or (first.rigid_body and first.rigid_body.friction) else found
    # A model in time may miss the response by a flaw of the log, for which it allows. So the other
    # is preferred only if it explains the miss, and by a resonance.
    other = on_the_response(fitters, log) if _misses(found) and not first else None
    explains = other and not _misses(other) and len(modes(other.model.poles).light())
    return other if other and explains else found


def _misses(found: Identification) -> bool:
    return bool(found.misfit and found.misfit.is_large)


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
