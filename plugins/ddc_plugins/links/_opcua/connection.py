"""One connection of asyncua's client, in a thread of its own, from its start to its first fault.

The library's synchronous client would keep Python from exiting, and would leave a write that timed
out in the socket. Its `connect` would send the password before anyone has checked the server.
"""

import asyncio
import concurrent.futures
import contextlib
import logging
import os
import socket
import struct
import threading
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError

from framework import Error, Message, Setting
from framework.live import LinkError

T = TypeVar("T")

# A PLC has few sessions, and one whose connection is lost keeps its place for so many seconds.
_SESSION_TIMEOUT = 10.0
# The standard renews a secure channel after this part of its lifetime.
_RENEWAL = 0.75
_SIGNS_OF_LIFE_PER_TIMEOUT = 4
# Seconds. It keeps a server that grants a lifetime of zero from being flooded.
_SHORTEST_PAUSE = 0.05
_LINGER_NOT = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
# After any other status for a whole request, the session cannot be relied on.
_REFUSALS = {
    "BadNotWritable",
    "BadRequestNotAllowed",
    "BadSecurityModeInsufficient",
    "BadServiceUnsupported",
    "BadTooManyOperations",
    "BadUserAccessDenied",
}

# The library logs whole requests, and one of them holds the password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class Refused(Error):
    """The server refused a request as a whole. The connection still stands."""


def status_of(error: BaseException | None) -> str:
    """Return the name of the server's status code behind an error, or "" if there is none."""
    while error is not None and not isinstance(error, UaStatusCodeError):
        error = error.__cause__
    return "" if error is None else str(ua.StatusCode(error.code).name)


class _Loop(asyncio.SelectorEventLoop):
    async def getaddrinfo(self, host: Any, port: Any, **options: Any) -> Any:
        # asyncio would ask in a pool of threads, for which Python waits when it exits.
        return socket.getaddrinfo(host, port, **options)


class _Client(Client):
    token_policy: ua.UserTokenPolicy

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        # The library takes the first on offer, even if only a later one encrypts the password.
        return self.token_policy


