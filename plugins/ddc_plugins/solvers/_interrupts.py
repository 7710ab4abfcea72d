"""Keeping Ctrl-C from the libraries that catch it."""

import math
import signal
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# In seconds, and in iterations. A solve that may take longer must remain open to an interrupt.
_SHORT, _FEW_ITERATIONS = 0.05, 20_000


class InterruptShield:
    """Puts Ctrl-C off until a short solve has ended, where the system can.

    OSQP and SCS report an interrupt in their status, but forget one that comes after their last
    iteration. In a loop of short solves that would lose about one in fifty.
    """

    def __init__(self, max_iterations: int) -> None:
        self._can_wait = hasattr(signal, "pthread_sigmask") and max_iterations <= _FEW_ITERATIONS
        self._last_seconds = math.inf

    def run(self, solve: Callable[[], T]) -> T:
        started = time.perf_counter()
        if self._can_wait and self._last_seconds < _SHORT:
            before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
            try:
                signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT,))
                result = solve()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)
        else:
            result = solve()
        self._last_seconds = time.perf_counter() - started
        return result
