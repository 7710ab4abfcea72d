"""Models of mechanical plants: a rigid body with its friction, resonances, and a dead time."""

import framework
from ddc_plugins.modal._identifier import ModalIdentifier

__all__: list[str] = []


@framework.hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"modal": ModalIdentifier}
