"""The core's one component, the identifier `auto`, which it offers through the hook."""

from framework._registry.hooks import hookimpl
from framework.identification._models.identify import AutomaticIdentifier


@hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"auto": AutomaticIdentifier}
