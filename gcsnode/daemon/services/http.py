"""Just enough HTTP for a scraper and a health probe: one GET or HEAD on each connection."""

import contextlib
import re
import socket
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple

import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.daemon.net.binding import open_bound
from gcsnode.daemon.services.budget import Budget

MAX_CONNECTIONS = 32
MAX_CONNECTIONS_PER_SECOND = 50
MAX_REQUEST_BYTES = 8192
MAX_CONNECTION_SECONDS = 10

_BACKLOG = 64
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_REQUEST_LINE = re.compile(rb"([A-Z]+) (?:http://[^/\s]+)?(/[^?\s]*)(?:\?\S*)? HTTP/1\.[01]\r?\n")


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


Routes = Mapping[str, Callable[[], Response]]


def listen(endpoint: Endpoint) -> socket.socket:
    """Binds as `open_bound` does."""
    listener = open_bound(endpoint.host, endpoint.port, socket.SOCK_STREAM, socket.SO_REUSEADDR)
    with contextlib.ExitStack() as on_error:
        on_error.enter_context(listener)
        listener.listen(_BACKLOG)
        on_error.pop_all()
    return listener


async def serve_http(listener: socket.socket, routes: Routes) -> None:
    """Runs until cancelled. The caller closes the listener."""
    listener.setblocking(False)
    budget = Budget()
    scopes: list[trio.CancelScope] = []  # the oldest first

    async def serve(connection: trio.socket.SocketType, scope: trio.CancelScope) -> None:
        with connection, scope, contextlib.suppress(OSError, trio.BrokenResourceError):
            await _converse(trio.SocketStream(connection), routes, budget)
        if scope in scopes:
            scopes.remove(scope)

    async with trio.open_nursery() as nursery:
        while True:
            await trio.lowlevel.wait_readable(listener)
            with contextlib.suppress(OSError):  # such as no file descriptor to spare
                connection = trio.socket.from_stdlib_socket(listener.accept()[0])
                if len(scopes) >= MAX_CONNECTIONS:
                    scopes.pop(0).cancel()  # idle connections must not lock a probe out
                scopes.append(trio.move_on_after(MAX_CONNECTION_SECONDS))
                nursery.start_soon(serve, connection, scopes[-1])
            await trio.sleep(1 / MAX_CONNECTIONS_PER_SECOND)


async def _converse(stream: trio.SocketStream, routes: Routes, budget: Budget) -> None:
    request = b""
    while len(request) < MAX_REQUEST_BYTES and not _END_OF_HEAD.search(request):
        if not (data := await stream.receive_some(MAX_REQUEST_BYTES - len(request))):
            return
        async with budget.turn():  # a request may come a byte at a time
            request += data
    async with budget.turn():
        response = _respond(request, routes)
    await stream.send_all(_head(response) + (b"" if request[:5] == b"HEAD " else response.body))
    # Closing with input unread would reset the connection, and the client could lose the reply.
    await stream.send_eof()
    await stream.receive_some(MAX_REQUEST_BYTES)


def _respond(request: bytes, routes: Routes) -> Response:
    if not _END_OF_HEAD.search(request):
        text = f"A request may have {MAX_REQUEST_BYTES} bytes.\n"
        return Response(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, text.encode())
    if not (line := _REQUEST_LINE.match(request)):
        return Response(HTTPStatus.BAD_REQUEST, b"This is not an HTTP/1 request.\n")
    if line[1] not in (b"GET", b"HEAD"):
        return Response(HTTPStatus.METHOD_NOT_ALLOWED, b"Use GET or HEAD.\n")
    if (route := routes.get(line[2].decode("latin-1"))) is None:
        return Response(HTTPStatus.NOT_FOUND, f"Ask for {' or '.join(routes)}.\n".encode())
    return route()


def _head(response: Response) -> bytes:
    return (
        f"HTTP/1.1 {response.status.value} {response.status.phrase}\r\n"
        f"Content-Type: {response.content_type}\r\n"
        f"Content-Length: {len(response.body)}\r\n"
        "X-Content-Type-Options: nosniff\r\n"  # a body may hold names that peers chose
        "Allow: GET, HEAD\r\n"
        "Connection: close\r\n\r\n"
    ).encode()
