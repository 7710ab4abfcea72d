"""On the plant: planning a test, recording it and running a controller, and the links for that."""

import framework

__all__: list[str] = []


@framework.hookimpl
def ddc_links() -> dict[str, type]:
    return {}


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {}
