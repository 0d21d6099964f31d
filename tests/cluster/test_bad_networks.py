"""Real hosts in network namespaces, with firewalls between them."""

import signal

import pytest

from tests.cluster.harness import PORT


@pytest.fixture
def network(make_hosts, make_cluster):
    def make(topology):
        hosts = make_hosts(int(topology.partition(":")[2]))
        return hosts, make_cluster(topology, hosts=hosts)

    return make


def drop(hosts, node, match):
    chain = "type filter hook input priority 0"
    rule = f'iifname "eth0" udp dport {PORT} {match} counter drop'
    hosts.run(node, "nft", f"table inet faults {{ chain input {{ {chain}; {rule}; }}; }}")


def heal(hosts, node):
    hosts.run(node, "nft", "delete table inet faults")


def test_each_side_of_a_partition_carries_on_and_one_root_remains_after_it(network):
    hosts, line = network("line:5")
    line.settle()
    drop(hosts, 1, f"ip saddr {hosts.address(2)}")
    drop(hosts, 2, f"ip saddr {hosts.address(1)}")
    line.until_together(0, 1)
    line.until_together(2, 3, 4)

    heal(hosts, 1)
    heal(hosts, 2)
    line.until_together()
    line.watch(2)
    line.assert_no_step()
    line.assert_always_close(0, 1)
    line.assert_always_close(2, 3, 4)


def test_when_two_clusters_meet_the_smaller_moves(network):
    hosts, line = network("line:5")
    drop(hosts, 1, f"ip saddr {hosts.address(2)}")
    drop(hosts, 2, f"ip saddr {hosts.address(1)}")
    line.launch().until_together(0, 1)
    line.until_together(2, 3, 4)
    del line.history[:-1]

    heal(hosts, 1)
    heal(hosts, 2)
    line.until_together()
    line.assert_no_step(2, 3, 4)
    assert line.history[0].records[0].epoch != line.history[-1].records[0].epoch


def test_a_cluster_converges_and_holds_when_a_fifth_of_all_datagrams_is_lost(network):
    hosts, ring = network("ring:4")
    for node in ring.nodes:
        drop(hosts, node, "numgen random mod 5 0")
    ring.settle().watch(6)
    assert "packets 0 " not in hosts.run(0, "nft", "list ruleset")
    ring.assert_no_step()
    ring.assert_always_close()
    ring.assert_bounds_held()
    ring.until(lambda: len(ring.ask(2, "network")["nodes"]) == 4)


def test_a_link_that_works_one_way_is_reported_as_half_open(network):
    hosts, ring = network("ring:3")
    ring.settle()
    drop(hosts, 2, f"ip saddr {hosts.address(1)}")
    ring.until(lambda: ring.peer_states(1)["n2"] == "half-open")
    ring.until(lambda: ring.peer_states(2)["n1"] == "down")
    assert ring.warns(1, "n2 is heard but does not hear this node")

    heal(hosts, 2)
    ring.until(lambda: ring.peer_states(1)["n2"] == ring.peer_states(2)["n1"] == "up")
    ring.assert_always_synced()
    ring.assert_always_close()
    ring.assert_no_step()


def test_a_node_recovers_unaided_when_its_interface_comes_back(network):
    hosts, line = network("line:3")
    line.settle()
    hosts.run(2, "ip", "link", "set", "eth0", "down")
    line.until(lambda: line.status(2)["state"] == "holdover")
    assert line.status(2)["traffic"]["send_failures"] > 0

    hosts.run(2, "ip", "link", "set", "eth0", "up")
    line.until_together()
    line.assert_no_step()
    line.assert_bounds_held()


def test_a_link_follows_a_host_whose_address_changes(network):
    hosts, pair = network("line:2")
    pair.edit(1, pair.endpoints[1], f"[::]:{PORT}")
    pair.settle()
    hosts.run(1, "ip", "-4", "address", "flush", "dev", "eth0")
    hosts.run(1, "ip", "address", "add", f"{hosts.address(9)}/16", "dev", "eth0")

    def links():
        return [(peer["address"], peer["state"]) for peer in pair.ask(0, "peers")["peers"]]

    pair.until(lambda: links() == [(f"{hosts.address(9)}:{PORT}", "up")])
    pair.watch(2)
    pair.until_together()
    pair.assert_no_step()
    pair.assert_bounds_held()


def test_the_root_is_killed_and_returns_without_a_step_anywhere(network):
    _, ring = network("ring:4")
    ring.settle()
    ring.stop(0, signal.SIGKILL)
    ring.until_together(1, 2, 3)
    ring.launch(0).until_together()
    ring.assert_no_step()
    ring.assert_always_close(1, 2, 3)
