import os
import tempfile
from pathlib import Path

import pytest
import trio

from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.net.udp import StampedSocket
from gcsnode.daemon.services import ServedTime
from gcsnode.daemon.services.chrony_feed import feed_chrony
from gcsnode.daemon.services.ntp_server import serve_ntp
from scripts.support.chrony_tools import Chronyd, find_chrony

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
