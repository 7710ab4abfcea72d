"""A user's password, which is no option, so that nothing stores or prints it."""

import getpass
import os
import sys

from framework import Error


class Password:
    """It comes from the environment, or else from the terminal. A copy or a pickle is empty."""

    def __init__(self) -> None:
        self._typed: str | None = None
        self._has_worked = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Password, ()

    def get(self, variable: str, user: str, url: str) -> str:
        if given := os.environ.get(variable) or self._typed:
            return given
        if sys.stdin is not None and sys.stdin.isatty():
            try:
                # It writes over a status line.
                self._typed = getpass.getpass(f"\rPassword of {user} at {url}: ")
            except EOFError:
                self._typed = None
        if not self._typed:
            raise Error(
                f"The user {user} needs a password. Put it into the environment variable "
                f"{variable}, or type it when a run in a terminal asks for it."
            )
        return self._typed

    def accepted(self) -> None:
        self._has_worked = True

    def refused(self) -> None:
        """Forget a typing mistake. One that has worked stays, as no prompt may hold up a run."""
        if not self._has_worked:
            self._typed = None
