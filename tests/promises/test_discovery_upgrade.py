"""Releases choose their neighbours by hash alone, and answer no trial."""

import pytest

from scripts.support.fleets import own_hosts_file
from tests.cluster.harness import PORT, Cluster
from tests.promises.release import TODAY


@pytest.mark.slow
def test_a_discovering_cluster_stays_whole_while_it_is_upgraded(released, make_hosts, tmp_path):
    private, nodes = own_hosts_file(tmp_path / "hosts"), range(5)
    prefixes = {node: [*private, *released.prefix] for node in nodes}
    with Cluster("line:5", prefixes=prefixes, asymmetries={}) as fleet:
        (tmp_path / "hosts").write_text("".join(f"{each} fleet\n" for each in fleet.addresses))
        for node in nodes:
            fleet.append(node, f'[discovery]\nname = "fleet:{PORT}"\ndegree = 2\n')

        def is_whole():
            peers = [list(fleet.peer_states(node).values()) for node in nodes]
            sizes = {fleet.status(node)["cluster_size"] for node in nodes}
            return sizes == {5} and all(len(each) >= 2 and set(each) == {"up"} for each in peers)

        fleet.settle()
        for node in (3, 1, 4, 2, 0):
            assert "malformed" not in fleet.status(node)["drops"]
            assert fleet.stop(node) == 0
            prefixes[node] = [*private, *TODAY.prefix]
            fleet.start(node)
            fleet.until(is_whole)
        fleet.assert_no_step()
        fleet.assert_always_close()
