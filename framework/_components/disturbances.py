"""Which controllers are given measured disturbances, and telling the user of those that are not."""

from collections.abc import Sequence

from framework._components.capabilities import supports
from framework._components.extras import FeedsForward, MayRefuseDisturbances, MeasuresDisturbances
from framework._data.recording import Recording
from framework._errors import Error
from framework._registry.components import label_of
from framework.channels import Channel, as_channels


def disturbances_of(plant: object) -> tuple[Channel, ...]:
    return as_channels(plant.disturbances) if supports(plant, MeasuresDisturbances) else ()


def takes_disturbances(controller: object) -> bool:
    refuses = supports(controller, MayRefuseDisturbances) and not controller.takes_disturbances
    return supports(controller, FeedsForward) and not refuses


def usable_by(controller: object, recordings: Sequence[Recording]) -> list[Recording]:
    """Return the recordings, without their disturbances if the controller cannot use them."""
    if takes_disturbances(controller):
        return list(recordings)
    return [each if each.d is None else each.replace(d=None) for each in recordings]


def unused_disturbances(controller: object, recording: Recording) -> str | None:
    """Return the sentence that tells of disturbances which the controller cannot use, if any."""
    if takes_disturbances(controller) or not recording.disturbances:
        return None
    names = ", ".join(f"'{each.name}'" for each in recording.disturbances)
    return f"{_cannot(controller)}, so it ignores {names} and acts by feedback alone."


def refusal(controller: object) -> Error:
    """Return the error for a ``step`` that is given a disturbance which it cannot use."""
    return Error(f"{_cannot(controller)}. Leave the argument out, or use a predictive controller.")


def _cannot(controller: object) -> str:
    return f"The controller '{label_of('controller', controller)}' cannot use measured disturbances"
