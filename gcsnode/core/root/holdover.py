"""What the cluster remembers of its references while they are away."""

from collections.abc import Sequence

from gcsnode.core.protocol.leap import is_leap_time
from gcsnode.core.protocol.policy import REMEMBER_REFERENCES, FollowedReference
from gcsnode.core.protocol.snapshot import NodeRecord
from gcsnode.core.root.job import Job
from gcsnode.core.root.voting import Vote


def origin_of_bounds(job: Job, nodes: Sequence[NodeRecord], vote: Vote) -> FollowedReference | None:
    """The reference that counts, or else the lost one for as long as the cluster holds over."""
    before, now = job.policy.reference, nodes[0].time
    if vote.followed is not None:
        if before and is_leap_time(now):
            # The flag goes with the leap, while bounds from before it are still on their way.
            return vote.followed._replace(
                leap=vote.followed.leap or before.leap,
                dissenter=vote.followed.dissenter or before.dissenter,
                leap_in_doubt=vote.followed.leap_in_doubt or before.leap_in_doubt,
            )
        return vote.followed
    expected = (
        _longest_expected(nodes) or 0 <= now - job.policy.reference_seen < REMEMBER_REFERENCES
    )
    if before is None or not expected or vote.void:
        return None
    # Without a bound on its time there is nothing to hold over.
    held = before.origin in {node.origin for node in nodes} - {node.instance for node in nodes}
    return before._replace(present=False) if held else None


def expected_for(nodes: Sequence[NodeRecord], *, followed: bool, partial: bool) -> int:
    """For how much longer the cluster takes itself for one that has a reference configured."""
    longest = _longest_expected(nodes)
    if followed:  # the time gets no better because the node with the reference stays away
        return REMEMBER_REFERENCES if longest and partial else longest
    # A cluster that vouches for its own time does not stop for a newcomer's silent reference.
    expecting = sum(node.reference_expected_for > 0 for node in nodes)
    vouching = sum(
        node.state == "synced" and not (node.reference_expected_for or node.has_references)
        for node in nodes
    )
    return 0 if vouching >= max(1, expecting) else longest


def _longest_expected(nodes: Sequence[NodeRecord]) -> int:
    if any(node.has_references for node in nodes):
        return REMEMBER_REFERENCES
    return min(REMEMBER_REFERENCES, max(node.reference_expected_for for node in nodes))
