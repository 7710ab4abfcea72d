"""The exceptions that users meet."""

import difflib
import importlib.util
from collections.abc import Iterable, Sequence
from typing import Any


class Error(Exception):
    """Something the user can put right. The message says what is wrong and what to do."""

    findings: Sequence[Any] = ()
    """If a task refuses a log: each ``framework.Finding`` that the checks made of it."""


class Diverged(Error):
    """Raised by a plant's ``step`` when it cannot go on. It ends a run as a result, not a fault."""


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in "1 input" and "2 inputs"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def unknown(what: str, name: object, choices: Iterable[str], where: str = "") -> Error:
    """Return the error for a misspelt name, with the nearest match and all valid choices."""
    valid = sorted(choices)
    by_lower_case = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    listing = f"Valid choices: {', '.join(valid)}." if valid else "There is none to choose from."
    return Error(f"Unknown {what} '{name}'{where}.{hint} {listing}")


def require_extra(module: str, kind: str, name: str) -> None:
    """Raise an error if a component lacks its module. The extra has the name of the component."""
    if importlib.util.find_spec(module) is None:
        raise Error(
            f"{kind}={name} needs the extra '{name}'. In the project's folder, run: "
            f'pip install ".[{name}]"'
        )
