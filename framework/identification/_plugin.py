"""The core's identifiers. They are loaded as a plugin, like a stranger's."""

from framework._registry.hooks import hookimpl
from framework.identification._models.identify import AutomaticIdentifier
from framework.identification._process.identifier import ProcessIdentifier


@hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"auto": AutomaticIdentifier, "process": ProcessIdentifier}
