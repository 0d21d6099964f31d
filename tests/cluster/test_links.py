"""How real daemons find each other, and what they say when they cannot."""

import sys

import pytest

from gcsnode import Clock
from gcsnode.client import NoTimeError
from gcsnode.config.keys import generate_key_file
from gcsnode.core.units import MILLISECOND, SECOND
from tests.cluster.harness import PORT, free_port, gcsnode, has_ipv6, peer_table

# Stands in for `python -m gcsnode` on a host whose system clock is never steady enough.
WITHOUT_STAMPS = """
import sys
from gcsnode.cli.main import main
from gcsnode.daemon.clock.host_clock import StampConverter
StampConverter.to_host = lambda *_: None
sys.exit(main(sys.argv[4:]))
"""


def test_naming_a_peer_at_one_end_makes_the_link(make_cluster):
    line = make_cluster("line:3")
    line.forget_peer(1, 0)
    line.forget_peer(1, 2)
    line.settle()
    line.until(lambda: line.peer_states(1) == {"n0": "up", "n2": "up"})


def test_a_list_of_all_hosts_may_name_the_node_itself(make_cluster):
    pair = make_cluster("line:2")
    for node in pair.nodes:
        pair.append(node, peer_table(pair.endpoints[node]))
    pair.settle()
    pair.until(lambda: pair.peer_states(0) == {"n1": "up"})


@pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6")
def test_a_dual_stack_node_joins_an_ipv6_node_and_an_ipv4_node(make_cluster):
    line = make_cluster("line:3")
    ipv6, both = f"[::1]:{free_port()}", free_port()
    for node in (0, 1):
        line.edit(node, line.endpoints[0], ipv6)
    line.edit(0, line.endpoints[1], f"[::1]:{both}")
    line.edit(1, line.endpoints[1], f"[::]:{both}")
    line.edit(2, line.endpoints[1], f"127.0.0.1:{both}")
    line.settle()
    assert [peer["address"] for peer in line.ask(1, "peers")["peers"]] == [ipv6, line.endpoints[2]]


def test_a_node_with_no_peers_is_a_cluster_of_one(make_cluster):
    alone = make_cluster("line:1").settle()
    assert alone.status(0)["reason"] == "A cluster of one, on its own clock."
    assert alone.status(0)["source"] == "internal"
    assert "No peers" in gcsnode("peers", "--run-dir", alone.run_dir(0)).stdout
    assert "Root n0" in gcsnode("network", "--run-dir", alone.run_dir(0)).stdout


def test_a_node_whose_peer_is_silent_has_no_time_and_says_why(make_cluster):
    pair = make_cluster("line:2").launch(0)
    pair.until(lambda: f"{pair.endpoints[1]} does not answer" in pair.status(0)["reason"])
    assert (pair.status(0)["state"], pair.ask(0, "now")["error_ns"]) == ("starting", None)
    with pytest.raises(NoTimeError):
        Clock(pair.run_dir(0)).now()
    for command, words in [("now", "(starting)"), ("status", "does not answer")]:
        result = gcsnode(command, "--run-dir", pair.run_dir(0))
        assert result.returncode == 1
        assert words in result.stdout
    waited = gcsnode("wait", "--timeout", "0.2s", "--run-dir", pair.run_dir(0))
    assert waited.returncode == 1
    assert "does not answer" in waited.stderr


def test_both_ends_report_a_wrong_key_until_it_is_mended(make_cluster):
    pair = make_cluster("line:2")
    generate_key_file(pair.folder / "other")
    pair.edit(1, "../key", "../other")
    pair.launch()
    pair.until(lambda: all("wrong key" in pair.status(node)["reason"] for node in pair.nodes))
    assert pair.peer_states(0) == {pair.endpoints[1]: "wrong-key"}
    assert pair.read_clocks().states == ["starting", "starting"]

    pair.edit(1, "../other", "../key")
    pair.reload(1)
    pair.until_together()


def test_an_ipv6_peer_of_an_ipv4_node_is_not_blamed_on_dns(make_cluster):
    alone = make_cluster("line:1")
    alone.append(0, peer_table(f"[::1]:{PORT}"))
    alone.launch()
    alone.until(lambda: "use IPv4 or IPv6 for both" in alone.status(0)["reason"])


def test_two_clones_say_so_and_the_cluster_is_unharmed(make_cluster):
    line = make_cluster("line:4")
    line.edit(3, 'name = "n3"', 'name = "n1"')
    line.settle()
    line.until(lambda: all(line.warns(node, "also named n1") for node in (1, 3)))
    assert not line.warns(0, "also named")
    line.assert_always_synced()
    line.assert_always_close()
    line.assert_no_step()


def test_an_asymmetry_set_at_one_end_moves_the_true_clocks_by_as_much(make_cluster):
    pair = make_cluster("line:2", asymmetries={(0, 1): 200_000}).settle()

    def true_offset():
        first, second = pair.history[-1].times
        return first - second

    pair.until(lambda: true_offset() == pytest.approx(-200_000, abs=30_000))
    pair.assert_bounds_held()


def test_without_kernel_stamps_a_cluster_says_so_and_still_converges(make_cluster):
    prefixes = dict.fromkeys(range(3), (sys.executable, "-c", WITHOUT_STAMPS))
    line = make_cluster("line:3", prefixes=prefixes).launch()
    line.until(lambda: line.warns(1, "the kernel gives no timestamps"))

    def round_trips():
        return [peer["rtt_ns"] for peer in line.ask(1, "peers")["peers"] if peer["state"] == "up"]

    line.until_together()
    line.until(lambda: len(round_trips()) == 2)
    # A probe that is stamped only when it is read must not wait to be read.
    line.until(lambda: max(round_trips(), default=SECOND) < 2 * MILLISECOND)
