"""An interval round the origin's time, and how it widens with age.

It widens at the sum of two rates: how far the origin's can be off the cluster's frequency, and how
far the holder's can. Both are small while frequencies are locked and the origin keeps its promise.
After that they are the worst that `max_drift` allows.
"""

from math import ceil, floor
from typing import NamedTuple

import attrs

from gcsnode.core.protocol.messages import Bound
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.units import LONG_AGO, HardwareTime


class Interval(NamedTuple):
    earliest: int
    latest: int

    def overlaps(self, other: "Interval") -> bool:
        return other.earliest <= self.latest and self.earliest <= min(self.latest, other.latest)


def interval_at(bound: Bound, now: int) -> Interval:
    elapsed, growth = now - bound.anchor, bound.growth
    if elapsed >= 0 and now <= bound.tight_until:
        slack = ceil(growth * elapsed)
    else:  # nothing was promised of the time before the anchor either
        late = now - bound.tight_until if elapsed >= 0 else -elapsed
        slack = ceil(growth * abs(elapsed) + (bound.late_growth - growth) * late)
    slack += 1  # for rounding the advance
    advance = elapsed + floor(elapsed * bound.frequency + 0.5)
    return Interval(bound.earliest + advance - slack, bound.latest + advance + slack)


def width_at(bound: Bound, time: int) -> float:
    """For a time after the anchor."""
    late = max(0, time - bound.tight_until) * (bound.late_growth - bound.growth)
    return bound.latest - bound.earliest + 2 * (abs(time - bound.anchor) * bound.growth + late)


@attrs.define
class LocalClock:
    """This node's clock at one moment, and what it may assume of its rate."""

    now: HardwareTime
    plan: Plan
    policy: Policy
    locked: bool

    def is_near(self, bound: Bound, allowance: int = 0) -> bool:
        """Whether this clock may be within slewing distance of the bound's."""
        time, (earliest, latest) = self.plan.at(self.now), interval_at(bound, self.now)
        gap = max(0, earliest - time, time - latest)
        return earliest <= latest and not self.policy.is_apart(gap, allowance=allowance)

    def bound(
        self,
        interval: Interval,
        *,
        origin: int,
        epoch: int,
        external: bool,
        age: int,
        origin_drift: float,
        late_origin_drift: float,
        promise: int,
        distance: int | None = None,
        lineage: int = 0,
        heir: int = 0,
    ) -> Bound:
        """Anchors the interval now. The origin keeps within `origin_drift` for `promise`."""
        now, frequency = self.now, self.plan.frequency
        growth = origin_drift + self.policy.drift(locked=True)
        # Unlocked, our frequency correction may be wrong by all of its size.
        late_growth = max(growth, late_origin_drift + self.policy.max_drift + abs(frequency))
        return Bound(
            origin=origin,
            epoch=epoch,
            external=external,
            measured_at=HardwareTime(max(now - age, LONG_AGO)),
            anchor=now,
            earliest=interval.earliest,
            latest=interval.latest,
            frequency=frequency,
            tight_until=HardwareTime(now + promise) if self.locked and promise > 0 else now,
            origin_drift=origin_drift,
            late_origin_drift=late_origin_drift,
            growth=growth,
            late_growth=late_growth,
            distance=distance,
            lineage=lineage,
            heir=heir,
        )
