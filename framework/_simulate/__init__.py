"""The default task, and the uncontrolled plant that it compares with.

This is the core's own plugin. It is loaded through an entry point like any other.
"""

from framework._hooks import hookimpl
from framework._simulate.no_control import NoControl
from framework._simulate.task import Simulate


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"simulate": Simulate}


@hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"none": NoControl}
