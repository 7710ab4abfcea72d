"""The task that designs from a log. Like the default task, it is loaded as a plugin."""

from framework._registry.hooks import hookimpl
from framework._tasks.design.task import Design


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"design": Design}
