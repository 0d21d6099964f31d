"""Which members are far from most others. Error bounds widen by every link that they cross."""

import statistics

from gcsnode.core.root.loops import SHORTEST_DELAY
from gcsnode.core.root.network import Network
from gcsnode.core.root.paths import arcs_of, routes_within

_FAR = 4  # times the median distance from the centre. The ends of a line have 2


def remote_nodes(network: Network) -> set[int]:
    nodes = network.nodes
    if len(nodes) < 3 or any(node.lock is None for node in nodes):
        return set()  # a released root would not keep a remote node back
    lengths = (max(SHORTEST_DELAY, link.delay + link.queueing) for link in network.links)
    arcs = arcs_of(len(nodes), network.edges, lengths)
    # If most members are close together, the one at the median distance is among them.
    centre = list(routes_within(arcs, [0]))[len(nodes) // 2]
    routes = routes_within(arcs, [centre])
    usual = statistics.median_high(route.length for route in routes.values())
    return {node for node, route in routes.items() if route.length > _FAR * usual}
