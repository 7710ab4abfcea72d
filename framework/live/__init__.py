"""Working on a real plant: links to its signals, and the one paced loop that writes to it."""

from framework.live._link import Link, LinkError

__all__ = ["Link", "LinkError"]
