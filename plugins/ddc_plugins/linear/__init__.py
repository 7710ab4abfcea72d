"""Linear models: your own as a plant, and process, ARX and ARMAX models from a log."""

import framework
from ddc_plugins.linear._automatic import AutomaticIdentifier
from ddc_plugins.linear._four_tank import FourTank
from ddc_plugins.linear._identifiers import ARMAXIdentifier, ARXIdentifier
from ddc_plugins.linear._models import StateSpace, TransferFunction
from ddc_plugins.linear._process.identifier import ProcessIdentifier
from ddc_plugins.linear._python_control import PythonControl
from ddc_plugins.linear._random import RandomLinear

__all__ = ["FourTank", "PythonControl", "RandomLinear", "StateSpace", "TransferFunction"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {
        "four_tank": FourTank,
        "python_control": PythonControl,
        "random_linear": RandomLinear,
        "state_space": StateSpace,
        "transfer_function": TransferFunction,
    }


@framework.hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {
        "arx": ARXIdentifier,
        "armax": ARMAXIdentifier,
        "auto": AutomaticIdentifier,
        "process": ProcessIdentifier,
    }
