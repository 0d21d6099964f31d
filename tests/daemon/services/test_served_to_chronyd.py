import os
import tempfile
from itertools import product
from pathlib import Path

import pytest
import trio

from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.net.udp import StampedSocket
from gcsnode.daemon.services import ServedTime, ntp_server
from gcsnode.daemon.services.chrony_feed import feed_chrony
from gcsnode.daemon.services.ntp_server import serve_ntp
from scripts.support.chrony_tools import Chronyd, find_chrony
from tests.cluster.harness import free_port

pytestmark = pytest.mark.skipif(
    not find_chrony() and "CI" not in os.environ,
    reason="chrony is absent; run `python -m scripts.support.chrony_tools`",
)
# Columns of `chronyc -c tracking`.
REFERENCE_ID, STRATUM, SYSTEM_TIME, ROOT_DISPERSION = 0, 2, 4, 11


def quarter_second_ahead(host_ns):
    system = read_pair()
    time_ns = system.other_ns + host_ns - system.host_ns + SECOND // 4
    return ServedTime(time_ns, 2 * MILLISECOND, "synced", "reference", 0, 1, 3 * MILLISECOND)


async def tracking_once_on_our_time(chronyd):
    with trio.fail_after(60):
        while True:
            [row] = await trio.to_thread.run_sync(chronyd.query, "tracking")
            if abs(float(row[SYSTEM_TIME]) - 0.25) < 0.002:
                return row
            await trio.sleep(0.1)


@pytest.mark.parametrize("options", ["", "version 1", "version 3", "xleave extfield F323"])
async def test_chronyd_follows_the_ntp_server(tmp_path, options):
    counts = []
    with StampedSocket.bind("127.0.0.1", 0) as socket:
        line = f"server 127.0.0.1 port {socket.port} minpoll -4 maxpoll -4 {options}"
        with Chronyd(tmp_path, [line]) as chronyd:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(serve_ntp, socket, quarter_second_ahead, counts.append)
                row = await tracking_once_on_our_time(chronyd)
                nursery.cancel_scope.cancel()
    assert row[STRATUM] == "3"
    assert float(row[ROOT_DISPERSION]) >= 0.005
    assert set(counts) == {"served"}


async def test_chronyd_follows_the_feed_across_its_restart(tmp_path, nursery):
    with tempfile.TemporaryDirectory() as short_folder:
        path = Path(short_folder, "feed.sock")
        nursery.start_soon(feed_chrony, path, SECOND, quarter_second_ahead, lambda _: None)
        for _ in range(2):
            with Chronyd(tmp_path, [f"refclock SOCK {path} refid GCS poll -1 filter 2"]) as chronyd:
                row = await tracking_once_on_our_time(chronyd)
            assert row[REFERENCE_ID] == "47435300"


def requests():
    """Every version and mode, bare and with each kind of ending that clients are known to add."""
    key_id, extension = bytes([0, 0, 4, 1]), bytes([0x20, 0x05, 0, 28]) + bytes(24)
    endings = [b"", bytes(4), bytes(20), key_id + bytes(16), key_id + bytes(68), extension]
    for number, (version, mode, ending) in enumerate(product(range(8), range(8), endings), 1):
        yield ntp.build(ntp.Packet(version=version, mode=mode, transmit=number)) + ending


async def replies_at(port):
    """The version, mode and length of the reply to each request that gets one."""
    replies, last = {}, ntp.Packet(transmit=10**6)
    with trio.socket.socket(type=trio.socket.SOCK_DGRAM) as client, trio.fail_after(60):
        await client.connect(("127.0.0.1", port))
        for request in requests():
            await client.send(request)
            await client.send(ntp.build(last))  # its reply shows that no other is coming
            while (reply := ntp.parse(data := await client.recv(2048))).origin != last.transmit:
                replies[reply.origin] = reply.version, reply.mode, len(data)
    return replies


async def test_it_answers_whom_chronyd_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(ntp_server.ReplyLimits, "refusal", lambda *_: None)
    with Chronyd(tmp_path, [f"port {(port := free_port())}", "allow 127.0.0.1", "local"]):
        expected = await replies_at(port)
    assert (3, ntp.PASSIVE_MODE, 48) in expected.values()  # as Windows asks
    with StampedSocket.bind("127.0.0.1", 0) as socket:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(serve_ntp, socket, quarter_second_ahead, lambda _: None)
            replies = await replies_at(socket.port)
            nursery.cancel_scope.cancel()
    assert replies == expected
