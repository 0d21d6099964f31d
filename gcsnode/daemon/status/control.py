"""The control socket: one line of JSON in, one line out."""

import contextlib
import json
import os
import socket
import struct
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple

import trio

from gcsnode.daemon.services.budget import Budget

MAX_REQUEST_BYTES = 4096
MAX_CONNECTIONS = 128

_SEND_SECONDS = 10
_IDLE_SECONDS = 0.1  # a client that has only just connected is not idle
_CREDENTIALS = struct.Struct("iII")  # process, user and group

Answer = dict[str, Any]


class Order(NamedTuple):
    """An operation that changes something. Only root and the daemon's user may give it."""

    obey: Callable[[Answer], Answer]  # takes the request


class Report(NamedTuple):
    """An operation that may wait, or have much to write. It takes turns, and returns its line."""

    write: Callable[[Budget], Awaitable[bytes]]


Operation = Callable[[], Answer] | Order | Report


def parse_request(line: bytes, operations: Mapping[str, object]) -> Answer | str:
    """The request, whose "op" is one of the operations, or what is wrong with it."""
    if len(line) > MAX_REQUEST_BYTES:
        return f"the request is longer than {MAX_REQUEST_BYTES} bytes"
    try:
        request: Answer = json.loads(line)
    except (ValueError, RecursionError):
        return 'the request is not JSON; send one line such as {"op":"now"}'
    name = request.get("op") if isinstance(request, dict) else None
    if not isinstance(name, str) or name not in operations:
        return f'the request needs an "op", one of {", ".join(operations)}'
    return request


def encode(answer: Answer) -> bytes:
    return json.dumps(answer).encode() + b"\n"


class ControlServer:
    """All work for clients comes out of one budget. Beyond it they wait, and probes do not."""

    def __init__(
        self, listener: socket.socket, operations: Mapping[str, Operation], log: Any
    ) -> None:
        self._listener, self._operations, self._log = listener, operations, log
        self._budget = Budget()
        self._connections: set[trio.CancelScope] = set()
        self._idle_since: dict[trio.CancelScope, float] = {}  # the longest idle first

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            while True:
                await trio.lowlevel.wait_readable(self._listener)
                await self._make_room()
                try:
                    async with self._budget.turn():
                        connection, _ = self._listener.accept()
                except OSError:  # such as no file descriptor to spare
                    await trio.sleep(0.1)
                    continue
                self._connections.add(scope := trio.CancelScope())
                nursery.start_soon(self._serve, connection, scope)

    async def _make_room(self) -> None:
        """Idle connections must not lock everyone else out. Those that await a reply stay."""
        while len(self._connections) >= MAX_CONNECTIONS:
            idlest, since = next(iter(self._idle_since.items()), (None, 0.0))
            if idlest and trio.current_time() - since >= _IDLE_SECONDS:
                idlest.cancel()
                await trio.lowlevel.checkpoint()
            else:
                await trio.sleep(_IDLE_SECONDS / 10)

    async def _serve(self, connection: socket.socket, scope: trio.CancelScope) -> None:
        with connection, scope, contextlib.suppress(OSError, trio.TooSlowError):
            connection.setblocking(False)
            pending = b""
            while True:
                await self._idle(scope, trio.lowlevel.wait_readable(connection))
                async with self._budget.turn():
                    data = connection.recv(MAX_REQUEST_BYTES)
                    # A last request may lack its newline.
                    *lines, pending = (pending + (data or b"\n")).split(b"\n")
                    too_long = len(pending) > MAX_REQUEST_BYTES
                    requests = [*filter(bytes.strip, [*lines, pending] if too_long else lines)]
                for line in requests:
                    await self._send(connection, scope, await self._answer(connection, line))
                if too_long or not data:
                    break
        self._connections.discard(scope)

    async def _idle(self, scope: trio.CancelScope, for_client: Awaitable[None]) -> None:
        self._idle_since[scope] = trio.current_time()
        try:
            await for_client
        finally:
            del self._idle_since[scope]

    async def _answer(self, connection: socket.socket, line: bytes) -> bytes:
        try:
            async with self._budget.turn():
                if isinstance(request := parse_request(line, self._operations), str):
                    return encode({"error": request})
                operation = self._operations[request["op"]]
                if isinstance(operation, Order):
                    return encode(_obey(operation, request, connection))
                if not isinstance(operation, Report):
                    return encode(operation())
            return await operation.write(self._budget)
        except Exception:  # any local user may ask, so a bug in an answer must not stop the clock
            self._log.error("a request could not be answered", exc_info=True)
            return encode({"error": "the daemon failed to answer; its log says why"})

    async def _send(self, connection: socket.socket, scope: trio.CancelScope, data: bytes) -> None:
        rest = memoryview(data)
        while True:
            with contextlib.suppress(BlockingIOError):
                async with self._budget.turn():
                    rest = rest[connection.send(rest) :]
            if not rest:
                return
            with trio.fail_after(_SEND_SECONDS):
                await self._idle(scope, trio.lowlevel.wait_writable(connection))


def _user_of(connection: socket.socket) -> int:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[1])


def _obey(order: Order, request: Answer, connection: socket.socket) -> Answer:
    if _user_of(connection) not in (0, os.geteuid()):
        return {"error": f"`{request['op']}` is only for root and the daemon's user; use sudo"}
    return order.obey(request)
