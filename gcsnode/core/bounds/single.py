"""A hard bound on the distance to the origin: the reference's time, or else the root's clock.

The origin knows its own time. Each neighbour learns it to within a round trip, whatever the
asymmetry, and hands that on. docs/error-bounds.md has the argument in full.
"""

from collections.abc import Sequence
from math import ceil

import attrs

from gcsnode.core.bounds.crossing import carry_over
from gcsnode.core.bounds.interval import Interval, LocalClock, interval_at, width_at
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.link.link import Link
from gcsnode.core.link.sample import ReferenceSample
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.messages import Bound
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import OUT_OF_RANGE, PROMISE, Policy, gentle
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

# A reference does not steer, so only our oscillator ends its promise. Temperature moves one by
# about 1 ppm a degree, and ten minutes leave room for ten degrees and for several missed polls.
_REFERENCE_PROMISE = 600 * SECOND
# A new root's interval covers the old origin until the news has crossed the cluster. It travels
# in urgent probes, so this is enough for hundreds of hops, or for a few lost probes.
_HANDOVER = 3 * SECOND
# A reference may state less uncertainty than its samples show, as a serial line does. Normal
# noise passes four standard deviations in one sample of 16,000.
_NOISE_COVER = 4
# The best neighbour and one challenger are asked at each tick, so two links leave nothing to save.
_ASKED_EACH_TICK = 2
# Bounds are compared this far ahead, so that one is replaced everywhere before its promise ends.
_FORESIGHT = SECOND


def choose_origin(policy: Policy, root: int, own: int) -> int | None:
    """Whose time the bound of the instance `own` should refer to."""
    if policy.reference:
        return policy.reference.origin
    # Without the cluster's policy we cannot tell whether the root's time is meant to count.
    return root if root == own or policy.is_shared else None


def reference_epoch(smear: Smear | None) -> int:
    """Taking up a smear that is under way moves the origin's time, as a step would."""
    return 0 if smear is None else 1


