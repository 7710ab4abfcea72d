"""pymodbus's client on a socket of our own. Importing this needs the extra.

Left to itself, that client connects again unasked, waits anew for each byte of a slow answer,
and lets the operating system deliver a request after it has been given up.
"""

import logging
import socket
import struct
import sys
import time
from typing import Any

import pymodbus
from pymodbus.client import ModbusTcpClient

from framework import Error

# What the library logs also reaches the user as an error.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False

# 3.10 gives more than eight coils in a wrong order, and earlier versions have other arguments.
_OLDEST = 3, 11
_HEADER = struct.Struct(">4sH")  # The numbers of the transaction and the protocol, and the length.
_NO_LINGERING = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Client(ModbusTcpClient):
    """One connection. Its requests raise ``OSError`` if no answer has come by ``deadline``."""

    def __init__(self, host: str, port: int, deadline: float) -> None:
        if tuple(map(int, pymodbus.__version__.split(".")[:2])) < _OLDEST:
            raise Error(
                f"pymodbus {pymodbus.__version__} is too old. In the project's folder, run: "
                'pip install ".[modbus]"'
            )
        super().__init__(host, port=port, retries=0)
        self.deadline, self._transaction = deadline, b""
        self._line = socket.create_connection((host, port), self._time_left())
        self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing, also by the death of this process, then discards what is still unsent.
        self._line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGERING)

    def connect(self) -> bool:
        """The library calls this before each request."""
        return self._line.fileno() >= 0

    def close(self) -> None:
        self._line.close()

    def send(self, request: bytes, addr: Any = None) -> int:
        self._transaction = request[:4]
        self._line.settimeout(self._time_left())
        self._line.sendall(request)
        return len(request)

    def recv(self, size: int | None) -> bytes:
        header = self._received(_HEADER.size)
        transaction, length = _HEADER.unpack(header)
        if transaction != self._transaction:
            raise ConnectionError("what it sent is not the answer to the request")
        return header + self._received(length)

    def _received(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            self._line.settimeout(self._time_left())
            if not (more := self._line.recv(size - len(data))):
                raise ConnectionError("it closed the connection")
            data += more
        return data

    def _time_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left
