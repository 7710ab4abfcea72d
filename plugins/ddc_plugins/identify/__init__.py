"""The tasks that learn a model or a controller from a log, and show how far it can be trusted."""

from ddc_plugins.identify._design import Design
from ddc_plugins.identify._report.assembly import design_report
from ddc_plugins.identify._report.model import model_report
from ddc_plugins.identify._response import FrequencyResponse
from ddc_plugins.identify._task import Identify
from framework import hookimpl

__all__ = ["design_report", "model_report"]


@hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"design": Design, "identify": Identify}


@hookimpl
def ddc_checks() -> dict[str, type]:
    return {"frequency_response": FrequencyResponse}
