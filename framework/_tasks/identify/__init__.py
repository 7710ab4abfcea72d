"""The task that identifies a model from a log. It is loaded as a plugin."""

from framework._registry.hooks import hookimpl
from framework._tasks.identify.task import Identify


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"identify": Identify}
