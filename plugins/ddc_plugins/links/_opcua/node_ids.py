"""The text of a node id. asyncua's own parser skips a part that it does not know, such as `sn=2`,
and would address a node of another namespace."""

import base64
import re
import uuid
from typing import NamedTuple
from urllib.parse import unquote

_FORM = re.compile(
    r"(?:ns=(?P<index>[0-9]+);|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<identifier>.+)"
)
_NAMESPACES, _NUMBERS = 2**16, 2**32


class NodeAddress(NamedTuple):
    namespace: int | str
    """Its index or its URI."""
    identifier: int | str | uuid.UUID | bytes


def parse_node_id(text: str) -> NodeAddress:
    """Raise ``ValueError`` for what is no node id."""
    if not (parts := _FORM.fullmatch(text)) or int(parts["index"] or 0) >= _NAMESPACES:
        raise ValueError(text)
    namespace, identifier = parts["uri"] or int(parts["index"] or 0), parts["identifier"]
    match parts["kind"]:
        case "s":
            return NodeAddress(namespace, identifier)
        case "g":
            return NodeAddress(namespace, uuid.UUID(identifier))
        case "b":
            return NodeAddress(namespace, base64.b64decode(identifier, validate=True))
    if not identifier.isdigit() or int(identifier) >= _NUMBERS:
        raise ValueError(text)
    return NodeAddress(namespace, int(identifier))


def namespace_index(uri: str, namespaces: list[str]) -> int | None:
    """In a node id, a URI may be escaped with percent signs, and must be if it has a semicolon."""
    return next(
        (namespaces.index(each) for each in (uri, unquote(uri)) if each in namespaces), None
    )
