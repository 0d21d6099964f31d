"""The cluster's clock: the root's own, under a name that can outlive the root.

Events can be ordered by any clock that never goes back and lies in every interval that names it.
That name is the *lineage*, and at most one node keeps it at a time. A root that stops or yields
puts the next root into its last bound as the *heir*. That bound spreads like any other, and the
heir carries the lineage on. Any other new root begins its own, as it cannot tell a dead root from
one beyond a partition.

After a hand-over the lineage names an imaginary clock. It runs on from the old root's at the
cluster's frequency, until that root's promises have ended. Then it closes in on the heir's clock,
no faster than the old bounds allow. The heir's interval covers it until the two have met.
"""

from math import floor

import attrs

from gcsnode.core.bounds.interval import Interval, LocalClock, interval_at
from gcsnode.core.protocol.fields import Identity, Span
from gcsnode.core.protocol.identities import identity_of
from gcsnode.core.protocol.messages import Bound
from gcsnode.core.protocol.policy import OUT_OF_RANGE, PROMISE, gentle
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

# A new lineage is better than bounds that stay wide for longer.
_LONGEST_CLOSING = 30 * SECOND


def name_of(bound: Bound) -> int:
    """Of the clock that a bound on a root refers to. A released node passes on no lineage."""
    return bound.lineage or identity_of(f"{bound.origin} {bound.epoch}")


@attrs.define(eq=False)
class Lineage:
    """What a root remembers from one bound on its own clock to the next."""

    _instance: int = attrs.field(metadata={"fixed": True})
    _name: Identity = 0
    _shared_at: HardwareTime = LONG_AGO  # when we last made a bound for a cluster of several,
    _promised_at: HardwareTime = LONG_AGO  # and last promised the narrow rates
    _inherited: Bound | None = None  # on the root before us
    _inherited_at: HardwareTime = LONG_AGO
    _gap: Span = 0  # how far the imaginary clock can still be from ours

    def is_kept(self, held: Bound | None) -> bool:
        """Whether `held` is our own last bound, and we have left it to nobody."""
        return (
            held is not None
            and held.origin == self._instance
            and held.lineage == self._name
            and not held.heir
        )

    def is_established(self, held: Bound | None) -> bool:
        """Whether other nodes go by it too."""
        return held is not None and held.measured_at == self._shared_at and self.is_kept(held)

    def originate(self, clock: LocalClock, held: Bound | None, restrained: bool) -> Bound:
        """The root's next bound, after `held`. `restrained` promises gentle steering."""
        now, policy = clock.now, clock.policy
        if held is None or not self.is_kept(held):
            self._take_over(clock, held)
        elif self._has_broken(clock, held):
            self._begin(now)
        else:
            self._gap = max(0, self._gap - floor(_closing(clock) * (now - held.measured_at)))
        tight = policy.rates(locked=True)
        drift = (gentle(tight) if restrained else tight).fast + tight.drift
        interval = self._cover(clock)
        if self._inherited is not None:
            drift = max(drift, self._inherited.origin_drift)
        if policy.is_shared:
            self._shared_at = now
        if clock.locked:
            self._promised_at = now
        return clock.bound(
            interval,
            origin=self._instance,
            epoch=clock.plan.epoch,
            external=False,
            age=0,
            origin_drift=drift,
            late_origin_drift=_fastest(clock, locked=False) + policy.max_drift,
            promise=PROMISE,
            lineage=self._name,
        )

    def loosen(self, now: HardwareTime) -> None:
        if (old := self._inherited) is not None and old.tight_until > now:
            self._inherited = old._replace(tight_until=max(now, old.anchor))

    def widen(self, doubt: int) -> None:
        if (old := self._inherited) is not None:
            self._inherited = old._replace(earliest=old.earliest - doubt, latest=old.latest + doubt)

    def _begin(self, now: HardwareTime) -> None:
        self._name, self._gap = identity_of(f"{self._instance} at {now}"), 0
        self._promised_at = LONG_AGO
        if self._inherited is not None:
            self._inherited = self._inherited._replace(heir=0)

    def _take_over(self, clock: LocalClock, held: Bound | None) -> None:
        now = clock.now
        self._inherited, self._inherited_at = held, now
        if held is None or not self._is_heir(clock, held):
            self._begin(now)
            return
        self._name, self._gap = held.lineage, 0
        if clock.locked:  # the imaginary clock keeps to the narrow rates, whatever the old root may
            earliest, latest = interval_at(held, now)
            self._inherited = held._replace(
                anchor=now,
                earliest=earliest,
                latest=latest,
                tight_until=HardwareTime(now + 2 * PROMISE),
            )

    def _is_heir(self, clock: LocalClock, held: Bound) -> bool:
        """A bound from before our own last may leave us what we have since passed on."""
        age = clock.now - held.measured_at
        surely_after = held.measured_at - 2 * clock.policy.max_drift * age
        return (
            held.heir == self._instance
            and clock.policy.is_shared
            and held.lineage != 0
            and surely_after > self._shared_at
            and held.late_origin_drift >= _fastest(clock, locked=False) + clock.policy.max_drift
            and _reach(clock, held) < _closing(clock) * _LONGEST_CLOSING
        )

    def _has_broken(self, clock: LocalClock, last: Bound) -> bool:
        """Whether our clock has stepped, or has left the frequency that we promised."""
        retuned = abs(clock.plan.frequency - last.frequency) > clock.policy.drift(locked=True)
        return (
            last.epoch != clock.plan.epoch
            or (retuned and is_recent(self._promised_at, clock.now, PROMISE))
            or last.measured_at > clock.now
            or self._gap > 2 * _closing(clock) * _LONGEST_CLOSING
        )

    def _cover(self, clock: LocalClock) -> Interval:
        """Our own time, and for a while the old root's, by which other nodes still go."""
        now, time, old = clock.now, clock.plan.at(clock.now), self._inherited
        if old is not None:
            carried_on = old.heir == self._instance and old.lineage == self._name
            if is_recent(self._inherited_at, now, PROMISE) and (carried_on or clock.is_near(old)):
                earliest, latest = interval_at(old, now)
                return Interval(min(time, earliest), max(time, latest))
            self._inherited, self._gap = None, _reach(clock, old) if carried_on else 0
        return Interval(time - self._gap, time + self._gap)


def _reach(clock: LocalClock, bound: Bound) -> int:
    """How far the bound's clock can be from ours."""
    time, (earliest, latest) = clock.plan.at(clock.now), interval_at(bound, clock.now)
    return max(0, time - earliest, latest - time)


def _fastest(clock: LocalClock, locked: bool) -> float:
    """A root's steering, its oscillator, and the largest correction that a sound node is given."""
    return clock.policy.rates(locked).fast + (1 + OUT_OF_RANGE) * clock.policy.max_drift


def _closing(clock: LocalClock) -> float:
    """What a root's late rate leaves to the imaginary clock, beyond what ours can use."""
    spare = _fastest(clock, locked=False) - _fastest(clock, clock.locked)
    return max(0.0, spare + clock.policy.max_drift)
