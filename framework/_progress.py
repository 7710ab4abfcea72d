"""The progress bar."""

from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def progress(items: Iterable[T], what: str, unit: str) -> Iterable[T]:
    """``items``, with a bar on standard error if that is a terminal and a second has passed."""
    from tqdm import tqdm

    return tqdm(items, desc=what, unit=f" {unit}", delay=1.0, leave=False, disable=None)
