from collections import Counter

import pytest
import trio

from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.net.udp import Arrival
from gcsnode.daemon.services import ServedTime
from gcsnode.daemon.services.ntp_server import ReplyLimits, answer, serve_ntp

NOW_NS = 2_200_000_000 * SECOND
SYNCED = ServedTime(NOW_NS, 3 * MILLISECOND, "synced", "reference", 0, 2, 4 * MILLISECOND)
REQUEST = ntp.Packet(transmit=77, poll=6, reference_time=0x4E5450354E545035)


class Wire:
    """A socket on which the same datagrams wait at every read."""

    port = 50123

    def __init__(self, datagrams, reads):
        self.datagrams, self.reads = datagrams, reads
        self.replies = []

    async def wait_readable(self):
        await trio.sleep(0 if self.reads else float("inf"))

    def drain(self):
        self.reads -= 1
        return [
            Arrival(data, (host, self.port), host_now(), True) for data, host in self.datagrams
        ], []

    def send(self, data, address):
        self.replies.append((data, address[0]))
        return True


async def serve(datagrams, reads=1, served=SYNCED):
    wire, counts = Wire(datagrams, reads), []
    with trio.move_on_after(1):
        await serve_ntp(wire, lambda _: served, counts.append)
    return wire.replies, Counter(counts)


@pytest.mark.parametrize(("version", "leap"), [(1, 0), (2, 0), (3, 0), (4, 1), (4, -1)])
async def test_a_reply_is_truthful(autojump_clock, version, leap):
    request = REQUEST._replace(version=version)
    [(data, _)], _ = await serve([(ntp.build(request), "a")], served=SYNCED._replace(leap=leap))
    reply = ntp.parse_reply(data, request)
    assert reply.receive_ns <= NOW_NS <= reply.transmit_ns
    assert reply.distance_ns >= 7 * MILLISECOND
    assert (reply.leap, reply.stratum, ntp.parse(data).version) == (leap, 3, version)
    assert 0 < ntp.parse(data).reference_time <= ntp.parse(data).receive


async def test_a_request_of_version_1_needs_no_mode(autojump_clock):
    [(data, _)], _ = await serve([(ntp.build(REQUEST._replace(version=1, mode=0)), "a")])
    assert ntp.parse(data)[:3] == (0, 1, ntp.SERVER_MODE)


async def test_version_1_from_the_port_of_servers_is_not_a_request(autojump_clock, monkeypatch):
    monkeypatch.setattr(Wire, "port", 123)
    assert await serve([(ntp.build(REQUEST._replace(version=1, mode=0)), "a")]) == (
        [],
        {"wrong_mode": 1},
    )


def test_a_smear_is_marked_and_counts_as_distance_from_utc():
    reply = answer(REQUEST, SYNCED._replace(smear_ns=-SECOND // 4), 0)
    assert (reply.leap, reply.reference_id) == (0, bytes([127, 127, 1, 255]))
    assert ntp.root_distance_ns(reply) >= 257 * MILLISECOND


def test_internal_time_is_marked():
    reply = answer(REQUEST, SYNCED._replace(source="internal"), 0)
    assert (reply.leap, reply.stratum, reply.reference_id) == (0, 10, bytes([127, 127, 1, 1]))


@pytest.mark.parametrize(
    "served",
    [
        None,
        SYNCED._replace(state="holdover", error_ns=3 * SECOND),
        SYNCED._replace(error_ns=2**62),
        SYNCED._replace(distance_ns=3 * SECOND),
        SYNCED._replace(stratum=15),
    ],
)
async def test_without_a_usable_time_the_leap_flag_says_so(autojump_clock, served):
    [(data, _)], _ = await serve([(ntp.build(REQUEST), "a")], served=served)
    assert ntp.parse(data).leap == 3
    assert ntp.parse_reply(data, REQUEST) is ntp.Refusal.UNSYNCHRONIZED


async def test_malformed_requests_get_no_reply(autojump_clock):
    valid = ntp.build(REQUEST)
    bad = [valid[:length] for length in range(48)] + [valid + bytes(20)]
    bad += [ntp.build(REQUEST._replace(mode=mode)) for mode in (0, 2, 4, 5, 6, 7)]
    bad += [ntp.build(REQUEST._replace(version=version)) for version in (0, 5, 6, 7)]
    replies, counts = await serve([(data, "a") for data in bad])
    assert not replies
    assert counts == {"wrong_length": 48, "bad_extension": 1, "wrong_mode": 6, "wrong_version": 4}


async def test_a_greedy_client_is_limited_and_others_are_served(autojump_clock):
    request = ntp.build(REQUEST)
    replies, counts = await serve([(request, "greedy")] * 255 + [(request, "modest")], reads=100)
    served = Counter(host for _, host in replies)
    assert served["greedy"] <= 64 + 32
    assert served["modest"] == counts.total() // 256


async def test_a_flood_from_many_addresses_gets_bounded_work(autojump_clock):
    _, counts = await serve([(ntp.build(REQUEST), str(n)) for n in range(256)], reads=100)
    assert 1000 <= counts["served"] <= 1250
    assert counts.total() <= 5000 + 2 * 256


def test_sixteen_requests_a_second_are_never_limited():
    limits = ReplyLimits()
    assert not any(limits.refusal("a", n / 16) for n in range(1000))


def test_the_table_of_clients_is_bounded():
    limits = ReplyLimits()
    for client in range(5000):
        limits.refusal(str(client), 0)
    assert len(limits.clients) == 4096
