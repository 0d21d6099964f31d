"""Real daemons that follow a reference, and a real chronyd that follows them."""

import os
from pathlib import Path

import pytest

from gcsnode import Clock
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from scripts.support.chrony_tools import Chronyd, find_chrony
from tests.cluster.harness import CLOSE, SYSTEM_REFERENCE, free_port

needs_chrony = pytest.mark.skipif(
    not find_chrony() and "CI" not in os.environ,
    reason="chrony is absent; run `python -m scripts.support.chrony_tools`",
)
EXAMPLE = Path(__file__).parents[2] / "scripts" / "examples" / "chrony.conf"
# Columns of `chronyc -c tracking`.
REFERENCE_ID, STRATUM, SYSTEM_TIME = 0, 2, 4


def is_on_system_time(cluster):
    return all(
        cluster.status(node)["source"] == "reference" and abs(cluster.ahead_of_system(node)) < CLOSE
        for node in cluster.nodes
    )


def assert_the_interval_holds_system_time(cluster, node):
    with Clock(cluster.run_dir(node)) as clock:
        before, reading, after = read_pair(), clock.now(), read_pair()
    assert reading.source == "reference"
    assert reading.earliest_ns <= after.other_ns
    assert before.other_ns <= reading.latest_ns


def test_a_cluster_follows_the_system_clock_of_the_node_furthest_from_the_root(make_cluster):
    line = make_cluster("line:3", extra={2: SYSTEM_REFERENCE}).settle()
    line.until(lambda: is_on_system_time(line))
    for _ in range(20):
        assert_the_interval_holds_system_time(line, 0)
        line.watch(0.01)
    assert "Following the reference" in line.status(0)["reason"]
    assert [(each["name"], each["state"]) for each in line.status(2)["references"]] == [
        ("system", "in use")
    ]


@needs_chrony
def test_a_cluster_follows_chronyd_and_holds_over_when_it_goes(make_cluster, tmp_path):
    port = free_port()
    reference = f'[[reference]]\nkind = "ntp"\naddress = "127.0.0.1:{port}"\npoll = "125ms"\n'
    pair = make_cluster("line:2", extra={1: reference})
    with Chronyd(tmp_path, [f"port {port}", "allow 127.0.0.0/8", "local stratum 3"]):
        pair.settle().until(lambda: is_on_system_time(pair))
        assert_the_interval_holds_system_time(pair, 0)
    pair.history.clear()
    pair.until(lambda: pair.history[-1].states == ["holdover", "holdover"])
    assert "is lost" in pair.status(0)["reason"]
    assert_the_interval_holds_system_time(pair, 0)
    pair.assert_always_close()
    pair.assert_no_step()


@needs_chrony
def test_chronyd_follows_the_cluster_over_ntp_and_through_its_socket(make_cluster, tmp_path):
    pair, port = make_cluster("line:2", offsets=(SECOND, 2 * SECOND)), free_port()
    feed = pair.folder / "feed.sock"
    pair.append(1, f'[serve]\nntp = "127.0.0.1:{port}"\nchrony_socket = "{feed}"\n')
    pair.settle().until(lambda: pair.warns(1, "no chronyd listens"))
    server = f"server 127.0.0.1 port {port} minpoll -3 maxpoll -3"
    refclock = EXAMPLE.read_text().replace("/run/chrony.gcsnode.sock", str(feed))

    def tracking_on_cluster_time(chronyd):
        [row] = chronyd.query("tracking")
        error_ns = float(row[SYSTEM_TIME]) * SECOND - pair.ahead_of_system(0)
        return abs(error_ns) < 2 * MILLISECOND and row

    with Chronyd(tmp_path / "a", [server]) as client, Chronyd(tmp_path / "b", [refclock]) as fed:
        assert pair.until(lambda: tracking_on_cluster_time(client))[STRATUM] == "11"
        assert pair.until(lambda: tracking_on_cluster_time(fed))[REFERENCE_ID] == b"GCS\0".hex()
        assert not pair.warns(1, "chronyd")
    assert pair.status(1)["traffic"]["ntp_served"] > 0


def test_a_node_that_would_follow_itself_through_chrony_says_so(make_cluster):
    alone = make_cluster("line:1")
    alone.append(0, f'{SYSTEM_REFERENCE}[serve]\nchrony_socket = "feed.sock"\n')
    alone.launch().until(lambda: alone.warns(0, "would follow itself"))
    alone.until(lambda: "would follow itself" in alone.log(0))
