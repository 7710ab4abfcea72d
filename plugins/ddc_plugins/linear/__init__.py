"""A user's own linear model as a plant."""

import framework
from ddc_plugins.linear._models import StateSpace, TransferFunction

__all__ = ["StateSpace", "TransferFunction"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {"state_space": StateSpace, "transfer_function": TransferFunction}
