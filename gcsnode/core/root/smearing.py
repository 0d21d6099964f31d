"""When the cluster begins and ends the spreading of a leap second."""

from collections import Counter
from collections.abc import Sequence

from gcsnode.core.protocol.leap import DAY, Smear, end_of_month, is_leap_time, leap_shown_by
from gcsnode.core.protocol.snapshot import NodeRecord
from gcsnode.core.root.following import is_believed
from gcsnode.core.root.job import Job
from gcsnode.core.root.resets import seniority
from gcsnode.core.root.voting import Vote
from gcsnode.core.units import SECOND, LogicalTime

_CLOCKS_DIFFER = SECOND  # by this much at most, between the root that began it and a member


def under_way(nodes: Sequence[NodeRecord]) -> Smear | None:
    """The one that most members have. Once begun it is finished, whoever is root.

    Hosts that have just rebooted know of none, and a host that was alone may have believed a lie.
    """
    if not any(node.smear for node in nodes):
        return None
    voters = [node for node in nodes if node.joined and node.on_reference] or list(nodes)
    senior = seniority(voters)
    if len(seniors := [node for node in voters if node.tenure >= senior]) > 1:
        voters = seniors
    voters.sort(key=lambda node: -node.tenure)  # a tie goes to the longest-serving
    smears = [_smear_of(node) for node in voters]
    begun = Counter(filter(None, smears))
    if (2 * begun.total(), smears[0] is not None) <= (len(voters), False):
        return None
    return begun.most_common(1)[0][0]


def _smear_of(node: NodeRecord) -> Smear | None:
    smear = node.smear
    if smear is None or not smear.start - _CLOCKS_DIFFER <= node.time < smear.end:
        return None
    return smear if is_leap_time(smear.midnight) else None


def beginning(job: Job, nodes: Sequence[NodeRecord], vote: Vote, middle: int) -> Smear | None:
    """The smear that is due now, if any. `middle` is the clock value of the cluster."""
    reference = vote.followed or job.policy.reference
    if job.settings.leap != "smear" or reference is None:
        return None
    # Clocks that have yet to step to their references can join the smear as if it began at noon.
    free_to_step = vote.position is not None and not any(node.on_reference for node in nodes)
    position = middle if vote.position is None else vote.position
    now = LogicalTime(nodes[0].time + (position if free_to_step else middle))
    if not free_to_step and (leap := leap_shown_by(position - middle, now)):
        believed = is_believed(job, vote, leap, now, [node.on_reference for node in nodes])
        return Smear(leap, now) if believed else None  # it is past already
    announced_at = now if vote.position is not None else job.policy.reference_seen or now
    midnight = end_of_month(announced_at)
    noon = LogicalTime(midnight - DAY // 2)
    if reference.leap and noon <= now < midnight:
        return Smear(reference.leap, noon if free_to_step else now)
    return None
