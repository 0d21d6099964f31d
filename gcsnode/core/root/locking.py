"""Which nodes lock. One that cannot does not loosen the rest: it follows, and is not followed."""

from gcsnode.core.protocol.policy import SLOW_TO_SLEW
from gcsnode.core.root.analysis import Analysis
from gcsnode.core.root.decision import Decision
from gcsnode.core.root.job import Job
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
    """Those that need the wide rates, as some link or reference has far to go.

    All who are off the target then need them, or a site would stretch while it slews.
    """
    network, clocks, target = analysis.network, analysis.clocks, analysis.target
    staying = set(analysis.sound) - decision.shifts.keys() - decision.outside
    resting = 4 if fine else 4 * (analysis.health.level + 1)  # deltas that the triggers leave
    gaps = [
        (clocks[first] - clocks[second], link.delta)
        for (first, second), link in zip(network.edges, network.links, strict=True)
        if first in staying and second in staying
    ]
    anchors = [each for each in analysis.vote.anchors if each.node in staying]
    gaps += [(clocks[each.node] - target, each.record.delta) for each in anchors]
    if all(abs(gap) <= SLOW_TO_SLEW + resting * delta for gap, delta in gaps):
        return set()
    return {node for node in staying if abs(clocks[node] - target) > SLOW_TO_SLEW // 2}
