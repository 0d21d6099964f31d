import ipaddress

import networkx
import pytest

from gcsnode.daemon.net.discovery import Mesh


def fleet(size):
    return [str(ipaddress.IPv4Address("198.18.0.1") + number) for number in range(size)]


def links(hosts, degree):
    mesh = Mesh(hosts, degree)
    return {(host, other) for host in hosts for other in mesh.neighbours(host)}


@pytest.mark.parametrize("degree", [2, 4, 16])
@pytest.mark.parametrize("size", [2, 3, 10, 100, 1000])
def test_both_ends_choose_each_link_of_a_connected_mesh_of_bounded_degree(size, degree):
    chosen = links(fleet(size), degree)
    assert chosen == {(second, first) for first, second in chosen}
    graph = networkx.Graph(chosen)
    assert len(graph) == size
    assert networkx.is_connected(graph)
    assert networkx.number_of_selfloops(graph) == 0
    assert max(count for _, count in graph.degree) <= degree


@pytest.mark.parametrize(("size", "hops"), [(10, 3), (100, 6), (1000, 9), (10_000, 12)])
def test_the_default_mesh_is_shallow(size, hops):
    hosts = fleet(size)
    graph = networkx.Graph(links(hosts, 4))
    assert max(networkx.eccentricity(graph, hosts[:3]).values()) <= hops


def test_a_host_that_goes_changes_only_the_links_beside_it():
    hosts = fleet(50)
    before = links(hosts, 4)
    for gone in hosts:
        after = links([host for host in hosts if host != gone], 4)
        assert all(gone in link for link in before - after)
        assert len(after - before) <= 4  # two links, seen from both ends


def test_order_and_repeats_in_the_list_do_not_matter():
    assert links(fleet(20)[::-1] * 2, 4) == links(fleet(20), 4)


def test_a_host_finds_its_place_before_it_is_listed():
    own, *others = fleet(20)
    assert Mesh(others, 4).neighbours(own) == Mesh(fleet(20), 4).neighbours(own)
    assert Mesh([], 4).neighbours(own) == Mesh([own], 4).neighbours(own) == []
