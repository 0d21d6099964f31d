"""The choice of neighbours on the light model, where a round is half a second."""

import itertools
import random

import networkx
import pytest

from gcsnode.core.discovery.chooser import MOST_TRIALS, Chooser
from gcsnode.core.discovery.contact import Answer, Cluster
from gcsnode.core.discovery.listing import Listing
from gcsnode.core.link.calls import Peer
from gcsnode.core.units import MICROSECOND, MILLISECOND
from gcsnode.sim.discovery_model import MeshModel
from gcsnode.sim.scenarios.fleet import host_key
from gcsnode.sim.world.scramble import _Scrambler

QUIET = 50


def listing(hosts, degree=4, seed=1):
    return Listing({host_key(seed, host): Peer(str(host), host) for host in hosts}, degree)


def sites_of(size):
    return lambda a, b: 100 * MICROSECOND if a // size == b // size else 20 * MILLISECOND


def fleet(live, round_trip, *, dead=0, degree=4, seed=1, reaches=None):
    """`reaches` says whether two hosts have a path."""
    reaches = reaches or (lambda a, b: True)
    model = MeshModel(
        listing(range(live + dead), degree, seed),
        seed,
        lambda a, b: round_trip(a, b) if reaches(a, b) else None,
        reaches,
    )
    model.start(*range(live))
    model.settle(QUIET)
    return model


def groups(count, size):
    return [range(start, start + size) for start in range(0, count, size)]


def most_links(model):
    return max(count for _, count in model.graph().degree)


def test_hosts_that_are_equally_near_get_the_mesh_of_the_releases():
    """Rings by hash, as 8a3e39b gave them for these addresses. An upgrade then changes no link."""
    hosts = [f"10.0.0.{number}" for number in range(1, 13)]
    chooser, answers = Chooser(random.Random(1)), []
    chooser.set_listing(Listing({host: Peer(host, host) for host in hosts}, 4), "10.0.0.1")
    for _ in range(6):
        tried = chooser.take_round(answers, {}, Cluster(1, 12))
        answers = [Answer(host, 100 * MICROSECOND, Cluster(1, 12), 4) for host in tried]
    assert sorted(peer.label for peer in chooser.peers) == ["10.0.0.11", "10.0.0.2", "10.0.0.4"]


@pytest.mark.parametrize("seed", range(3))
def test_each_site_is_connected_by_its_own_links_and_has_several_ways_out(seed):
    model = fleet(32, sites_of(8), dead=11, seed=seed)
    graph = model.graph()
    for site in groups(32, 8):
        assert networkx.is_biconnected(graph.subgraph(site))
        assert 2 <= networkx.cut_size(graph, site) <= 12
    assert networkx.is_connected(graph)
    assert most_links(model) <= 8


def test_hosts_that_were_in_another_cluster_when_last_tried_get_no_bridge():
    chooser, answers = Chooser(random.Random(1)), []
    chooser.set_listing(listing(range(200)), host_key(1, 0))
    for number in range(80):
        tried = chooser.take_round(answers, {}, Cluster(1, 200))
        theirs = Cluster(1 if number > 8 else 2, 200)
        answers = [Answer(host, 10**6 - 2000 * host.peer.address, theirs, 4) for host in tried]
        assert not any(contact.bridge_for for contact in chooser._contacts.values())


