"""Offers the identifier `auto` through the hook, like any other."""

from framework._registry.hooks import hookimpl
from framework.identification._models.identify import AutomaticIdentifier


@hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"auto": AutomaticIdentifier}
