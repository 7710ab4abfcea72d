"""Which scores vary between two runs of one seed."""

import re


def is_timing(name: str) -> bool:
    """Whether a metric is a wall time, which no seed fixes. A part of its name ends in _ms."""
    return re.search(r"_ms(/|$)", name) is not None