def test_racks_are_found_within_sites():
    def round_trip(a, b):
        return 20 * MICROSECOND if a // 6 == b // 6 else 2 * sites_of(24)(a, b)

    graph = fleet(48, round_trip).graph()
    for group in (*groups(48, 6), *groups(48, 24)):
        assert networkx.is_connected(graph.subgraph(group))
    assert sum(a // 6 != b // 6 for a, b in graph.edges) <= 4 * 8
    assert sum(a // 24 != b // 24 for a, b in graph.edges) <= 4


def test_a_host_that_is_nearest_to_all_becomes_no_hub():
    model = fleet(40, lambda a, b: MILLISECOND if 0 in (a, b) else 2 * MILLISECOND)
    assert most_links(model) == 4


def test_hosts_strewn_over_a_continent_get_a_connected_mesh_of_bounded_degree():
    generator = random.Random(1)
    places = [complex(generator.random(), generator.random()) for _ in range(40)]
    model = fleet(40, lambda a, b: round(abs(places[a] - places[b]) * 50 * MILLISECOND))
    assert networkx.is_connected(model.graph())
    assert most_links(model) <= 12


def test_a_mesh_at_rest_changes_no_link_under_noise_and_loss():
    generator = random.Random(1)

    def round_trip(a, b):
        queues = generator.gammavariate(2, 300 * MICROSECOND)
        return None if generator.random() < 0.05 else sites_of(6)(a, b) + round(queues)

    model = fleet(12, round_trip, dead=4)
    model.run(300)
    changes, trials = model.changes, model.trials
    model.run(600)
    assert model.changes == changes
    assert (model.trials - trials) / (12 * 600) < 0.5


def test_a_host_that_goes_or_comes_changes_only_a_few_links():
    model = fleet(24, sites_of(12))
    before = model.links
    for host in (3, 17, *next(link for link in sorted(before) if link[0] < 12 <= link[1])):
        model.stop(host)
        model.settle(QUIET)
        assert all(host in link for link in before - model.links)
        assert 0 < len(model.links - before) <= 4
        model.start(host)
        model.settle(QUIET)
        assert model.links == before


def test_a_restart_changes_no_other_link():
    model = fleet(24, sites_of(12))
    before = model.links
    model.stop(5)
    model.run(10)
    model.start(5)
    for _ in range(QUIET):
        model.run(1)
        assert model.links <= before
    assert model.links == before


def test_a_link_goes_only_once_its_replacement_has_settled():
    model = fleet(6, sites_of(7), dead=1)
    before = model.links
    model.start(6)
    model.run(20)
    assert model.links > before
    model.settle(QUIET)
    assert before - model.links


@pytest.mark.parametrize("seed", range(3))
def test_sites_that_only_one_pair_of_hosts_can_join_form_one_cluster_and_stay_so(seed):
    def reaches(a, b):
        return a // 8 == b // 8 or {a, b} in ({2, 11}, {12, 21})

    model = fleet(24, sites_of(8), seed=seed, reaches=reaches)
    model.run(100)
    assert networkx.is_connected(model.graph())
    changes = model.changes
    model.run(100)
    assert model.changes == changes


def test_a_healed_partition_is_joined_within_seconds_and_leaves_no_trace():
    apart = False
    model = fleet(30, sites_of(10), reaches=lambda a, b: not apart or (a < 10) == (b < 10))
    before, apart = model.links, True
    model.run(80)
    assert networkx.number_connected_components(model.graph()) == 2
    apart = False
    model.run(10)
    assert networkx.is_connected(model.graph())
    model.run(30)
    assert model.links == before


def test_a_host_that_answers_trials_and_takes_no_link_is_passed_over_and_says_so():
    model = MeshModel(listing(range(8)), 1, sites_of(8), can_link=lambda a, b: a != 0)
    model.start(*range(8))
    model.run(120)
    assert min(count for _, count in model.graph().subgraph(range(1, 8)).degree) >= 2
    assert not any(0 in (p.address for p in model.choosers[host].peers) for host in range(1, 8))
    assert [host for host, chooser in model.choosers.items() if chooser.out_of_reach] == [0]


def test_a_host_that_hears_trials_and_is_never_heard_says_so():
    chooser = Chooser(random.Random(1))
    chooser.set_listing(listing(range(30)), host_key(1, 0))
    chooser.note_caller(7, Cluster(root=99, size=29))
    reported = []
    for _ in range(100):
        chooser.take_round([], {}, Cluster(root=1, size=1))
        reported.append([peer.address for peer in chooser.out_of_reach])
    assert (reported[5], reported[30], reported[-1]) == ([], [7], [])


def test_with_no_answer_at_all_it_calls_its_neighbours_on_the_rings():
    model = MeshModel(listing(range(20)), 1, lambda a, b: None)  # as among older releases
    model.start(*range(20))
    model.run(8)
    assert model.links == fleet(20, sites_of(20)).links


@pytest.mark.parametrize("seed", range(2))
def test_any_state_gives_way_to_the_same_mesh(seed):
    model = fleet(12, sites_of(6), dead=3)
    before = model.links
    for chooser in model.choosers.values():
        _Scrambler(random.Random(seed), range(1, 16), wild=seed % 2).scramble(chooser)
    model.run(20)
    while model.links != before and model.rounds < 3000:  # a wrong round trip ages out slowly
        assert networkx.is_connected(model.graph())
        model.run(20)
    assert model.links == before


@pytest.mark.parametrize("answering", [False, True])
def test_long_lists_that_differ_each_time_cost_bounded_trials_and_memory(answering):
    generator, chooser, answers = random.Random(1), Chooser(random.Random(1)), []
    lists = itertools.cycle([listing(range(n * 2000, (n + 1) * 2000)) for n in range(4)])
    for number in range(200):
        if number % 10 == 0:
            chooser.set_listing(next(lists), "own")
        for caller in range(0, 8000, 400):
            chooser.note_caller(caller, Cluster(generator.randrange(99), 5))
        tried = chooser.take_round(answers, {}, Cluster(1, 1))
        trips = [generator.randrange(10**9) for _ in tried if answering]
        answers = [Answer(h, trip, Cluster(2, 9), 0) for h, trip in zip(tried, trips, strict=False)]
        assert len(tried) <= MOST_TRIALS
        assert len(chooser.peers) <= 16
        assert len(chooser._contacts) <= 150
