"""Adapters for quadratic-programming libraries."""

import framework
from ddc_plugins.solvers._osqp import OSQP

__all__ = ["OSQP"]


@framework.hookimpl
def ddc_solvers() -> dict[str, type]:
    return {"osqp": OSQP}
