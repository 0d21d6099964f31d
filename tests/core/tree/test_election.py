"""Elections joined by hand, with no links and no clocks."""

import random

from gcsnode.core.protocol.messages import Place, Root
from gcsnode.core.tree.election import Election, Offer
from gcsnode.core.units import SECOND

INTERVAL = SECOND // 8


class Network:
    """Nodes are named by their instances, and the lowest is the best candidate."""

    def __init__(self, costs):
        self.costs, self.now, self.suspects = dict(costs), 0, set()
        self.nodes = {
            node: Election.alone(random.Random(node), Root(128, f"n{node}", node, 1), INTERVAL)
            for edge in costs
            for node in edge
        }

    def run(self, ticks):
        for _ in range(ticks):
            self.now += INTERVAL
            places = {node: election.place for node, election in self.nodes.items()}
            for node, election in self.nodes.items():
                offers = [
                    Offer(other, places[other], cost, INTERVAL)
                    for edge, cost in self.costs.items()
                    if node in edge and (other := sum(edge) - node) in places
                ]
                election.beat(self.now)
                election.update(self.now, offers, priority=511 if node in self.suspects else 128)
        return self

    def roots(self):
        return {election.place.root.instance for election in self.nodes.values()}


RING = {(1, 2): 1, (2, 3): 1, (3, 4): 1, (4, 1): 5}


def test_the_best_candidate_wins_and_the_tree_takes_the_cheapest_paths():
    network = Network(RING).run(10)
    assert network.roots() == {1}
    assert [network.nodes[node].place.parent for node in (1, 2, 3, 4)] == [0, 1, 2, 3]
    top = network.nodes[1].place
    assert (top.height, top.size) == (3, 4)


def test_of_equal_routes_the_present_one_stays():
    network = Network({(1, 2): 1, (1, 3): 1, (2, 4): 2, (3, 4): 1}).run(10)
    network.costs[2, 4] = 1
    assert network.run(5).nodes[4].place.parent == 3


def test_a_dead_root_is_buried_though_a_loop_keeps_telling_of_it():
    network = Network({**RING, (2, 4): 1}).run(10)
    del network.nodes[1]
    assert network.run(10).roots() == {1}
    assert network.run(20).roots() == {2}


def test_an_invented_root_dies_out():
    network = Network(RING).run(10)
    network.nodes[3].place = Place(Root(0, "ghost", 99, 1), 2**61, 1, 1, 0, 0, 1)
    network.nodes[3]._advanced_at = network.now
    assert network.run(5).roots() == {99}
    assert network.run(40).roots() == {1}


def test_a_suspect_gives_way():
    network = Network(RING).run(10)
    network.suspects.add(1)
    assert network.run(40).roots() == {2}
