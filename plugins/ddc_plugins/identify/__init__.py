"""The task that finds the best model of a log, and shows how far it can be trusted."""

from ddc_plugins.identify._response import FrequencyResponse
from ddc_plugins.identify._task import Identify
from framework import hookimpl

__all__: list[str] = []


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"identify": Identify}


@hookimpl
def ddc_checks() -> dict[str, type]:
    return {"frequency_response": FrequencyResponse}
