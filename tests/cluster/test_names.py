"""Real daemons that find each other by name, through a hosts file that only they can see."""

import pytest

from scripts.support.fleets import own_hosts_file
from tests.cluster.harness import PORT


@pytest.fixture
def hosts_file(tmp_path):
    (tmp_path / "hosts").touch()
    return tmp_path / "hosts"


@pytest.fixture
def make_named_cluster(make_hosts, make_cluster, hosts_file):
    private = own_hosts_file(hosts_file)

    def make(count):
        hosts = make_hosts(count)
        prefixes = {node: [*hosts.prefix(node), *private] for node in range(count)}
        return make_cluster(f"line:{count}", hosts=hosts, prefixes=prefixes)

    return make


def test_a_name_that_does_not_resolve_is_reported_and_then_followed(make_named_cluster, hosts_file):
    line = make_named_cluster(3)
    line.edit(0, line.endpoints[1], f"partner:{PORT}")
    for node, other in [(1, 0), (1, 2), (2, 1)]:
        line.forget_peer(node, other)
    line.launch()
    line.until(lambda: "has a name that does not resolve" in line.status(0)["reason"])

    hosts_file.write_text(f"{line.addresses[1]} partner\n")
    line.until_together(0, 1)

    line.stop(1)
    hosts_file.write_text(f"{line.addresses[2]} partner\n")
    line.until(lambda: line.peer_states(0).get("n2") == "up")
    line.until_together(0, 2)


def test_hosts_with_one_name_for_all_choose_a_connected_mesh(make_named_cluster, hosts_file):
    fleet = make_named_cluster(5)
    for first, second in fleet.layout.topology.edges:
        fleet.forget_peer(first, second)
        fleet.forget_peer(second, first)
    for node in fleet.nodes:
        fleet.edit(node, fleet.endpoints[node], f"[::]:{PORT}")
        fleet.append(node, f'[discovery]\nname = "fleet:{PORT}"\ndegree = 2\n')
    hosts_file.write_text("".join(f"{address} fleet\n" for address in fleet.addresses))
    fleet.settle()
    fleet.until(lambda: all([*fleet.peer_states(n).values()] == ["up"] * 2 for n in fleet.nodes))
