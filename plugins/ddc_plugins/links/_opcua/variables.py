"""The server's variables behind the channels: what they hold, and reading and writing them."""

import math
import struct
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from ddc_plugins.links._opcua.connection import Connection
from ddc_plugins.links._opcua.node_ids import namespace_index, parse_node_id
from framework import Error

_Type = ua.VariantType
_WHOLE = {
    _Type.Boolean: range(2),
    _Type.SByte: range(-(2**7), 2**7),
    _Type.Byte: range(2**8),
    _Type.Int16: range(-(2**15), 2**15),
    _Type.UInt16: range(2**16),
    _Type.Int32: range(-(2**31), 2**31),
    _Type.UInt32: range(2**32),
    _Type.Int64: range(-(2**63), 2**63),
    _Type.UInt64: range(2**64),
}
_NUMERIC = {*_WHOLE, _Type.Float, _Type.Double}
# The data types whose node has the number of their encoding. That of Variant is "any type".
_BUILT_IN = {ua.NodeId(ua.Int32(each.value)): each for each in _Type if each != _Type.Variant}
_DESCRIPTION = (
    AttributeIds.Value,
    AttributeIds.DataType,
    AttributeIds.ValueRank,
    AttributeIds.AccessLevel,
    AttributeIds.UserAccessLevel,
)
_READABLE, _WRITABLE = 1, 2
_LARGEST_FLOAT = (2 - 2**-23) * 2.0**127


@dataclass(frozen=True)
class Variable:
    label: str
    """The channel and its address, for messages."""
    node: ua.NodeId
    type: ua.VariantType
    """Null if the server did not tell."""
    is_counter: bool

    def held(self, value: float) -> float:
        """Return the value as the variable would hold it, or raise ``Error`` if it cannot."""
        if math.isfinite(value):
            if (whole := _WHOLE.get(self.type)) is not None:
                # The heartbeat wraps around in a small type, so that a Boolean toggles.
                number = round(value) % whole.stop if self.is_counter else round(value)
                if number in whole:
                    return bool(number) if self.type == _Type.Boolean else number
            elif self.type != _Type.Float:
                return value
            elif abs(value) <= _LARGEST_FLOAT:
                return float(struct.unpack("f", struct.pack("f", value))[0])
        raise Error(f"{self.label} has the type {self.type.name}, which cannot hold {value:g}.")


def find_variables(
    connection: Connection,
    channels: Mapping[str, str],
    written: Collection[str],
    counter: str | None,
) -> dict[str, Variable]:
    """Look up each address of `channels`, and refuse one that cannot serve its channel."""
    labels = {address: f"The node {channel}" for address, channel in channels.items()}
    nodes = _node_ids(connection, labels)
    # A request for each attribute is no larger than that of a sample, so no limit refuses only it.
    columns = [connection.read(list(nodes.values()), each) for each in _DESCRIPTION]
    variables = {}
    for (address, node), *description in zip(nodes.items(), *columns, strict=True):
        kind = _checked_type(labels[address], address in written, *description)
        variables[address] = Variable(labels[address], node, kind, address == counter)
        for other in written:
            if other != address and nodes[other] == node:
                raise Error(f"{labels[address]} is the same as {channels[other]}.")
    return variables


def read_values(connection: Connection, variables: Sequence[Variable]) -> list[float]:
    results = connection.read([each.node for each in variables], AttributeIds.Value)
    return [_number(each) for each in results]


def write_values(connection: Connection, values: Sequence[tuple[Variable, float]]) -> None:
    requests = [
        # Many PLCs refuse a value that comes with a timestamp or a status.
        ua.WriteValue(
            NodeId=each.node,
            AttributeId=AttributeIds.Value,
            Value=ua.DataValue(ua.Variant(each.held(value), each.type), StatusCode=None),
        )
        for each, value in values
    ]
    outcomes = list(zip(values, connection.write(requests), strict=True))
    if not all(_is_good(status) for _, status in outcomes):
        # A request is no transaction, so the user must learn what did reach the plant.
        raise Error(
            " ".join(
                f"{each.label} took the value {value:g}."
                if _is_good(status)
                else f"{each.label} refused the value {value:g}: {status.name}."
                for (each, value), status in sorted(outcomes, key=lambda pair: _is_good(pair[1]))
            )
        )


def _node_ids(connection: Connection, labels: Mapping[str, str]) -> dict[str, ua.NodeId]:
    parsed = {address: parse_node_id(address) for address in labels}
    namespaces: list[str] = []
    if any(isinstance(each.namespace, str) for each in parsed.values()):
        table = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))
        namespaces = _content(connection.read([table], AttributeIds.Value)[0]) or []
    nodes = {}
    for address, (namespace, identifier) in parsed.items():
        index = namespace_index(namespace, namespaces) if isinstance(namespace, str) else namespace
        if index is None:
            raise Error(
                f"{labels[address]} is in a namespace that the server lacks. "
                f"It has {', '.join(map(str, namespaces))}."
            )
        nodes[address] = ua.NodeId(identifier, index)  # type: ignore[arg-type]
    return nodes


def _checked_type(
    label: str,
    is_written: bool,
    value: ua.DataValue,
    data_type: ua.DataValue,
    rank: ua.DataValue,
    *access: ua.DataValue,
) -> ua.VariantType:
    status = _status(value)
    if status in ("BadNodeIdUnknown", "BadNodeIdInvalid"):
        raise Error(f"{label} does not exist on the server.")
    if status == "BadAttributeIdInvalid":
        raise Error(f"{label} is no variable, but a folder, an object or the like.")
    # A server need not tell the access levels.
    for_all, for_user = (_READABLE | _WRITABLE if e is None else e for e in map(_content, access))
    if not for_all & for_user & _READABLE or status in ("BadNotReadable", "BadUserAccessDenied"):
        raise Error(f"{label} may not be read by this user.")
    present = value.Value or ua.Variant()
    has_value = present.Value is not None
    if isinstance(present.Value, list) if has_value else _content(rank) not in (None, -1, -2, -3):
        raise Error(f"{label} is an array. A channel needs a node with a single number.")
    # A vendor's own type, an enumeration or "any number" travels as its present value does.
    kind = _BUILT_IN.get(_content(data_type)) or present.VariantType
    if kind not in _NUMERIC and kind != _Type.Null:
        raise Error(f"{label} has the type {kind.name}. A channel needs a number or a Boolean.")
    if is_written and not for_all & for_user & _WRITABLE:
        raise Error(f"{label} is read-only{' for this user' if for_all & _WRITABLE else ''}.")
    if is_written and kind == _Type.Null:
        raise Error(f"{label} has no value ({status}), so the type to write is unknown.")
    return kind


def _is_good(status: ua.StatusCode | None) -> bool:
    """The two highest bits are for Bad and Uncertain. Good may be left out."""
    return status is None or status.value >> 30 == 0


def _status(result: ua.DataValue) -> str:
    return "Good" if result.StatusCode is None else str(result.StatusCode.name)


def _content(result: ua.DataValue) -> Any:
    return result.Value.Value if _is_good(result.StatusCode) and result.Value else None


def _number(result: ua.DataValue) -> float:
    content = _content(result)
    return (
        float(content) if isinstance(content, int | float) and math.isfinite(content) else math.nan
    )
