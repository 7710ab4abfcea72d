"""On the plant: planning a test, recording it and running a controller, and the links for that."""

import framework
from ddc_plugins.links._log import Recorded
from ddc_plugins.links._modbus.link import Modbus
from ddc_plugins.links._opcua.link import OPCUA
from ddc_plugins.links._operate import Operate
from ddc_plugins.links._plan.task import Plan
from ddc_plugins.links._record import Record
from ddc_plugins.links._serial.link import Serial
from ddc_plugins.links._simulated import Simulated

__all__ = ["OPCUA", "Modbus", "Serial", "Simulated"]


@framework.hookimpl
def ddc_links() -> dict[str, type]:
    return {"modbus": Modbus, "opcua": OPCUA, "serial": Serial, "simulated": Simulated}


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"operate": Operate, "plan": Plan, "record": Record}


@framework.hookimpl
def ddc_log_formats() -> dict[str, type]:
    return {"recorded": Recorded}
