"""The default task, and the uncontrolled plant that it compares with.

This is the core's own plugin. It offers its components through the hooks, like any other.
"""

from framework._registry.hooks import hookimpl
from framework._tasks.simulate.no_control import NoControl
from framework._tasks.simulate.task import Simulate


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"simulate": Simulate}


@hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"none": NoControl}
