"""Shortest paths in a snapshot's graph."""

import heapq
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gcsnode.core.root.least_squares import Edge

Arcs = list[list[tuple[int, float]]]
"""For each node, its neighbours and how far each is."""


class Route(NamedTuple):
    length: float
    source: int


def nearest_sources(
    size: int, edges: Sequence[Edge], lengths: Iterable[float], sources: Iterable[int]
) -> dict[int, Route]:
    """For each node that can be reached, the nearest source and how far it is."""
    return routes_within(arcs_of(size, edges, lengths), sources)


def arcs_of(size: int, edges: Sequence[Edge], lengths: Iterable[float]) -> Arcs:
    arcs: Arcs = [[] for _ in range(size)]
    for (first, second), length in zip(edges, lengths, strict=True):
        arcs[first].append((second, length))
        arcs[second].append((first, length))
    return arcs


def routes_within(arcs: Arcs, sources: Iterable[int], limit: float = math.inf) -> dict[int, Route]:
    """To the nodes that are nearer than `limit` to a source, the nearest first (Dijkstra)."""
    routes: dict[int, Route] = {}
    queue: list[tuple[float, int, int]] = [(0, source, source) for source in sorted(sources)]
    while queue and queue[0][0] < limit:
        distance, node, source = heapq.heappop(queue)
        if node not in routes:
            routes[node] = Route(distance, source)
            for other, length in arcs[node]:
                if other not in routes:
                    heapq.heappush(queue, (distance + length, other, source))
    return routes


def components(size: int, edges: Iterable[Edge]) -> list[int]:
    """For each node, the first of all those that `edges` connect it to."""
    parents = list(range(size))

    def top(node: int) -> int:
        while parents[node] != node:
            parents[node] = parents[parents[node]]
            node = parents[node]
        return node

    for first, second in edges:
        first, second = top(first), top(second)
        parents[max(first, second)] = min(first, second)
    return [top(node) for node in range(size)]
