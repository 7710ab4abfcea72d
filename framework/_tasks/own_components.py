"""The core's controller and identifier, which it offers through the hooks like any other."""

from framework._registry.hooks import hookimpl
from framework._tasks.no_control import NoControl
from framework.identification._models.identify import AutomaticIdentifier


@hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"none": NoControl}


@hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"auto": AutomaticIdentifier}
