"""On the plant: planning a test, recording it and running a controller, and the links for that."""

import framework
from ddc_plugins.links._modbus.link import Modbus
from ddc_plugins.links._serial.link import Serial

__all__ = ["Modbus", "Serial"]


@framework.hookimpl
def ddc_links() -> dict[str, type]:
    return {"modbus": Modbus, "serial": Serial}


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {}
