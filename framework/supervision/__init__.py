"""Watching a running controller's sensors: absurd readings, outages, and one status to check."""

from framework.supervision._readings import (
    ERROR_CODES,
    FIRST_READING,
    JUMP,
    OVERLOAD,
    PERSISTENCE,
    bounded,
)
from framework.supervision._supervised import HasStatus, Status, Supervised
from framework.supervision._supervisor import Supervisor

__all__ = [
    "ERROR_CODES",
    "FIRST_READING",
    "JUMP",
    "OVERLOAD",
    "PERSISTENCE",
    "HasStatus",
    "Status",
    "Supervised",
    "Supervisor",
    "bounded",
]
