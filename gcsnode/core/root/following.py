"""How the cluster gets to its references' time.

A cluster that has never followed a reference steps to it at once. After that a step is the last
resort, since a reference that jumps is more often wrong than the time that it used to give.
"""

import statistics
from collections.abc import Sequence
from typing import Literal, NamedTuple

from gcsnode.core.protocol.leap import leap_shown_by
from gcsnode.core.protocol.policy import SAME_DATE, FollowedReference
from gcsnode.core.protocol.snapshot import NodeRecord
from gcsnode.core.root.job import Job
from gcsnode.core.root.voting import Vote
from gcsnode.core.units import MILLISECOND, SECOND, fit_offset

Response = Literal[
    "keep",  # the references' time is the cluster's, and whoever is far from it steps
    "slew",  # they have moved within their stated error, and all nodes slew after them together
    "wait",  # they have jumped, and not for `step_patience` yet, or not as a majority
    "refuse",  # they have jumped by more than `max_step`
]

_MOST_SLEWED = 128 * MILLISECOND  # where NTP steps too; slewing it takes twelve minutes
_AWAIT_OTHERS = 10 * SECOND  # a server that answers has given its first four samples by then
_FOUNDED_TOGETHER = 5 * SECOND
_TOO_FAR = "which is more than max_step"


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
    position, gap, limit = vote.position, vote.position - middle, job.settings.max_step_ns
    allowance = _allowance(job, vote, abs(gap), threshold)
    followed = vote.followed._replace(allowance=allowance)
    vote = vote._replace(followed=followed)
    members = [(node, clock) for node, clock in zip(nodes, clocks, strict=True) if node.joined]
    keepers = [node for node, clock in members if clock in group]
    if not any(node.on_reference for node in keepers):
        if _is_premature(nodes, vote):
            return Following("keep", Vote(rejected=vote.rejected))
        if limit is not None and (jump := _jump_since_reboot(nodes, clocks, position, limit)):
            return _dispute("refuse", vote, followed, jump, _TOO_FAR)
        return Following("keep", vote)
    if abs(gap) <= threshold // 2:
        return Following("keep", vote)

    now = nodes[0].time + middle
    leap = leap_shown_by(gap, now)
    refused = not leap and limit is not None and abs(gap) > limit
    witnesses = [node for node, clock in members if abs(clock - position) <= threshold // 2]
    if _outnumber(job, witnesses, keepers) or (not refused and _have_parted(witnesses, keepers)):
        return Following("keep", vote)
    if abs(gap) <= threshold + allowance:
        return Following("slew", vote)
    if refused:
        return _dispute("refuse", vote, followed, gap, _TOO_FAR)
    if (followed.doubt or 0) > abs(gap) // 2:
        return _dispute("wait", vote, followed, gap, "and the references have no majority")
    # What a newcomer's reference said before it had our time earns it no patience.
    if is_believed(job, vote, leap, now, [clock in group for clock in clocks]):
        return Following("keep", vote)
    return _dispute("wait", vote, followed, gap, "and that has not lasted step_patience yet")


def is_believed(job: Job, vote: Vote, leap: int, now: int, heeded: Sequence[bool]) -> bool:
    """Whether a jump of the references has lasted, or looks like a `leap` that they announced.

    Its size and date alone prove nothing: a second is what a GPS receiver is most often wrong by.
    Only what the references of the `heeded` nodes have said counts as having lasted.
    """
    followed, before, patience = vote.followed, job.policy.reference, job.settings.step_patience_ns
    if leap and any(each and each.leap == leap for each in (followed, before)):
        return True
    if followed is None:
        return False
    carries_on = before is not None and before.present and before.origin == followed.origin
    if not carries_on and 0 <= now - job.policy.reference_seen < patience - job.policy.period:
        return False  # however long they have said so, others have outvoted them until lately
    accepted = vote.accepted
    lasted = [each.record.steady_for for each in accepted if heeded[each.node]]
    own = [each.record.steady_for for each in accepted if each.name == followed.label]
    return min(statistics.median_low(lasted or [0]), *own) >= patience


def _dispute(
    response: Response, vote: Vote, followed: FollowedReference, jump: int, why: str
) -> Following:
    disputed = followed._replace(present=False, jump=fit_offset(jump), refused=response == "refuse")
    objection = f"it has jumped by {jump / SECOND:+.6g} s, {why}"
    return Following(response, vote.overruled(objection, disputed))


def _is_premature(nodes: Sequence[NodeRecord], vote: Vote) -> bool:
    """The first time that is followed is hard to leave, so the quickest host must not set it."""
    coming = sum(node.waiting and node.has_references for node in nodes)
    if coming <= sum(bool(node.references) and not node.waiting for node in nodes):
        return False
    return max(each.record.steady_for for each in vote.accepted) < _AWAIT_OTHERS


def _jump_since_reboot(
    nodes: Sequence[NodeRecord], clocks: Sequence[int], position: int, limit: int
) -> int:
    """How far the references are from the time that the hosts recall, if half say too far."""
    jumps = [
        position - (clock + node.recalled - node.time)
        for node, clock in zip(nodes, clocks, strict=True)
        if node.recalled is not None
    ]
    beyond = [jump for jump in jumps if abs(jump) > limit + SAME_DATE]
    is_refused = 2 * len(beyond) >= len(nodes) and 2 * len(beyond) > len(jumps)
    return statistics.median_low(beyond) if is_refused else 0


def _outnumber(job: Job, witnesses: Sequence[NodeRecord], keepers: Sequence[NodeRecord]) -> bool:
    """If most members have long had the references' time, it is the older few who step."""
    patience = job.settings.step_patience_ns
    return sum(node.on_reference and node.tenure >= patience for node in witnesses) > len(keepers)


def _have_parted(witnesses: Sequence[NodeRecord], keepers: Sequence[NodeRecord]) -> bool:
    """Whether a part of this very cluster has stayed with the references, and we have drifted.

    The two sides of a partition have the same tenure. A stranger or a rebooted host has another.
    """
    tenure = max(node.tenure for node in keepers)
    margin = _FOUNDED_TOGETHER + tenure // 10
    return any(node.on_reference and abs(node.tenure - tenure) <= margin for node in witnesses)


def _allowance(job: Job, vote: Vote, gap: int, threshold: int) -> int:
    """Two honest servers can differ by the errors that they state, and so by twice the larger."""
    if job.settings.steering != "fine":
        return 0  # the paper's rule has no slew
    allowance = 2 * max(each.record.uncertainty + each.record.distance for each in vote.anchors)
    # The one that we are leaving may have stated more, which counts only while we slew by it.
    before = min(job.policy.reference.allowance, _MOST_SLEWED) if job.policy.reference else 0
    if threshold // 2 < gap <= threshold + before:
        allowance = max(allowance, before)
    return min(allowance, _MOST_SLEWED)
