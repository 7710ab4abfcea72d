"""Tuning a PID from one experiment: for rejecting loads, or for following a reference."""

import framework
from ddc_plugins.load_rejection._paper.cost import DisturbanceCost
from ddc_plugins.load_rejection._paper.plant import LoadBenchmark
from ddc_plugins.load_rejection._paper.table import VDFTTable
from ddc_plugins.load_rejection._pid import PID
from ddc_plugins.load_rejection._vdft import VDFT
from ddc_plugins.load_rejection._vrft import VRFT
from framework.lti import Gains, Margins

__all__ = [
    "PID",
    "VDFT",
    "VRFT",
    "DisturbanceCost",
    "Gains",
    "LoadBenchmark",
    "Margins",
    "VDFTTable",
]


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"pid": PID, "vdft": VDFT, "vrft": VRFT}


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {"load_benchmark": LoadBenchmark}


@framework.hookimpl
def ddc_metrics() -> dict[str, type]:
    return {"disturbance_cost": DisturbanceCost}


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"vdft_table": VDFTTable}
