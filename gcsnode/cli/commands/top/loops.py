"""Finds the loops whose offsets do not add up to zero.

True offsets round a loop cancel, whatever the clocks read. What remains is the sum of the links'
errors, so a link that many such loops share is the likely culprit.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gcsnode.cli.commands.top.replies import Link

_LINKS_TRIED = 64


class Loop(NamedTuple):
    nodes: tuple[str, ...]  # it starts along its link with the largest residual
    sum_ns: float
    tolerance_ns: float  # the sum of its links' deltas


def find_loops(links: Sequence[Link]) -> list[Loop]:
    """The shortest loop through each of the links with the largest residuals, the worst first."""
    neighbours: defaultdict[str, dict[str, Link]] = defaultdict(dict)
    for link in links:
        neighbours[link.first][link.second] = neighbours[link.second][link.first] = link
    loops: dict[frozenset[Link], Loop] = {}
    for link in sorted(links, key=lambda link: -abs(link.residual_ns))[:_LINKS_TRIED]:
        nodes = _shortest_loop(neighbours, link) if link.residual_ns else ()
        steps = [
            (node, neighbours[node][after])
            for node, after in zip(nodes, nodes[1:] + nodes[:1], strict=True)
        ]
        total = sum(step.offset_ns * (1 if step.first == node else -1) for node, step in steps)
        tolerance = sum(step.delta_ns for _, step in steps)
        if abs(total) > tolerance:
            loops.setdefault(frozenset(step for _, step in steps), Loop(nodes, total, tolerance))
    return sorted(loops.values(), key=lambda loop: -abs(loop.sum_ns))


def _shortest_loop(neighbours: Mapping[str, Mapping[str, Link]], link: Link) -> tuple[str, ...]:
    """Empty if the link lies on no loop."""
    towards_first, queue = {link.first: link.first}, [link.first]
    for node in queue:
        for other in neighbours[node]:
            if other not in towards_first and (node, other) != (link.first, link.second):
                towards_first[other] = node
                queue.append(other)
        if link.second in towards_first:
            nodes = [link.first, link.second]
            while (after := towards_first[nodes[-1]]) != link.first:
                nodes.append(after)
            return tuple(nodes) if len(nodes) > 2 else ()
    return ()
