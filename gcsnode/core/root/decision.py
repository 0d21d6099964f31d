"""The rule for resets: who steps, and by how much."""

from collections.abc import Collection
from typing import NamedTuple

from gcsnode.core.protocol.policy import RESTING_DELTAS, STARTED_TOGETHER
from gcsnode.core.root.analysis import Analysis
from gcsnode.core.root.paths import Route, nearest_sources
from gcsnode.core.root.resets import has_claim
from gcsnode.core.units import fit_offset

_TEXTS = {
    "keep": "healthy",
    "slew": "slewing to the references",
    "wait": "the references have jumped; waiting whether that lasts",
    "refuse": "the references have jumped by more than max_step; not following",
}


class Decision(NamedTuple):
    text: str
    shifts: dict[int, int]  # for the nodes that step
    join: bool  # starting nodes join
    outside: frozenset[int] = frozenset()  # the members that are too far off to slew

    @property
    def pending(self) -> frozenset[int]:
        """The members that stay outside until another snapshot confirms it."""
        return self.outside.difference(self.shifts)


def decide_steps(analysis: Analysis, outside_before: Collection[int]) -> Decision:
    """`outside_before` has the instances that the last snapshot found too far off."""
    network = analysis.network
    nodes, awaited = network.nodes, network.awaited
    merging = not network.complete and network.age < STARTED_TOGETHER
    if not any(map(has_claim, nodes)) and (merging or not all(node.joined for node in awaited)):
        return Decision("waiting for more nodes", {}, False)
    outside = _outside(analysis) if _is_too_far_apart(analysis) else frozenset()
    moving = [index for index, node in enumerate(nodes) if not node.joined]
    text = "admitting new nodes" if moving else _TEXTS[analysis.response]
    if outside:
        # A reference that is still starting may yet change the vote.
        confirmed = set() if any(node.has_references for node in awaited) else set(outside_before)
        stepping = [
            node
            for node in outside
            # By the next snapshot a lone host would be a member, and the longest-serving one.
            if nodes[node].instance in confirmed
            or not (nodes[node].clustered or nodes[node].on_reference)
        ]
        text = "reset" if len(stepping) == len(outside) else "too far apart; checking again"
        moving += stepping
    return Decision(text, _shifts(analysis, moving, outside), True, outside)


def _is_too_far_apart(analysis: Analysis) -> bool:
    health = analysis.health
    return (
        health.potential > health.threshold
        or any(link.apart for link in analysis.network.links)
        or any(
            abs(analysis.clocks[each.node] - analysis.target) > health.threshold
            for each in analysis.vote.anchors
            if analysis.response == "keep"
        )
    )


def _outside(analysis: Analysis) -> frozenset[int]:
    """The members that are further from the group than the links on the way can explain."""
    clocks, group = analysis.clocks, analysis.group
    members = [index for index, node in enumerate(analysis.network.nodes) if node.joined]
    routes = _by_round_trip(analysis, [node for node in members if clocks[node] in group])
    return frozenset(
        node
        for node in members
        if node not in routes
        or max(group.start - clocks[node], clocks[node] - group[-1]) > routes[node].length
    )


def _shifts(analysis: Analysis, moving: list[int], outside: frozenset[int]) -> dict[int, int]:
    """Each takes the time of the nearest member that stays, whose site may be in mid-slew."""
    if not moving:
        return {}
    nodes, clocks = analysis.network.nodes, analysis.clocks
    staying = [node for node in analysis.sound if nodes[node].joined and node not in outside]
    routes = _by_round_trip(analysis, staying)
    times = {node: clocks[route.source] for node, route in routes.items()}
    return {node: fit_offset(times.get(node, analysis.target) - clocks[node]) for node in moving}


def _by_round_trip(analysis: Analysis, sources: list[int]) -> dict[int, Route]:
    network = analysis.network
    lengths = (link.round_trip + RESTING_DELTAS * link.delta for link in network.links)
    return nearest_sources(len(network.nodes), network.edges, lengths, sources)
