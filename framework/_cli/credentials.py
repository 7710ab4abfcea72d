"""Keeping the password in a store's address out of files and messages."""

import argparse
import re
from collections.abc import Sequence
from urllib.parse import quote, unquote

MASK = "***"

_SERVER = re.compile(r"(?i)(?<![\w+])(?!sqlite|file:)[a-z][\w+]*://")
_HOST_AND_PATH = re.compile(r"(\[[\da-fA-F:]+\]|[\w.-]*)(:\d+)?(/.*)?")
_SECRET_KEY = r"(?i:[?&;][\w.-]*(?:pass|pwd|secret|token|api_?key|odbc_connect)[\w.-]*=)"
# The value goes on to the next parameter, so it may hold an ampersand.
_SECRET_PARAMETER = re.compile(rf"(?s)({_SECRET_KEY})(.+?)(?=&[\w.-]+=|$)")


def masked(address: str) -> str:
    """Return the address with a mask for its user and password, and for any secret parameter."""
    start, login, rest = _parts(address)
    return start + f"{MASK}@" * bool(login) + _SECRET_PARAMETER.sub(rf"\1{MASK}", rest)


def as_link(address: str) -> str:
    """Return the address of a server for a browser, which asks for the password itself."""
    start, _, rest = _parts(address)
    return start + rest.partition("?")[0].rstrip("/")


def with_escaped_login(address: str) -> str:
    """Return the address so that a slash or an @ in its password is not taken for its end."""
    start, login, rest = _parts(address)
    # In host:5000/a@b, the @ belongs to the path.
    if not login or ("/" in login and _HOST_AND_PATH.fullmatch(login)):
        return address
    return f"{start}{quote(login, safe=':%', errors='surrogateescape')}@{rest}"


def hide_secrets(text: str, *addresses: str) -> str:
    """Return the text with every address masked.

    A password may hold spaces, or be quoted alone. It is then found only if its address is given.
    """
    secrets = {form for each in addresses for form in _secrets_in(each)}
    for each in sorted(secrets, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(each)}(?![^\W_])", MASK, text)
    return re.sub(rf"{_SERVER.pattern}\S+|{_SECRET_KEY}\S+", lambda it: masked(it[0]), text)


def parsed_discreetly(parser: argparse.ArgumentParser, words: Sequence[str]) -> argparse.Namespace:
    """Parse the words. A refusal would otherwise quote them whole."""
    refuse = parser.error
    parser.error = lambda message: refuse(hide_secrets(message, *words))  # type: ignore[method-assign]
    return parser.parse_intermixed_args(words)


def _secrets_in(address: str) -> set[str]:
    _, login, rest = _parts(address)
    found = {login.partition(":")[2] or login, *(v for _, v in _SECRET_PARAMETER.findall(rest))}
    return {form for each in found - {""} for form in (each, unquote(each), repr(each)[1:-1])}


def _parts(address: str) -> tuple[str, str, str]:
    """The scheme, the user with the password, and the rest."""
    if not (scheme := _SERVER.search(address)):
        return "", "", address
    start, rest = address[: scheme.end()], address[scheme.end() :]
    # An @ in the query, as in ?user=me@example, ends no password.
    for query in re.finditer(r"\?[\w.-]+=", rest):
        login, at, host = rest[: query.start()].rpartition("@")
        if _HOST_AND_PATH.fullmatch(host):
            return start, login, rest[len(login + at) :]
    login, _, rest = rest.rpartition("@")
    return start, login, rest
