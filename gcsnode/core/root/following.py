"""How the cluster gets to its references' time.

A cluster that has never followed a reference steps to it at once. After that a step is the last
resort, since a reference that jumps is more often wrong than the time that it used to give.
"""

import statistics
from collections.abc import Sequence
from typing import Literal, NamedTuple

from gcsnode.core.protocol.leap import leap_shown_by
from gcsnode.core.protocol.snapshot import NodeRecord
from gcsnode.core.root.job import Job
from gcsnode.core.root.resets import seniority
from gcsnode.core.root.voting import Vote
from gcsnode.core.units import MILLISECOND, SECOND, fit_offset

Response = Literal[
    "keep",  # the references' time is the cluster's, and whoever is far from it steps
    "slew",  # they have moved within their stated error, and all nodes slew after them together
    "wait",  # they have jumped, and not for `step_patience` yet
    "refuse",  # they have jumped by more than `max_step`
]

_MOST_SLEWED = 128 * MILLISECOND  # where NTP steps too; slewing it takes twelve minutes


class Following(NamedTuple):
    response: Response
    vote: Vote  # in which no reference counts while the cluster waits or refuses


def follow(
    job: Job,
    nodes: Sequence[NodeRecord],
    clocks: Sequence[int],
    vote: Vote,
    *,
    group: range,
    middle: int,
    threshold: int,
) -> Following:
    """`group` holds the clocks whose time the cluster would keep without references."""
    if vote.position is None or vote.followed is None:
        return Following("keep", vote)
    settings, gap = job.settings, vote.position - middle
    allowance = _allowance(job, vote, slewing=abs(gap) > threshold // 2)
    followed = vote.followed._replace(allowance=allowance)
    vote = vote._replace(followed=followed)
    members = [(node, clock) for node, clock in zip(nodes, clocks, strict=True) if node.joined]
    keepers = [node for node, clock in members if clock in group]
    # Long-standing members on the references' time show that it is the others who have drifted.
    senior = seniority(keepers)
    witnessed = any(
        node.tenure >= senior and abs(clock - middle - gap) <= threshold // 2
        for node, clock in members
    )
    if witnessed or not any(node.on_reference for node in keepers):
        return Following("keep", vote)
    if abs(gap) <= threshold + allowance:
        return Following("slew", vote)

    leap, limit = leap_shown_by(gap, nodes[0].time + middle), settings.max_step_ns
    refused = not leap and limit is not None and abs(gap) > limit
    if not refused and is_believed(job, vote, leap):
        return Following("keep", vote)
    why = "which is more than max_step" if refused else "and that has not lasted step_patience yet"
    disputed = followed._replace(present=False, jump=fit_offset(gap), refused=refused)
    vote = vote.overruled(f"it has jumped by {gap / SECOND:+.6g} s, {why}", disputed)
    return Following("refuse" if refused else "wait", vote)


def is_believed(job: Job, vote: Vote, leap: int) -> bool:
    """Whether a jump of the references has lasted, or looks like a `leap` that they announced.

    Its size and date alone prove nothing: a second is what a GPS receiver is most often wrong by.
    """
    if leap and any(each and each.leap == leap for each in (vote.followed, job.policy.reference)):
        return True
    lasted = statistics.median_low(each.record.steady_for for each in vote.accepted)
    return lasted >= job.settings.step_patience_ns


def _allowance(job: Job, vote: Vote, slewing: bool) -> int:
    """Two honest servers can differ by the errors that they state, and so by twice the larger."""
    if job.settings.steering != "fine":
        return 0  # the paper's rule has no slew
    allowance = 2 * max(each.record.uncertainty + each.record.distance for each in vote.accepted)
    if slewing and job.policy.reference:  # the one that we are leaving may have stated more
        allowance = max(allowance, job.policy.reference.allowance)
    return min(allowance, _MOST_SLEWED)
