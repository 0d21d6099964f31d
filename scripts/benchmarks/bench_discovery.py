"""The mesh that discovery builds, by the number of hosts."""

import random

import networkx

from gcsnode.daemon.net.discovery import Mesh

_DEGREE = 4


def graph_of(hosts: list[str]) -> networkx.Graph:
    mesh = Mesh(hosts, _DEGREE)
    return networkx.Graph((host, other) for host in hosts for other in mesh.neighbours(host))


def diameter(graph: networkx.Graph) -> int:
    """Exact: all hosts grow the set of hosts that they reach, as bits, one hop at a time."""
    reached = {host: 1 << number for number, host in enumerate(graph)}
    everyone, hops = (1 << len(graph)) - 1, 0
    while any(bits != everyone for bits in reached.values()):
        before, hops = dict(reached), hops + 1
        for first, second in graph.edges:
            reached[first] |= before[second]
            reached[second] |= before[first]
    return hops


if __name__ == "__main__":
    print(
        "| Hosts | Connected | Most links | Diameter | Links changed by a new host | With 10% dead, still together |"
    )
    print("|--:|---|--:|--:|--:|--:|")
    for count in (10, 100, 1000, 10_000):
        hosts = [f"10.0.{number // 250}.{number % 250 + 1}" for number in range(count)]
        graph, grown = graph_of(hosts), graph_of([*hosts, "10.1.0.1"])
        changed = set(map(frozenset, graph.edges)) ^ set(map(frozenset, grown.edges))
        living = graph.subgraph(random.Random(1).sample(hosts, count * 9 // 10))
        together = max(map(len, networkx.connected_components(living))) / len(living)
        connected = networkx.is_connected(graph)
        print(
            f"| {count} | {'yes' if connected else 'no'} | {max(dict(graph.degree).values())} "
            f"| {connected and diameter(graph)} | {len(changed)} | {together:.2%} |"
        )
