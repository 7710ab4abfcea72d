"""A plant's linearisation: checked, and closed with a controller."""

from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator

import framework
from framework import LinearModel
from framework.arrays import Array
from framework.contracts import Linearisable, supports
from framework.options import Positive
from framework.reporting import counted, label_of


def _rising_pair(band: list[float]) -> list[float]:
    if len(band) != 2 or band[0] >= band[1]:
        raise ValueError("it should be [low,high] in Hz, with low below high")
    return band


Band: TypeAlias = Annotated[list[Positive], AfterValidator(_rising_pair)] | None


def require_linearisation(plant: framework.Plant, user: str) -> Linearisable:
    if not supports(plant, Linearisable):
        raise framework.Error(
            f"{user} needs a model, and the plant '{label_of('plant', plant)}' offers no "
            "linearisation. Give it a method linearise() that returns a framework.LinearModel."
        )
    return plant


def linearisation(plant: framework.Plant, user: str) -> LinearModel:
    """``user`` says who needs it, for the error if there is none."""
    model = require_linearisation(plant, user).linearise()
    name = f"The linearisation of the plant '{label_of('plant', plant)}'"
    if not isinstance(model, LinearModel):
        raise framework.Error(f"{name} must be a framework.LinearModel.")
    if model.d.shape != (len(plant.outputs), len(plant.inputs)):
        raise framework.Error(
            f"{name} has {counted(model.d.shape[1], 'input')} and "
            f"{counted(model.d.shape[0], 'output')}, but the plant has {len(plant.inputs)} and "
            f"{len(plant.outputs)}."
        )
    if model.d.any():
        raise framework.Error(f"{name} must have d = 0, because u(k) first shows in y(k+1).")
    return model


def closed_loop(plant: LinearModel, controller: LinearModel) -> Array:
    """The state matrix of a sampled plant under a controller, with the plant's states first."""
    return np.block(
        [
            [plant.a + plant.b @ controller.d @ plant.c, plant.b @ controller.c],
            [controller.b @ plant.c, controller.a],
        ]
    )