class Connection:
    """No method waits longer than `timeout` for an answer. After a fault, each raises that."""

    def __init__(self, url: str, timeout: float) -> None:
        self.url, self.timeout = url, timeout
        self.client = _Client(url, timeout)
        self.client.session_timeout = round(1000 * max(_SESSION_TIMEOUT, 4 * timeout))
        self._fault: str | None = None
        self._has_channel = self._has_session = False
        self._guard = threading.RLock()
        self._turn, self._ended = asyncio.Lock(), asyncio.Event()
        self._upkeep: list[concurrent.futures.Future[None]] = []
        self._loop = _Loop()
        self._loop.set_exception_handler(lambda *_: None)
        self._thread = threading.Thread(target=self._serve, name="opcua", daemon=True)
        self._thread.start()

    def open_socket(self) -> None:
        self.call(self.client.connect_socket)
        self.call(self.client.send_hello)

    def open_channel(self) -> None:
        self.call(self.client.open_secure_channel)
        self._has_channel = True

    def create_session(self) -> ua.CreateSessionResult:
        result = self.call(self.client.create_session)
        self._has_session = True
        return result

    def keep_alive(self) -> None:
        """Keep the activated session and its channel from expiring, however long a sample is."""
        self._upkeep = [self._start(self._keep_session), self._start(self._keep_channel)]

    def read(self, nodes: Sequence[ua.NodeId], attribute: AttributeIds) -> list[ua.DataValue]:
        return self._for_each(nodes, lambda: self._read(nodes, attribute))

    def write(self, values: list[ua.WriteValue]) -> list[ua.StatusCode]:
        return self._for_each(
            values, lambda: self.client.uaclient.write(ua.WriteParameters(values))
        )

    def call(self, request: Callable[[], Awaitable[T]]) -> T:
        """Make a request, and return its answer."""
        future = self._start(lambda: self._in_turn(request))
        try:
            return future.result(self.timeout)
        except (TimeoutError, concurrent.futures.CancelledError) as error:
            raise self._end(self._in_words(error)) from error

    def close(self) -> None:
        """Free the server's session if it still answers, and end the thread."""
        try:
            with contextlib.suppress(Error):
                if self._has_channel:
                    self.call(self._take_leave)
        finally:
            self._end(f"The connection to {self.url} is closed.")
        self._thread.join(self.timeout)

    def _for_each(self, items: Sequence[Any], request: Callable[[], Awaitable[list[T]]]) -> list[T]:
        if not items and self._fault is None:
            return []
        if len(results := self.call(request) or []) != len(items):
            raise self._end(f"{self.url} gave {len(results)} results for {len(items)} nodes.")
        return results

    def _start(self, work: Callable[[], Awaitable[T]]) -> concurrent.futures.Future[T]:
        with self._guard:
            if self._fault is not None:
                raise LinkError(self._fault)
            return asyncio.run_coroutine_threadsafe(self._watched(work), self._loop)

    def _end(self, fault: str) -> LinkError:
        with self._guard:
            if self._fault is None:
                self._fault = fault
                self._loop.call_soon_threadsafe(self._ended.set)
            return LinkError(self._fault)

    def _in_words(self, error: BaseException) -> str:
        if isinstance(error, TimeoutError):
            late = f"{self.url} did not answer within {self.timeout:g} s ("
            return Message(late, Setting("link", "timeout"), ").")
        reason = status_of(error) or str(error) or "its answer was not understood"
        if isinstance(error, OSError) and error.errno:
            reason = os.strerror(error.errno) if error.errno > 0 else error.strerror or reason
        return f"The connection to {self.url} failed: {reason.rstrip('.')}."

    # The methods below run in the connection's thread.

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._until_ended())

    async def _until_ended(self) -> None:
        await self._ended.wait()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        if (protocol := self.client.uaclient.protocol) and (transport := protocol.transport):
            if self._has_channel:
                # After an orderly close, the system would go on trying to deliver a write.
                with contextlib.suppress(OSError):
                    connected = transport.get_extra_info("socket")
                    connected.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_NOT)
            transport.abort()

    async def _watched(self, work: Callable[[], Awaitable[T]]) -> T:
        try:
            return await work()
        except LinkError:
            raise
        except Exception as error:
            if (status := status_of(error)) in _REFUSALS:
                raise Refused(f"{self.url} refused the request: {status}.") from error
            raise self._end(self._in_words(error)) from error

    async def _in_turn(self, request: Callable[[], Awaitable[T]]) -> T:
        """With one request at a time, writes keep their order, and no answer comes under a key
        that has just been renewed, which the library would judge by the server's clock."""
        async with self._turn:
            if self._fault is not None:
                raise LinkError(self._fault)
            return await request()

    async def _read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds
    ) -> list[ua.DataValue]:
        return await self.client.uaclient.read_attributes(list(nodes), attribute)

    async def _show_life(self) -> None:
        state = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_State))
        with contextlib.suppress(Refused):
            await self._watched(
                lambda: self._in_turn(lambda: self._read([state], AttributeIds.Value))
            )

    async def _keep_session(self) -> None:
        pause = self.client.session_timeout / 1000 / _SIGNS_OF_LIFE_PER_TIMEOUT
        while True:
            await asyncio.sleep(max(pause, _SHORTEST_PAUSE))
            await self._show_life()

    async def _keep_channel(self) -> None:
        while True:
            lifetime = self.client.secure_channel_timeout / 1000
            await asyncio.sleep(max(_RENEWAL * lifetime, _SHORTEST_PAUSE))
            # This does not wait for its turn, so that the server's RSA holds up no sample.
            await self.client.open_secure_channel(renew=True)
            # The server changes to the new keys when it first sees them in use.
            await self._show_life()

    async def _take_leave(self) -> None:
        for each in self._upkeep:
            each.cancel()
        if self._has_session:
            await self.client.uaclient.close_session(True)
        await self.client.close_secure_channel()
        self._has_channel = False
