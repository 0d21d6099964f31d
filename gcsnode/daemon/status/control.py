"""The control socket: one line of JSON in, one line out."""

import contextlib
import json
import socket
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import trio

MAX_REQUEST_BYTES = 4096
MAX_CONNECTIONS = 128

_SEND_SECONDS = 10
_ANSWERS_PER_TURN = 32  # before the protocol gets its turn

Answer = dict[str, Any]
Operation = Callable[[], Answer | Awaitable[Answer]]


def parse_request(line: bytes, operations: Mapping[str, Operation]) -> Operation | str:
    """The operation asked for, or what is wrong with the request."""
    if len(line) > MAX_REQUEST_BYTES:
        return f"the request is longer than {MAX_REQUEST_BYTES} bytes"
    try:
        request = json.loads(line)
    except (ValueError, RecursionError):
        return 'the request is not JSON; send one line such as {"op":"now"}'
    name = request.get("op") if isinstance(request, dict) else None
    if not isinstance(name, str) or name not in operations:
        return f'the request needs an "op", one of {", ".join(operations)}'
    return operations[name]


class ControlServer:
    def __init__(
        self, listener: socket.socket, operations: Mapping[str, Operation], log: Any
    ) -> None:
        self._listener, self._operations, self._log = listener, operations, log
        self._connections: dict[trio.CancelScope, None] = {}  # the longest idle first

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            while True:
                await trio.lowlevel.wait_readable(self._listener)
                try:
                    connection, _ = self._listener.accept()
                except OSError:  # such as no file descriptor to spare
                    await trio.sleep(0.1)
                    continue
                if len(self._connections) >= MAX_CONNECTIONS:
                    # Idle connections must not lock everyone else out.
                    idlest = next(iter(self._connections))
                    del self._connections[idlest]
                    idlest.cancel()
                scope = trio.CancelScope()
                self._connections[scope] = None
                nursery.start_soon(self._serve, connection, scope)

    async def _serve(self, connection: socket.socket, scope: trio.CancelScope) -> None:
        with connection, scope, contextlib.suppress(OSError, trio.TooSlowError):
            connection.setblocking(False)
            pending = b""
            while True:
                await trio.lowlevel.wait_readable(connection)
                data = connection.recv(MAX_REQUEST_BYTES)
                self._connections[scope] = self._connections.pop(scope, None)
                # A last request may lack its newline.
                *lines, pending = (pending + (data or b"\n")).split(b"\n")
                too_long = len(pending) > MAX_REQUEST_BYTES
                for number, line in enumerate([*lines, pending] if too_long else lines, 1):
                    if line.strip():
                        await _send(connection, await self._answer(line))
                    if number % _ANSWERS_PER_TURN == 0:
                        await trio.lowlevel.checkpoint()
                if too_long or not data:
                    break
        self._connections.pop(scope, None)

    async def _answer(self, line: bytes) -> bytes:
        operation = parse_request(line, self._operations)
        try:
            answer = {"error": operation} if isinstance(operation, str) else operation()
            text = json.dumps(answer if isinstance(answer, dict) else await answer)
        except Exception:  # any local user may ask, so a bug in an answer must not stop the clock
            self._log.error("a request could not be answered", exc_info=True)
            text = json.dumps({"error": "the daemon failed to answer; its log says why"})
        return text.encode() + b"\n"


async def _send(connection: socket.socket, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[connection.send(rest) :]
        except BlockingIOError:
            with trio.fail_after(_SEND_SECONDS):
                await trio.lowlevel.wait_writable(connection)
