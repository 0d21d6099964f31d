"""Which nodes lock. One that cannot does not loosen the rest: it follows, and is not followed."""

import math

from gcsnode.core.protocol.policy import SLOW_TO_SLEW
from gcsnode.core.root.analysis import Analysis
from gcsnode.core.root.decision import Decision
from gcsnode.core.root.job import Job
from gcsnode.core.root.paths import nearest_sources
from gcsnode.core.units import SECOND

_AWAIT_ALL = 15 * SECOND  # the first lock fixes the frequency, which should be the mean of all


def locking_nodes(job: Job, analysis: Analysis, decision: Decision) -> set[int]:
    """Empty if the cluster is unlocked."""
    network, fine = analysis.network, job.settings.steering == "fine"
    locking = analysis.frequencies.steady - _far_nodes(analysis, decision, fine)
    others = [
        network.nodes[node]
        for node in analysis.sound
        if network.nodes[node].joined and node not in locking
    ]
    forming = not job.policy.settled
    if forming and network.awaited:
        return set()
    if not others:
        return locking
    # The paper's rule cannot slow a follower down, and a released node locks whenever others do.
    may_follow = fine and all(node.lock is not None for node in others)
    is_early = forming and network.age < _AWAIT_ALL
    return locking if may_follow and len(locking) > 1 and not is_early else set()


def _far_nodes(analysis: Analysis, decision: Decision, fine: bool) -> set[int]:
    """Those that have so far to slew that they need the wide rates."""
    network, clocks, target = analysis.network, analysis.clocks, analysis.target
    staying = set(analysis.sound) - decision.shifts.keys() - decision.outside
    resting = 4 if fine else 4 * (analysis.health.level + 1)  # deltas that the triggers leave

    def is_far(gap: int, delta: int) -> bool:
        return abs(gap) > SLOW_TO_SLEW + resting * delta

    def distance(node: int) -> int:
        return abs(clocks[node] - target)

    stretched = {
        edge
        for edge, link in zip(network.edges, network.links, strict=True)
        if is_far(clocks[edge[0]] - clocks[edge[1]], link.delta) and staying.issuperset(edge)
    }
    far = {max(edge, key=distance) for edge in stretched}
    if stretched:
        lengths = (math.inf if edge in stretched else 0 for edge in network.edges)
        on_target = [node for node in staying if distance(node) < SLOW_TO_SLEW // 2]
        far |= staying - nearest_sources(len(clocks), network.edges, lengths, on_target).keys()
    near = staying - far
    hosts = [each for each in analysis.vote.anchors if each.node in near]
    if any(is_far(distance(each.node), each.record.delta) for each in hosts):
        return staying
    return far
