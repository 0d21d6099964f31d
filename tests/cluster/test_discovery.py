"""Real daemons with nothing but `[discovery]`, in two sites and with dead hosts listed."""

import itertools

import networkx
import pytest

from scripts.support.fleets import LongRoutes, discovering_cluster, links_of
from tests.cluster.harness import CLOSE, spread, until

SITES = (0, 2, 4), (1, 3, 5)


@pytest.mark.slow
def test_near_hosts_link_to_each_other_and_pass_over_the_dead(make_hosts, cleanup, tmp_path):
    hosts, delays = make_hosts(6), {}
    for first, second in itertools.product(*SITES):
        delays[first, second], delays[second, first] = 0.009 + 0.001 * first, 0.011
    cleanup.enter_context(LongRoutes(hosts, delays))
    listed = [hosts.address(node) for node in range(9)]
    fleet = cleanup.enter_context(discovering_cluster(tmp_path, listed, 6, hosts))

    def is_as_an_expert_would_have_it():
        graph = networkx.Graph(links_of(fleet))
        statuses = [fleet.ask(node, "status") for node in fleet.nodes]
        return (
            {(status["cluster_size"], status["healthy"]) for status in statuses} == {(6, True)}
            and not any(p["code"] == "peer-down" for each in statuses for p in each["problems"])
            and all(graph.subgraph(site).size() == 3 for site in SITES)
            and 2 <= networkx.cut_size(graph, SITES[0]) <= 4
            and all(spread(fleet.read_clocks(), site) < CLOSE // 10 for site in SITES)
        )

    until(is_as_an_expert_would_have_it)
