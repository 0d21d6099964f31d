"""Carries a neighbour's bound across the link to it.

A probe that we received left before it arrived, so the origin's time at its arrival is at least
the neighbour's earliest at its departure. A probe that we sent limits the latest in the same way.
Each end of the interval therefore crosses at the time of its own sample, where the link adds only
its delay, and from then on widens as any bound of ours does. Crossing now instead would pay twice
for the samples' age: once in the neighbour's interval, and once in the link's limits.
"""

from math import ceil, floor

from gcsnode.core.bounds.interval import Interval, LocalClock, interval_at
from gcsnode.core.link.link import Link
from gcsnode.core.protocol.messages import Bound
from gcsnode.core.protocol.plan import Line
from gcsnode.core.units import HardwareTime


def carry_over(clock: LocalClock, link: Link, theirs: Bound) -> Bound | None:
    """Their bound as a function of our hardware time. None while the link is not measured."""
    estimate, now = link.estimate, clock.now
    if estimate is None:
        return None
    begins = HardwareTime(theirs.anchor + estimate.line.at(now))
    if begins > now and clock.policy.is_apart(begins - now, allowance=estimate.delay):
        return None  # a hardware clock has jumped, and the link has yet to show it
    earliest_at, latest_at = _crossing_times(clock, link, begins)
    then = link.hardware_range(earliest_at, clock.plan, clock.policy, clock.locked)
    later = link.hardware_range(latest_at, clock.plan, clock.policy, clock.locked)
    if then is None or later is None:
        return None
    (lowest, _), (_, highest) = then, later
    anchor = max(earliest_at, latest_at)
    their_anchor = highest + anchor - latest_at
    bound = LocalClock(anchor, clock.plan, clock.policy, clock.locked).bound(
        Interval(interval_at(theirs, lowest).earliest, interval_at(theirs, highest).latest),
        origin=theirs.origin,
        epoch=theirs.epoch,
        external=theirs.external,
        age=max(0, their_anchor - theirs.measured_at),
        origin_drift=_origin_drift(clock, estimate.line, theirs),
        late_origin_drift=theirs.late_origin_drift,
        promise=theirs.tight_until - their_anchor,
        distance=theirs.distance,
        lineage=theirs.lineage,
        heir=theirs.heir,
    )
    # The end that crossed first has aged by the time of the anchor.
    growth = bound.growth if bound.tight_until > anchor else bound.late_growth
    early_age, late_age = anchor - earliest_at, anchor - latest_at
    earliest = bound.earliest + early_age + floor(early_age * (bound.frequency - growth))
    latest = bound.latest + late_age + ceil(late_age * (bound.frequency + growth))
    return bound._replace(earliest=earliest, latest=latest) if earliest <= latest else None


def _crossing_times(
    clock: LocalClock, link: Link, begins: HardwareTime
) -> tuple[HardwareTime, HardwareTime]:
    """For the earliest and the latest. Any times give a sound bound, and these a narrow one.

    Their bound is wide before it `begins`.
    """
    now, sampled = clock.now, link.sampled_at
    if not clock.locked or sampled is None:
        return now, now  # unlocked, our bound widens faster than the link's limits do
    received_at, sent_at = sampled
    return min(now, max(begins, received_at)), min(now, max(begins, sent_at))


def _origin_drift(clock: LocalClock, line: Line, theirs: Bound) -> float:
    """Two parts that have just met can each be locked, and to different frequencies."""
    if not clock.locked:
        return theirs.origin_drift
    mismatch = abs(line.matching_frequency(theirs.frequency) - clock.plan.frequency)
    return max(theirs.origin_drift, min(theirs.origin_drift + mismatch, theirs.late_origin_drift))
