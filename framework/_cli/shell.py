"""Commands that the user can paste into this system's shells."""

import os
import re
import shlex
from collections.abc import Sequence

WINDOWS = os.name == "nt"

_PLAIN = re.compile(r"[\w+=:./\\][\w+=:./\\-]*|--?[a-z-]+")
_VARIABLE_OF_CMD = r"%[A-Za-z_][\w()]*(:[^%]*)?%"
# What cmd and PowerShell read differently between double quotes.
_DISPUTED = re.compile(rf'[$`"\u201c-\u201e]|\\$|{_VARIABLE_OF_CMD}')


def commands(words: Sequence[str]) -> list[str]:
    """Return this program's command: one line, or two if cmd and PowerShell cannot share one."""
    words = ["python", "-m", "framework", *words]
    if not WINDOWS:
        return [shlex.join(words)]
    for_cmd = " ".join(map(_for_cmd, words))
    if not any(_DISPUTED.search(each) for each in words if not _PLAIN.fullmatch(each)):
        return [for_cmd]
    return [f"{' '.join(map(_for_powershell, words))} # in PowerShell", f"{for_cmd} & rem in cmd"]


def argument(word: str) -> str:
    """Return one word of a command, for a message."""
    return _for_cmd(word) if WINDOWS else shlex.quote(word)


def _for_cmd(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    # A percent sign can be escaped only outside the quotes.
    parts = word.split("%") if re.search(_VARIABLE_OF_CMD, word) else [word]
    # Backslashes are doubled before a quote, and a doubled quote leaves cmd within the quotation.
    escaped = (re.sub(r'(\\+)(?="|$)', r"\1\1", each).replace('"', '""') for each in parts)
    return "^%".join(f'"{each}"' if each else "" for each in escaped) or '""'


def _for_powershell(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
