"""The one rule for what a node claims of its time. Every state that users see follows from it.

A node vouches for its time if its error bound refers to the best that the cluster is meant to have,
and its clock is where that bound says. The best is a reference if any node has one configured.
"""

from gcsnode.core.bounds.error_bound import Bounds, reference_epoch, utc_origin
from gcsnode.core.bounds.interval import Interval, LocalClock, interval_at
from gcsnode.core.bounds.lineage import name_of
from gcsnode.core.bounds.reading import Condition, ErrorCurve, History, Lineages, Origin, Reading
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.fields import TIME_LIMIT
from gcsnode.core.protocol.leap import BEFORE_LEAP, DAY, end_of_month
from gcsnode.core.protocol.messages import Bound
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import FollowedReference, Policy
from gcsnode.core.units import SECOND

_ABSURD_RATES = 4  # each of the four is below 1 unless it is corrupt, and NaN fails the test too
_UNNAMED_ORIGIN = 1  # the first release's clock page does not name the reference
_SURELY_AFTER_LEAP = 2 * SECOND  # the leap second itself, and one for a clock that has not stepped


def read(
    clock: LocalClock,
    bounds: Bounds,
    history: History,
    *,
    joined: bool,
    out_of_touch: bool,
    has_references: bool,
) -> Reading:
    now, plan, policy, bound = clock.now, clock.plan, clock.policy, bounds.bound
    time = plan.at(now)
    if bound is None:
        plan = schema.check(Plan, plan)
        return Reading("starting", "internal", plan, now, 0, 0.0, now, 0.0, history=history)
    error, growth, tight_until, late_growth = _curve(clock, bound, time)

    condition: Condition = "isolated" if out_of_touch else "synced"
    reference = policy.reference if bound.external else None
    slack = reference.allowance + reference.spread if reference else 0
    if not joined:
        condition = "starting"
    elif not bound.external:
        if has_references or history.expects_reference or policy.expects_reference:
            condition = "unverified"
    elif (reference and reference.jump) or (
        policy.is_apart(error) and not clock.is_near(bound, slack)
    ):
        had_it = history.on_reference or (reference and reference.refused)
        condition = "disputed" if had_it else "unverified"
    elif reference and not reference.present:
        condition = "coasting"

    leap, distance, cluster, utc = 0, bound.distance, None, None
    if bound.external:
        on_root = bounds.cluster
        lineages = Lineages(name_of(on_root) if on_root else 0, bound.lineage)
        cluster = on_root and _curve(clock, on_root, time)
        leap, doubt = _leap(clock, bound, time)
        error += doubt
        if distance is not None:
            distance += _coming_gap(policy, time) + ((reference and reference.doubt) or 0)
        utc = bounds.utc and _nearer_to_utc(clock, bounds.utc, bound, time)
    else:
        lineages = Lineages(name_of(bound))
    if policy.smear and bound.external and bound.epoch != reference_epoch(policy.smear):
        error += abs(policy.smear.ahead_of_utc(time))  # the bound is still on plain UTC
    return Reading(
        state=condition if condition in ("starting", "synced") else "holdover",
        source="reference" if bound.external else "internal",
        plan=plan,
        at=now,
        error=min(TIME_LIMIT, error),
        growth=growth,
        tight_until=tight_until,
        late_growth=late_growth,
        condition=condition,
        origin=Origin(bound.origin, bound.epoch),
        distance=distance,
        stratum=reference.stratum if reference else 0,
        leap=leap,
        smear=policy.smear.ahead_of_utc(time) if policy.smear else 0,
        history=history,
        lineages=lineages,
        cluster=cluster,
        utc=utc,
    )


def _curve(clock: LocalClock, bound: Bound, time: int, margin: int = 0) -> ErrorCurve:
    """How far the clock, which reads `time`, can be from the one that `bound` holds."""
    now, plan = clock.now, clock.plan
    earliest, latest = interval_at(bound, now)
    # The interval moves at the bound's frequency, and the clock away from it at this rate.
    own = abs(plan.steer) + abs(plan.frequency - bound.frequency)
    if not own + abs(plan.frequency) + abs(bound.growth) + abs(bound.late_growth) < _ABSURD_RATES:
        raise ValueError("a rate is out of range")
    return ErrorCurve(
        min(TIME_LIMIT, max(time - earliest, latest - time, 0) + margin),
        bound.growth + own,
        max(now, bound.tight_until),
        max(bound.growth, bound.late_growth) + own,
    )


def _nearer_to_utc(clock: LocalClock, utc: Bound, origin: Bound, time: int) -> ErrorCurve | None:
    """The bound from the nearest reference, if that is to be used in place of the origin's.

    It is if it is narrower. If the two contradict each other, it is if it is wider.
    """
    policy = clock.policy
    if utc.origin != utc_origin(policy):
        return None
    smeared = abs(policy.smear.ahead_of_utc(time)) if policy.smear else 0
    margin = _leap(clock, utc, time)[1] + _coming_gap(policy, time) + smeared
    if origin.distance is not None:
        earliest, latest = interval_at(origin, clock.now)
        far = Interval(earliest - origin.distance, latest + origin.distance)
        near = interval_at(utc, clock.now)
        far_reach, near_reach = (max(time - ends[0], ends[1] - time) for ends in (far, near))
        if (near_reach < far_reach) != near.overlaps(far):
            return None
    return _curve(clock, utc, time, margin)


def _coming_gap(policy: Policy, time: int) -> int:
    return policy.smear.coming_gap(time) if policy.smear else 0


def _leap(clock: LocalClock, bound: Bound, time: int) -> tuple[int, int]:
    """The leap to announce, and what to add to a bound that a reference gave.

    From the end of that month on, the reference may have stepped without our knowing.
    """
    policy, reference = clock.policy, clock.policy.reference
    if policy.smear or not reference:
        return 0, 0
    # A released root does not say whether the dissenter is outvoted.
    in_doubt = reference.dissenter if reference.doubt is None else reference.leap_in_doubt
    if not (reference.leap or in_doubt):
        return 0, 0
    measured = time - (clock.now - bound.measured_at)
    midnight = end_of_month(measured - _SURELY_AFTER_LEAP)
    doubt = SECOND if time >= midnight - BEFORE_LEAP else 0
    # On the first day of a month, a flag is left over from the month before.
    coming = time < midnight and end_of_month(time - DAY) == midnight
    return reference.leap if coming and not policy.smears else 0, doubt


def resumed_reference(reading: Reading) -> FollowedReference | None:
    """What an earlier run's last reading says of the reference, until a root says more."""
    if reading.source != "reference" or reading.condition == "unverified":
        return None
    return FollowedReference(
        origin=reading.origin.identity or _UNNAMED_ORIGIN,
        label="of the last run",
        present=reading.condition == "synced",
        leap=reading.leap,
        stratum=reading.stratum,
        distance=reading.distance or 0,
        jump=reading.error if reading.condition == "disputed" else 0,
    )
