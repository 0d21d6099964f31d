import socket
import struct
from http import HTTPStatus

import pytest
import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.daemon.services import http
from gcsnode.daemon.services.http import Response, listen, serve_http

LARGE = bytes(8_000_000)
ROUTES = {
    "/page": lambda: Response(HTTPStatus.OK, b"hello"),
    "/large": lambda: Response(HTTPStatus.OK, LARGE),
}
REQUEST = b"GET /page HTTP/1.1\r\nHost: here\r\n\r\n"


@pytest.fixture
async def port():
    with listen(Endpoint("127.0.0.1", 0)) as listener:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(serve_http, listener, ROUTES)
            yield listener.getsockname()[1]
            nursery.cancel_scope.cancel()


async def connect(port):
    return await trio.open_tcp_stream("127.0.0.1", port)


async def read_all(stream):
    with trio.fail_after(60):
        async with stream:
            return b"".join([data async for data in stream])


async def ask(port, request=REQUEST):
    stream = await connect(port)
    await stream.send_all(request)
    return await read_all(stream)


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (REQUEST, 200),
        (b"GET /page?name=value HTTP/1.0\n\n", 200),
        (b"GET http://here:1/page HTTP/1.1\r\n\r\n", 200),
        (b"GET /other\xff HTTP/1.1\r\n\r\n", 404),
        (b"POST /page HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi", 405),
        (b"PRI * HTTP/2.0\r\n\r\n", 400),
        (b"\x16\x03\x01\xff\r\n\r\n", 400),
        (b"\r\n\r\n", 400),
        (b"GET /page HTTP/1.1\r\nLong: " + b"a" * http.MAX_REQUEST_BYTES + b"\r\n\r\n", 431),
    ],
    ids=lambda value: repr(value)[:30],
)
async def test_each_request_gets_its_status(port, request_bytes, status):
    head, body = (await ask(port, request_bytes)).split(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 %d " % status)
    assert b"Content-Length: %d\r\n" % len(body) in head


async def test_head_is_get_without_the_body(port):
    assert await ask(port, REQUEST.replace(b"GET", b"HEAD")) + b"hello" == await ask(port)


async def test_a_request_may_come_in_pieces(port):
    stream = await connect(port)
    for byte in REQUEST:
        await stream.send_all(bytes([byte]))
        await trio.sleep(0.001)
    assert (await read_all(stream)).endswith(b"hello")


async def test_a_client_that_does_not_read_holds_up_no_other(port):
    slow = await connect(port)
    await slow.send_all(b"GET /large HTTP/1.1\r\n\r\n")
    assert (await ask(port)).endswith(b"hello")
    assert (await read_all(slow)).endswith(LARGE)


@pytest.mark.parametrize("sent", [b"", b"GET /pa", b"GET /large HTTP/1.1\r\n\r\n"])
async def test_a_reset_connection_is_survived(port, sent):
    async with await connect(port) as stream:
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        await stream.send_all(sent)
    assert (await ask(port)).endswith(b"hello")


async def test_an_unfinished_request_is_closed_in_the_end(port, monkeypatch):
    monkeypatch.setattr(http, "MAX_CONNECTION_SECONDS", 0.05)
    assert await read_all(await connect(port)) == b""


async def test_the_oldest_connection_makes_room(port, monkeypatch):
    monkeypatch.setattr(http, "MAX_CONNECTIONS", 3)
    monkeypatch.setattr(http, "MAX_CONNECTION_SECONDS", 3600)
    oldest, *others = [await connect(port) for _ in range(3)]
    assert (await ask(port)).endswith(b"hello")
    assert await read_all(oldest) == b""
    for stream in others:
        await stream.send_all(REQUEST)
        assert (await read_all(stream)).endswith(b"hello")


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this host has no IPv6")
def test_the_ipv6_wildcard_takes_ipv4_too():
    with listen(Endpoint("::", 0)) as listener:
        socket.create_connection(("127.0.0.1", listener.getsockname()[1])).close()


def test_the_wildcard_works_without_ipv6(monkeypatch):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    with listen(Endpoint("::", 0)) as listener:
        assert listener.family == socket.AF_INET


def test_a_port_in_use_is_an_error():
    with listen(Endpoint("localhost", 0)) as first, pytest.raises(OSError, match="in use"):
        listen(Endpoint("localhost", first.getsockname()[1]))
