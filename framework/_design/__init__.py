"""The task that designs from a log. Like the default task, it is loaded as a plugin."""

from framework._design.task import Design
from framework._hooks import hookimpl


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"design": Design}
