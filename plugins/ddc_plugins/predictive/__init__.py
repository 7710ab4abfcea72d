"""Data-driven predictive control, after Mastroddi, Poland, Larsson and Moffat."""

import framework
from ddc_plugins.predictive._controller import TPC
from ddc_plugins.predictive._transient import TransientPredictor

__all__ = ["TPC", "TransientPredictor"]


@framework.hookimpl
def ddc_predictors() -> dict[str, type]:
    return {"transient": TransientPredictor}


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"tpc": TPC}
