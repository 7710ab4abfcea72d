"""`link=opcua`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ddc_plugins.links._opcua.options import Options
from ddc_plugins.links._opcua.password import Password
from framework import Error
from framework.live import LinkError
from framework.reporting import require_extra

if TYPE_CHECKING:
    from ddc_plugins.links._opcua.connection import Connection
    from ddc_plugins.links._opcua.variables import Variable


@dataclass(kw_only=True)
class OPCUA(Options):
    """The variables of an OPC UA server. It needs the extra `opcua`.

    An address is a node id, such as `ns=2;s=Valve`, `ns=2;i=1001` or `nsu=URI;s=Valve`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._password = Password()
        self._connection: Connection | None = None
        self._variables: dict[str, Variable] = {}

    def connect(self) -> None:
        require_extra("asyncua", "link", "opcua")
        from ddc_plugins.links._opcua.login import log_in
        from ddc_plugins.links._opcua.variables import find_variables

        channels = {each: self._channel(each) for each in self.addresses()}
        written = self._written() if self.write else []
        self.disconnect()
        try:
            log_in(self, self._password, self._new_connection)
            self._variables = find_variables(self._connected(), channels, written, self.heartbeat)
        except BaseException:
            self.disconnect()
            raise

    def read(self, addresses: Sequence[str], /) -> list[float]:
        connection = self._connected()
        from ddc_plugins.links._opcua.variables import read_values

        return read_values(connection, [self._variable(each) for each in addresses])

    def send(self, values: Mapping[str, float], /) -> None:
        self._require_permission()
        connection = self._connected()
        from ddc_plugins.links._opcua.variables import write_values

        write_values(connection, [(self._variable(at), float(v)) for at, v in values.items()])

    def disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def rounded(self, address: str, value: float, /) -> float:
        return float(self._variable(address).held(float(value)))

    def _new_connection(self) -> "Connection":
        from ddc_plugins.links._opcua.connection import Connection

        self._connection = connection = Connection(self.endpoint_url(), self.timeout)
        return connection

    def _connected(self) -> "Connection":
        if (connection := self._connection) is None:
            raise LinkError(f"There is no connection to {self.url}.")
        return connection

    def _variable(self, address: str) -> "Variable":
        if address not in self._variables:
            self._connected()
            raise Error(f"The address {address} belongs to no channel of this link.")
        return self._variables[address]
