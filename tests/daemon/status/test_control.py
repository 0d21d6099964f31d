import contextlib
import json
import os
import socket

import pytest
import trio
import trio.testing

from gcsnode.client.control import ControlError, ask
from gcsnode.daemon.status import control
from gcsnode.daemon.status.control import (
    MAX_CONNECTIONS,
    MAX_REQUEST_BYTES,
    ControlServer,
    Order,
    Report,
    encode,
)

NOW = b'{"op":"now"}\n'


async def slow(_):
    await trio.sleep(0.01)
    return encode({"slow": True})


OPERATIONS = {
    "now": lambda: {"time_ns": 1},
    "slow": Report(slow),
    "change": Order(lambda request: {"changed": request["name"]}),
    "large": lambda: {"text": "x" * 3_000_000},
    "broken": lambda: 1 / 0,
}


class Client:
    def __init__(self, stream):
        self.stream, self._received = stream, b""

    async def reply(self):
        """None once the daemon has hung up."""
        with trio.fail_after(60), contextlib.suppress(trio.BrokenResourceError):
            while b"\n" not in self._received:
                if not (data := await self.stream.receive_some()):
                    return None
                self._received += data
            line, _, self._received = self._received.partition(b"\n")
            return json.loads(line)
        return None

    async def ask(self, request):
        await self.stream.send_all(request)
        return await self.reply()


@pytest.fixture
def listener(short_folder):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(short_folder / "control.sock"))
        listener.listen(1)
        listener.setblocking(False)
        yield listener


@pytest.fixture
async def connect(listener, nursery, log):
    nursery.start_soon(ControlServer(listener, OPERATIONS, log).run)

    async def connect():
        stream = await trio.open_unix_socket(listener.getsockname())
        return Client(await streams.enter_async_context(stream))

    async with contextlib.AsyncExitStack() as streams:
        yield connect


@pytest.mark.parametrize(
    "request_line",
    [
        *(b"now", b"{", b"\xff\xfe\xfd", b"\0", b"[" * 4000, b"9" * 4000, b"null", b"NaN"),
        *(b"{}", b'["now"]', b'{"op":["now"]}', b'{"op":"NOW"}', b'{"op":"\\ud800"}'),
    ],
    ids=lambda line: repr(line[:20]),
)
async def test_a_bad_request_gets_an_error_and_the_connection_lives(connect, request_line):
    client = await connect()
    assert list(await client.ask(request_line + b"\n")) == ["error"]
    assert await client.ask(NOW) == {"time_ns": 1}


async def test_many_requests_on_one_connection_are_answered_in_order(connect):
    client = await connect()
    await client.stream.send_all((b'{"op": "slow"}\r\n\n' + NOW * 300) * 2)
    expected = ([{"slow": True}] + [{"time_ns": 1}] * 300) * 2
    assert [await client.reply() for _ in expected] == expected


async def test_a_request_may_come_in_parts_and_end_without_a_newline(connect):
    client = await connect()
    for byte in NOW.strip():
        await client.stream.send_all(bytes([byte]))
        await trio.testing.wait_all_tasks_blocked()
    await client.stream.send_eof()
    assert [await client.reply(), await client.reply()] == [{"time_ns": 1}, None]


async def test_an_endless_request_is_cut_off(connect):
    client = await connect()
    assert await client.ask(NOW.strip().ljust(MAX_REQUEST_BYTES) + b"\n") == {"time_ns": 1}
    assert "longer than" in (await client.ask(b"x" * 3 * MAX_REQUEST_BYTES))["error"]
    assert await client.reply() is None


async def test_at_the_limit_the_longest_idle_connection_makes_room(connect):
    clients = []
    for _ in range(MAX_CONNECTIONS):
        clients.append(await connect())
        await clients[-1].ask(NOW)
    await clients[0].ask(NOW)
    assert await (await connect()).ask(NOW) == {"time_ns": 1}
    assert await clients[1].reply() is None
    assert await clients[0].ask(NOW) == await clients[2].ask(NOW) == {"time_ns": 1}


async def test_a_client_that_never_reads_or_hangs_up_early_troubles_nobody(connect):
    deaf, hasty = await connect(), await connect()
    for client in (deaf, hasty):
        await client.stream.send_all(b'{"op":"large"}\n')
    await hasty.stream.aclose()
    assert await (await connect()).ask(NOW) == {"time_ns": 1}


async def test_an_answer_that_fails_is_logged_and_the_daemon_carries_on(connect, log):
    client = await connect()
    assert "its log says why" in (await client.ask(b'{"op":"broken"}\n'))["error"]
    assert [line["event"] for line in log.lines] == ["a request could not be answered"]
    assert await client.ask(NOW) == {"time_ns": 1}


async def test_the_client_reads_a_large_reply_and_raises_a_refusal(connect, short_folder):
    assert len((await trio.to_thread.run_sync(ask, "large", short_folder))["text"]) == 3_000_000
    with pytest.raises(ControlError, match='needs an "op"'):
        await trio.to_thread.run_sync(ask, "later", short_folder)


def test_the_client_says_that_a_stopped_daemon_does_not_answer(listener, short_folder):
    for _ in range(4):  # the last ones find its queue full
        with pytest.raises(ControlError, match="does not answer"):
            ask("now", short_folder, timeout=0.01)


async def test_at_the_limit_clients_that_await_a_reply_are_kept(connect, monkeypatch):
    async def held(_):
        await release.wait()
        return encode({})

    monkeypatch.setattr(control, "MAX_CONNECTIONS", 2)
    monkeypatch.setitem(OPERATIONS, "held", Report(held))
    release, clients = trio.Event(), []
    for _ in range(3):
        clients.append(await connect())
        await clients[-1].stream.send_all(b'{"op":"held"}\n')
        await trio.sleep(0.12)
    release.set()
    assert [await client.reply() for client in clients] == [{}] * 3


async def test_only_root_and_the_daemons_user_may_change_anything(connect, monkeypatch):
    client, order = await connect(), b'{"op":"change","name":"a"}\n'
    assert await client.ask(order) == {"changed": "a"}
    monkeypatch.setattr(control, "_user_of", lambda _: os.geteuid() + 1)
    assert "only for root" in (await client.ask(order))["error"]
    assert await client.ask(NOW) == {"time_ns": 1}
