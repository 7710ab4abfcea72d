"""Turning Ctrl-C and `kill` into a request to stop, which cuts no exchange with the plant short."""

import _thread
import signal
import threading

from framework._signals import handling

# Ctrl-Z is among them, since a suspended process would leave the plant without control.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
# These end a process too, unless the program has another use for them.
_IF_UNUSED = ("SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGPWR")


class StopRequest:
    """A loop that has not heeded the request after ``grace`` seconds gets a KeyboardInterrupt."""

    def __init__(self, grace: float) -> None:
        numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
        others = (getattr(signal, name) for name in _IF_UNUSED if hasattr(signal, name))
        numbers += [each for each in others if signal.getsignal(each) == signal.SIG_DFL]
        self.listening = handling(numbers, self._receive)
        self.number, self.is_heeded, self._is_overdue = 0, False, False
        self._timer = threading.Timer(grace, self._insist)
        self._timer.daemon = True

    def close(self) -> None:
        self._timer.cancel()

    def _receive(self, number: int, _: object) -> None:
        if not self.number:
            self.number = number
            self._timer.start()
        elif self._is_overdue and not self.is_heeded:
            raise KeyboardInterrupt

    def _insist(self) -> None:
        self._is_overdue = True
        _thread.interrupt_main(signal.Signals(self.number))
