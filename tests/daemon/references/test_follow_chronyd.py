import os
import socket

import pytest

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Reference
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from scripts.support.chrony_tools import Chronyd, find_chrony

pytestmark = pytest.mark.skipif(
    not find_chrony() and "CI" not in os.environ,
    reason="chrony is absent; run `python -m scripts.support.chrony_tools`",
)


@pytest.fixture
def port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def reference(port):
    address = Endpoint("127.0.0.1", port)
    return Reference(
        kind="ntp", label="test", address=address, poll_ns=50 * MILLISECOND, offset_ns=5 * SECOND
    )


async def test_samples_from_chronyd_hold_their_bound(tmp_path, port, heard, nursery):
    with Chronyd(tmp_path, [f"port {port}", "allow 127.0.0.1", "local stratum 3"]):
        nursery.start_soon(heard.follow, reference(port))
        for count in range(1, 9):
            await heard.until(lambda count=count: len(heard.samples) >= count)
            sample, system = heard.samples[-1], read_pair()
            age_ns = system.host_ns - sample.host_ns
            error_ns = sample.time_ns - 5 * SECOND - (system.other_ns - age_ns)
            slew_ns = age_ns // 2000
            assert abs(error_ns) <= sample.uncertainty_ns + system.uncertainty_ns + slew_ns
            assert (sample.stratum, sample.leap) == (3, 0)


async def test_an_unsynchronized_chronyd_gives_no_sample(tmp_path, port, heard, nursery):
    with Chronyd(tmp_path, [f"port {port}", "allow 127.0.0.1"]):
        nursery.start_soon(heard.follow, reference(port))
        await heard.until(lambda: heard.complained("not synchronized"))
    assert not heard.samples
