"""Fitting a controller to a log."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from framework._components.capabilities import supports
from framework._components.description import fresh_copy
from framework._components.disturbances import usable_by
from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording, disturbances_apart
from framework._messages import collected_warnings
from framework.identification import Identification
from framework.identification._models.result import HoldsIdentification, ReusesModels

T = TypeVar("T", Controller, Predictor)


@dataclass(frozen=True, eq=False)
class Fitted:
    controller: Controller
    warnings: Sequence[Warning]
    seconds: float
    known: Sequence[Identification]
    """All that has been identified so far, by this controller too."""


def fit_controller(
    controller: Controller, recordings: Sequence[Recording], known: Sequence[Identification] = ()
) -> Fitted:
    """Fit a copy of the controller, and keep its warnings in place of showing them.

    Args:
        controller: It is left as it is.
        recordings: The data. It is shown measured disturbances only if it can use them.
        known: Earlier identifications, which spare it the time of identifying the same data again.

    Returns:
        The copy as ``controller``, its ``warnings``, the ``seconds`` that it took, and ``known``
        with any identification of its own.
    """
    usable = usable_by(controller, list(map(disturbances_apart, recordings)))
    started = time.perf_counter()
    with collected_warnings() as warnings:
        copy = fitted(controller, usable, known)
    seconds = time.perf_counter() - started
    own = copy.identification if supports(copy, HoldsIdentification) else None
    is_new = isinstance(own, Identification) and own not in known
    return Fitted(copy, warnings, seconds, [*known, own] if own and is_new else known)


def fitted(
    component: T, recordings: Sequence[Recording], known: Sequence[Identification] = ()
) -> T:
    copy = fresh_copy(component)
    if supports(copy, ReusesModels):
        copy.reuse_models(known)
    copy.fit(recordings[0] if len(recordings) == 1 else list(recordings))
    return copy