@attrs.define(eq=False)
class ErrorBound:
    bound: Bound | None = None
    cluster: Bound | None = None
    utc: Bound | None = None
    upstream: int = 0  # the neighbour whose bound we last took
    _inherited: Bound | None = None  # on the origin before us
    _inherited_at: HardwareTime = LONG_AGO
    _at_last_tick: Bound | None = None  # where the origin's time enters the cluster
    _turn: int = 0

    def error_at(self, now: HardwareTime, time: int) -> int | None:
        if self.bound is None:
            return None
        interval = interval_at(self.bound, now)
        return max(time - interval.earliest, interval.latest - time, 0)

    def has_origin_of(self, other: Bound | None) -> bool:
        """Whether both refer to the same clock in the same epoch, or there is no other."""
        ours = self.bound
        return other is None or (
            ours is not None and ours.origin == other.origin and ours.epoch == other.epoch
        )

    def is_news_since(self, before: Bound | None) -> bool:
        """Whether the bound is the first, or has a new origin. Neighbours must hear of that."""
        return self.bound is not None and (before is None or not self.has_origin_of(before))

    def resume(self, plan: Plan, reading: Reading, origin: int) -> None:
        """Carries on an earlier run's bound, on the reference `origin`, or else on nobody (0)."""
        now, growth = plan.anchor, reading.late_growth
        error = reading.error_at(now)
        self.bound = Bound(
            origin=origin,
            epoch=reference_epoch(reading.history.smear),
            external=origin != 0,
            measured_at=now,
            anchor=now,
            earliest=plan.time - error,
            latest=plan.time + error,
            frequency=plan.frequency,
            tight_until=now,
            origin_drift=growth,
            late_origin_drift=growth,
            growth=growth,
            late_growth=growth,
            distance=reading.distance if origin else None,
        )

    def originate(self, clock: LocalClock, instance: int, restrained: bool) -> None:
        """We are the root, and there is no reference. `restrained` promises gentle steering."""
        now, policy = clock.now, clock.policy
        if self.bound is not None and self.bound.origin != instance:
            self._inherited, self._inherited_at = self.bound, now
        earliest = latest = int(clock.plan.at(now))
        if self._inherited is not None and is_recent(self._inherited_at, now, _HANDOVER):
            # Others still go by the old origin, and their intervals must overlap with ours.
            old = interval_at(self._inherited, now)
            earliest, latest = min(earliest, old.earliest), max(latest, old.latest)
        tight, loose = policy.rates(locked=True), policy.rates(locked=False)
        self.upstream = 0
        self.bound = clock.bound(
            Interval(earliest, latest),
            origin=instance,
            epoch=clock.plan.epoch,
            external=False,
            age=0,
            origin_drift=(gentle(tight) if restrained else tight).fast + tight.drift,
            # Our oscillator, and the largest frequency correction that a sound node is given.
            late_origin_drift=loose.fast + (1 + OUT_OF_RANGE) * loose.drift,
            promise=PROMISE,
        )

    def for_timed_probes(self, now: HardwareTime, restrained: bool) -> Bound | None:
        """Links' samples are a tick old, so where the origin's time enters, that of a tick ago.

        It costs the age of one tick in all, where a newer bound would cost that at every hop.
        """
        bound, before = self.bound, self._at_last_tick
        enters = restrained or (bound is not None and bound.external and not self.upstream)
        self._at_last_tick = bound if enters else None
        if bound is None or before is None or not enters or not self.has_origin_of(before):
            return bound
        still_holds = (
            before.anchor <= now < min(before.tight_until, bound.tight_until)
            and before.growth == bound.growth
            and interval_at(before, now).overlaps(interval_at(bound, now))
        )
        if not still_holds:
            return bound
        # The root's new promise follows on its last without a gap.
        return before._replace(tight_until=bound.tight_until) if restrained else before

    def offer_sample(
        self, clock: LocalClock, origin: int, sample: ReferenceSample, noise: float
    ) -> None:
        """Takes a sample of the reference that the cluster follows."""
        width = max(sample.uncertainty, ceil(_NOISE_COVER * noise))
        time, smear = sample.time, clock.policy.smear
        if smear and not sample.smeared:
            time = smear.apply(time, clock.plan.at(sample.hardware))
        # The smear may have begun since the sample, and may end before the next.
        bend = abs(smear.rate) if smear else 0.0
        # Unless it counts, the cluster may be locked to another frequency than its.
        reference = clock.policy.reference
        bound = attrs.evolve(clock, now=sample.hardware).bound(
            Interval(time - width, time + width),
            origin=origin,
            epoch=reference_epoch(smear),
            external=True,
            age=0,
            origin_drift=clock.policy.drift(locked=True) + bend,
            late_origin_drift=clock.policy.max_drift + bend,
            promise=_REFERENCE_PROMISE if reference and reference.present else 0,
            distance=sample.distance,
        )
        if self._prefers(clock.now, bound):
            self.bound, self.upstream = bound, 0

    def learn(self, clock: LocalClock, origin: int, links: Sequence[Link], routine: bool) -> None:
        """Takes the best of the neighbours' bounds on the origin that we want."""
        now = clock.now
        if routine and len(links) > _ASKED_EACH_TICK and self.bound and self.bound.origin == origin:
            links = self._shortlist(links)
        for link in links:
            theirs = link.probe and link.probe.bound
            if not theirs or theirs.origin != origin or self._is_downstream(now, link, theirs):
                continue
            if (bound := carry_over(clock, link, theirs)) and self._prefers(now, bound):
                self.bound, self.upstream = bound, link.instance

    def _shortlist(self, links: Sequence[Link]) -> list[Link]:
        """The best neighbour rarely changes, so the others take turns to challenge it."""
        self._turn = (self._turn + 1) % len(links)
        best, challenger = self.upstream, links[self._turn]
        return [link for link in links if link.instance == best or link is challenger]

    def _is_downstream(self, now: HardwareTime, link: Link, theirs: Bound) -> bool:
        """A cheap test for a neighbour whose bound is both older and wider than ours."""
        ours = self.bound
        if ours is None or link.estimate is None or ours.origin != theirs.origin:
            return False
        if link.instance == self.upstream:
            return False
        wider = theirs.latest - theirs.earliest >= ours.latest - ours.earliest
        return wider and theirs.measured_at + link.estimate.line.at(now) <= ours.measured_at <= now

    def _prefers(self, now: HardwareTime, new: Bound) -> bool:
        """Of two bounds that agree the narrower is better, and of two that do not the younger."""
        old = self.bound
        if old is None or old.origin != new.origin or old.measured_at > now:
            return True
        if old.epoch == new.epoch and interval_at(old, now).overlaps(interval_at(new, now)):
            return width_at(new, now + _FORESIGHT) < width_at(old, now + _FORESIGHT)
        return new.measured_at > old.measured_at

    def loosen(self, now: HardwareTime) -> None:
        """Our frequency is no longer known to be locked."""
        if self.bound is not None and self.bound.tight_until > now:
            self.bound = self.bound._replace(tight_until=max(now, self.bound.anchor))

    def widen(self, jump: int) -> None:
        """A link has shown a jump, which may be our hardware clock's.

        A probe's delay hides a part of it, but less than it shows, so twice the jump covers it.
        """
        self._inherited = self._at_last_tick = None
        if self.bound is not None:
            doubt = 2 * abs(jump)
            earliest, latest = self.bound.earliest - doubt, self.bound.latest + doubt
            self.bound = self.bound._replace(earliest=earliest, latest=latest)

    def forget(self) -> None:
        self.bound = self._at_last_tick = None
