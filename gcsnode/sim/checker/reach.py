"""Who can hear whom in a world, and whose time can have passed through a given node."""

from collections.abc import Collection, Iterator

import networkx

from gcsnode.sim.world.world import World

_SOURCE = -1  # stands for all the origins at once


def running_nodes(world: World) -> set[int]:
    return {host.index for host in world.hosts if host.node and not host.stopped}


def speaking_hosts(world: World) -> set[int]:
    """Those with a reference that is not silent."""
    sources = enumerate(world.sources)
    return {source.node for number, source in sources if number not in world.silent_sources}


def connected_parts(world: World, nodes: Collection[int]) -> Iterator[set[int]]:
    """Of these nodes, by the links that work both ways."""
    missing = set(nodes)
    while missing:
        reached = [missing.pop()]
        for node in reached:
            found = [n for n in world.neighbours[node] if n in missing and world.joins(node, n)]
            missing.difference_update(found)
            reached += found
        yield set(reached)


def downstream(world: World, nodes: Collection[int], origins: Collection[int]) -> set[int]:
    """These nodes, and those to which some path from an origin leads through one of them.

    That leaves out all that lie on the origins' side of a cut vertex, so a leaf reaches nobody.
    """
    graph = networkx.Graph([(_SOURCE, origin) for origin in origins])
    graph.add_nodes_from((_SOURCE, *nodes))
    graph.add_edges_from((one, n) for one, ends in enumerate(world.neighbours) for n in ends)
    gates = networkx.immediate_dominators(graph.to_directed(as_view=True), _SOURCE)
    reached: set[int] = set()
    distances = networkx.single_source_shortest_path_length(graph, _SOURCE)
    # Gates nearer the origins come first, and what lies behind one takes in what lies further on.
    for node in sorted(nodes, key=lambda node: distances.get(gates.get(node, _SOURCE), 0)):
        if node not in reached:
            behind = networkx.restricted_view(graph, (gates.get(node, _SOURCE), _SOURCE), ())
            reached |= networkx.node_connected_component(behind, node)
    return reached
