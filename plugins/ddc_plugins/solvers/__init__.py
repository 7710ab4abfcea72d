"""Adapters for quadratic-programming libraries."""

import framework
from ddc_plugins.solvers._auto import Auto
from ddc_plugins.solvers._clarabel import Clarabel
from ddc_plugins.solvers._daqp import DAQP
from ddc_plugins.solvers._osqp import OSQP
from ddc_plugins.solvers._piqp import PIQP
from ddc_plugins.solvers._scs import SCS
from ddc_plugins.solvers._unconstrained import Unconstrained

__all__ = ["DAQP", "OSQP", "PIQP", "SCS", "Auto", "Clarabel", "Unconstrained"]


@framework.hookimpl
def ddc_solvers() -> dict[str, type]:
    return {
        "auto": Auto,
        "osqp": OSQP,
        "clarabel": Clarabel,
        "piqp": PIQP,
        "scs": SCS,
        "daqp": DAQP,
        "unconstrained": Unconstrained,
    }
