"""What the links over a socket and a serial port share: an exchange that fails only once."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

from framework import Error, Message, Setting
from framework.live import Link, LinkError


@dataclass(kw_only=True)
class WiredLink(Link):
    """A link that asks and waits for the answer, in the caller's thread."""

    def _channel(self, address: str) -> str:
        """The address, with the option that gives it."""
        groups = "inputs", "outputs", "disturbances", "set_points", "actual"
        options = {f"{g}.{name}": at for g in groups for name, at in getattr(self, g).items()}
        options |= {
            each: getattr(self, each) for each in ("enable", "heartbeat", "plant_heartbeat")
        }
        return next(
            (f"{address} ({option})" for option, at in options.items() if at == address), address
        )

    def _written(self) -> list[str]:
        """The addresses that a run writes to, if it may write."""
        set_points = [at for name, at in self.set_points.items() if name in self.safe]
        return [*self.inputs.values(), *set_points, *filter(None, [self.heartbeat])]

    @contextlib.contextmanager
    def _exchange(self) -> Iterator[float]:
        """Give the deadline. If an answer may still be under way afterwards, disconnect."""
        try:
            yield time.monotonic() + self.timeout
        except BaseException as error:
            if isinstance(error, LinkError) or not isinstance(error, Error):
                self._drop()
            raise

    def _drop(self) -> None:
        """Close the connection without a further word."""
        raise NotImplementedError

    def _require_permission(self) -> None:
        if not self.write:
            raise Error(Message("Nothing is written without ", Setting("link", "write", True), "."))
