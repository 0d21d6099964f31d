import errno
import socket
import sys

import pytest
import trio
import trio.testing

from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.envelope import WARM_UP
from gcsnode.daemon.net.udp import TAIL_BYTES, StampedSocket, plain_address
from tests.cluster.harness import has_ipv6, until

needs_ipv6 = pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6")
MARK = b"hush"


@pytest.fixture
def bind(cleanup):
    return lambda host="127.0.0.1": cleanup.enter_context(StampedSocket.bind(host, 0))


def receive(receiver, count=1):
    arrivals = []
    until(lambda: arrivals.extend(receiver.drain()[0]) or len(arrivals) >= count)
    return arrivals


@pytest.mark.parametrize(
    ("own", "other", "seen"),
    [
        ("127.0.0.1", "127.0.0.1", "127.0.0.1"),
        pytest.param("::1", "::1", "::1", marks=needs_ipv6),
        pytest.param("::", "::1", "::1", marks=needs_ipv6),
        ("::", "127.0.0.1", "127.0.0.1"),
    ],
)
def test_a_reply_goes_back_to_the_address_as_the_user_would_write_it(bind, own, other, seen):
    first, second = bind(own), bind(other)
    assert second.send(b"ping", (seen, first.port))
    [ping] = receive(first)
    assert (ping.data, ping.address) == (b"ping", (seen, second.port))
    assert first.send(b"pong", ping.address)
    assert receive(second)[0][:2] == (b"pong", (seen, first.port))


def test_addresses_have_one_spelling():
    assert plain_address(("::ffff:127.0.0.1", 1, 0, 0)) == ("127.0.0.1", 1)
    assert plain_address(("::ffff:1", 1, 0, 0)) == ("::ffff:1", 1)
    assert plain_address(("fe80::1%eth0", 1, 0, 2)) == ("fe80::1%2", 1)


@pytest.mark.parametrize("host", ["127.0.0.1", pytest.param("::1", marks=needs_ipv6)])
@pytest.mark.parametrize("start", [b"loud", MARK])
def test_the_kernel_stamps_a_datagram_as_it_passes_and_not_when_it_is_read(bind, host, start):
    sender, receiver, data = bind(host), bind(host), start + bytes(range(100))
    receiver.sleep_through(MARK)

    def stamped_exchange():  # the kernel starts stamping a moment after it is asked to
        before = host_now()
        sender.send(data, (host, receiver.port), stamped=True)
        after, [arrival], (_, departures) = host_now(), receive(receiver), sender.drain()
        return arrival.kernel and departures and (before, departures, arrival, after)

    before, [departure], arrival, after = until(stamped_exchange)
    assert departure.tail == data[-TAIL_BYTES:]
    noise = 2000
    assert before - noise <= departure.host_ns <= arrival.host_ns + noise <= after + 2 * noise


STAMPS_AROUND_FAILURES = """
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.net.udp import StampedSocket
sender, spans = StampedSocket.bind("127.0.0.1", 0), {}
for number in range(12):
    before, data = host_now(), bytes([number])
    assert sender.send(data, ("127.0.0.1", 1), stamped=True)
    spans[data] = range(before - 2000, host_now() + 2000)
    if number % 3 == 0:  # the firewall's refusal uses up a number, and the other does not
        assert not sender.send(b"", ("127.0.0.1", 2), stamped=True)
    elif number % 3 == 1:
        assert not sender.send(b"", ("::1", 1), stamped=True)
print(*(tail[0] for tail, host_ns in sender.drain_departures() if host_ns in spans[tail]))
"""


def test_stamps_stay_with_their_datagrams_across_sends_that_fail(make_hosts):
    hosts = make_hosts(1)
    rules = "table ip t { chain out { type filter hook output priority 0; udp dport 2 drop; }; }"
    hosts.run(0, "nft", rules)
    stamped = hosts.run(0, sys.executable, "-c", STAMPS_AROUND_FAILURES).split()
    assert stamped == [str(number) for number in range(12)]


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_a_reply_leaves_from_the_address_that_was_called(bind, host):
    client, server = bind(), bind(host)
    for called in ("127.0.0.2", "127.0.0.3"):
        client.send(b"ping", (called, server.port))
        server.send(b"pong", receive(server)[0].address, stamped=True)
        assert receive(client)[0].address == (called, server.port)


def test_an_unstamped_send_leaves_nothing_to_drain(bind):
    sender, receiver = bind(), bind()
    sender.send(b"plain", ("127.0.0.1", receiver.port))
    receive(receiver)
    assert sender.drain() == ([], [])


def test_a_send_that_fails_is_only_a_lost_datagram(bind):
    sender, receiver = bind(), bind()
    assert not sender.send(b"lost", ("::1", receiver.port), stamped=True)
    assert not sender.send(bytes(70_000), ("127.0.0.1", receiver.port), stamped=True)
    assert sender.last_send_error
    assert sender.send(b"next", ("127.0.0.1", receiver.port), stamped=True)
    assert [arrival.data for arrival in receive(receiver)] == [b"next"]


async def wakes(receiver):
    async with trio.open_nursery() as nursery:
        nursery.start_soon(receiver.wait_readable)
        await trio.testing.wait_all_tasks_blocked(0.05)
        waiting = bool(nursery.child_tasks)
        nursery.cancel_scope.cancel()
    return not waiting


@pytest.mark.parametrize("host", ["127.0.0.1", "::"])
async def test_marked_datagrams_wait_for_the_next_one_that_wakes_us(bind, host):
    sender, receiver = bind(), bind(host)
    assert receiver.sleep_through(MARK)
    sender.send(MARK + b" later", ("127.0.0.1", receiver.port))
    assert not await wakes(receiver)
    sender.send(b"!", ("127.0.0.1", receiver.port))
    assert await wakes(receiver)
    assert {arrival.data for arrival in receive(receiver, 2)} == {MARK + b" later", b"!"}


def test_warm_ups_are_only_counted(bind):
    sender, receiver = bind(), bind()
    for data in (WARM_UP, WARM_UP, b"!"):
        sender.send(data, ("127.0.0.1", receiver.port))
    assert ([each.data for each in receive(receiver, 1)], receiver.warm_ups) == ([b"!"], 2)


async def test_the_mark_also_counts_inside_the_ptp_wrapper(bind):
    sender, receiver = bind(), bind()
    assert receiver.sleep_through(MARK)
    sender.send(ptp.wrap(MARK + b" later", 0), ("127.0.0.1", receiver.port))
    assert not await wakes(receiver)
    sender.send(ptp.wrap(b"loud", 1), ("127.0.0.1", receiver.port))
    assert await wakes(receiver)


async def test_after_a_flood_marked_datagrams_wake_us_too(bind):
    sender, receiver = bind(), bind()
    receiver.sleep_through(MARK)
    for _ in range(230):
        sender.send(MARK, ("127.0.0.1", receiver.port))
    receive(receiver, 230)
    sender.send(MARK, ("127.0.0.1", receiver.port))
    assert await wakes(receiver)


def test_a_port_shared_with_the_quiet_socket_is_still_refused_to_others(bind):
    first = bind()
    assert first.sleep_through(MARK)
    for host in ("127.0.0.1", "::"):
        with pytest.raises(OSError, match=f"Errno {errno.EADDRINUSE}"):
            StampedSocket.bind(host, first.port)


def test_closing_frees_the_port():
    with StampedSocket.bind("127.0.0.1", 0) as first:
        first.sleep_through(MARK)
    with socket.socket(type=socket.SOCK_DGRAM) as second:
        second.bind(("127.0.0.1", first.port))
