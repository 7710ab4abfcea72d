"""Stands in for a disk that is full."""

import contextlib

import pytest


@contextlib.contextmanager
def files_limited_to(size):
    """Within the block, the system refuses to let a file of this process grow beyond the size."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
