"""A node's three hard bounds: on the reference's time, on the cluster's clock, and on UTC.

Where a time enters the cluster, a node knows it. Each neighbour learns it to within a round trip,
whatever the asymmetry, and hands that on. The *origin* is the reference that the cluster follows,
or else the root's clock. docs/error-bounds.md has the argument in full.
"""

import functools
import operator
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple, Protocol

import attrs

from gcsnode.core.bounds.interval import Interval, LocalClock, interval_at, width_at
from gcsnode.core.bounds.lineage import Lineage
from gcsnode.core.bounds.reading import ErrorCurve, Reading
from gcsnode.core.bounds.relay import FORESIGHT, Relay, same_clock
from gcsnode.core.link.link import Link
from gcsnode.core.link.reference import ReferenceLink
from gcsnode.core.link.sample import ReferenceSample
from gcsnode.core.protocol.identities import identity_of
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.messages import Bound, Probe
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import PROMISE, Policy
from gcsnode.core.units import LONG_AGO, MICROSECOND, MILLISECOND, SECOND, HardwareTime, is_recent

# A reference does not steer, so only our oscillator ends its promise. Temperature moves one by
# about 1 ppm a degree, and ten minutes leave room for ten degrees and for several missed polls.
_REFERENCE_PROMISE = 600 * SECOND
# A reference may state less uncertainty than its samples show, as a serial line does. Normal
# noise passes four standard deviations in one sample of 16,000.
_NOISE_COVER = 4
# A root that was heard this lately lives, and a new one waits for it to name its heir.
_ROOT_LIVES = 1500 * MILLISECOND
# Neighbours that bring no bound on the root's clock for this long are released nodes.
_GIVE_UP_ROOT = 10 * SECOND
# A bound on UTC is sent if it is at most this share of what neighbours have from us, and again
# after this long.
_WORTH_SENDING, _REPEAT_UTC = 0.9, SECOND
# Waiting a tick at each hop adds little to a reference's interval that is wider than this.
_FINE_REFERENCE = 500 * MICROSECOND

_on_origin, _on_utc = operator.attrgetter("bound"), operator.attrgetter("utc_bound")


def _on_root(probe: Probe) -> Bound | None:
    return probe.cluster_bound or probe.bound


def reference_epoch(smear: Smear | None) -> int:
    """Taking up a smear that is under way moves the origin's time, as a step would."""
    return 0 if smear is None else 1


def utc_origin(policy: Policy) -> int:
    """Bounds on UTC all have this origin, so none outlives the vote that let it in. 0 bars them."""
    reference = policy.reference
    if reference is None or reference.doubt != 0 or reference.jump:
        return 0
    return _name_vote(policy.rejected, reference_epoch(policy.smear))


@functools.lru_cache(maxsize=16)
def _name_vote(rejected: tuple[int, ...], epoch: int) -> int:
    return identity_of(f"UTC {epoch} {rejected}")


class RootClock(Protocol):
    """What the bounds ask of the part that keeps the clock, if that is the root's."""

    def may_be_origin(self, has_links: bool) -> bool: ...

    def promise(self, now: HardwareTime) -> bool: ...


class Offered(NamedTuple):
    """For a probe's `bound`, `cluster_bound` and `utc_bound`."""

    origin: Bound | None
    cluster: Bound | None
    utc: Bound | None


@attrs.define(eq=False, init=False)
class Bounds:
    _instance: int = attrs.field(metadata={"fixed": True})
    _reference: Relay
    _cluster: Relay
    _utc: Relay
    _lineage: Lineage
    _root_is_origin: bool  # until there is a bound on a reference
    _utc_sent: Bound | None
    _utc_sent_at: HardwareTime

    def __init__(self, instance: int) -> None:
        self._instance, self._lineage = instance, Lineage(instance)
        self._reference, self._cluster, self._utc = Relay(), Relay(), Relay()
        self._root_is_origin, self._utc_sent, self._utc_sent_at = False, None, LONG_AGO

    @property
    def bound(self) -> Bound | None:
        """On the origin."""
        return self._reference.bound or (self._cluster.bound if self._root_is_origin else None)

    @property
    def cluster(self) -> Bound | None:
        return self._cluster.bound

    @property
    def utc(self) -> Bound | None:
        return self._utc.bound

    @property
    def upstream(self) -> int:
        """The neighbour whose probes ours should follow, so that its bound is passed on fresh."""
        bound = self._reference.bound
        if bound and (bound.latest - bound.earliest < _FINE_REFERENCE or not self._cluster.bound):
            return self._reference.upstream
        return self._cluster.upstream

    def resume(self, plan: Plan, reading: Reading, origin: int) -> None:
        """Carries on an earlier run's bounds. `origin` is its reference, or else 0."""
        epoch, lineages = reference_epoch(reading.history.smear), reading.lineages
        # What an older page does not name must not pass for the same clock on two nodes.
        if origin:
            lineage = lineages.reference if origin == reading.origin.identity else self._instance
            bound = _resumed(plan, reading.error_at(plan.anchor), reading, lineage)
            self._reference.bound = bound._replace(
                origin=origin, epoch=epoch, external=True, distance=reading.distance
            )
        if reading.cluster or not origin:
            # An unverified reference is forgotten, and the bound on it names no cluster's clock.
            named = reading.cluster is not None or reading.source == "internal"
            error, curve = reading.cluster_error_at(plan.anchor), reading.cluster or reading
            lineage = (named and lineages.cluster) or self._instance
            self._cluster.bound = _resumed(plan, error, curve, lineage)
        self._root_is_origin = not origin

    # Measure

    def renew(
        self, clock: LocalClock, root: int, links: Sequence[Link], own: RootClock, routine: bool
    ) -> bool:
        """Returns whether a bound refers to another clock than before, which is news."""
        now, policy, followed = clock.now, clock.policy, clock.policy.reference
        origin, cluster = self.bound, self._cluster.bound
        for relay in (self._reference, self._cluster, self._utc):
            # Our clock has jumped back, and neighbours would take such a bound for fresh.
            if relay.bound and relay.bound.measured_at > now + SECOND:
                relay.forget()
        if not clock.locked:
            for part in (self._reference, self._cluster, self._utc, self._lineage):
                part.loosen(now)
        if root != self._instance:
            self._follow(clock, root, links, routine)
        elif own.may_be_origin(bool(links)):
            self._lead(clock, links, own)
        if followed:
            wanted, vote = followed.origin, utc_origin(policy)
            self._reference.learn(clock, links, _on_origin, lambda b: b.origin == wanted, routine)
            if self._utc.bound and self._utc.bound.origin != vote:
                self._utc.forget()
            self._utc.learn(clock, links, _on_utc, lambda b: b.origin == vote, routine=False)
        elif self._cluster.bound and self._cluster.bound is not cluster:
            self._reference.bound = self._utc.bound = None
            self._root_is_origin = True
        return _differs(self.bound, origin) or _differs(self._cluster.bound, cluster)

    def _follow(self, clock: LocalClock, root: int, links: Sequence[Link], routine: bool) -> None:
        relay, held = self._cluster, self._cluster.bound
        if held and held.epoch == clock.plan.epoch and self._lineage.is_kept(held):
            relay.bound = held._replace(heir=root)
        # Without the cluster's policy we cannot tell whether the root's time is meant to count.
        if not clock.policy.is_shared:
            return
        relay.learn(clock, links, _on_root, lambda b: b.origin == root and not b.heir, routine)
        if (held := relay.bound) and held.origin == root and _is_alive(clock, held):
            return
        relay.learn(clock, links, _on_root, lambda b: (b.heir or b.origin) == root, routine=False)
        stale = relay.bound and not is_recent(relay.bound.measured_at, clock.now, _GIVE_UP_ROOT)
        if stale and links and self._reference.bound:
            relay.forget()

    def _lead(self, clock: LocalClock, links: Sequence[Link], own: RootClock) -> None:
        relay, now = self._cluster, clock.now
        if links and not self._lineage.is_established(relay.bound) and self._awaits(clock, links):
            return
        # A promise would hold the root back from its reference.
        restrained = bool(links) and clock.policy.reference is None and own.promise(now)
        relay.bound, relay.upstream = self._lineage.originate(clock, relay.bound, restrained), 0

    def _awaits(self, clock: LocalClock, links: Sequence[Link]) -> bool:
        """A new root looks for the old one's last bound. Returns whether that is yet to come."""
        relay, me, before = self._cluster, self._instance, self._cluster.bound

        def is_old_root(bound: Bound) -> bool:
            """A stranger that is not locked may be a restarted host that has led only itself."""
            is_known = before is None or before.origin in (0, me, bound.origin)
            is_locked = bound.tight_until > bound.anchor
            return (is_known or is_locked) and bound.origin != me and not bound.external

        relay.learn(clock, links, _on_root, lambda b: b.heir == me and is_old_root(b), False)
        if relay.bound is None or relay.bound.heir != me:
            relay.learn(clock, links, _on_root, is_old_root, routine=False)
        held = relay.bound
        if held is None or not clock.is_near(held):
            relay.bound = before
            return False
        awaited = held.heir != me and held.origin != 0 and not self._lineage.is_kept(held)
        return awaited and _is_alive(clock, held)

    def offer_sample(self, clock: LocalClock, reference: ReferenceLink) -> None:
        """Takes the latest sample of one of this node's references, if the root lets it count."""
        sample, followed = reference.latest(clock.now), clock.policy.reference
        if sample is None or followed is None:
            return
        if reference.identity == followed.origin:
            bound = _from_sample(clock, followed.origin, sample, reference.noise)
            self._reference.offer(clock.now, _in_lineage(bound, self._reference.bound))
            return
        ruling, vote = reference.ruling, utc_origin(clock.policy)
        if not vote or ruling is None or ruling.objection or sample.distance is None:
            return
        if not (sample.smeared and followed.leap and not clock.policy.smear):
            margin = sample.distance
            self._utc.offer(clock.now, _from_sample(clock, vote, sample, reference.noise, margin))

    def widen(self, jump: int) -> None:
        """A link has shown a jump, which may be our hardware clock's.

        A probe's delay hides a part of it, but less than it shows, so twice the jump covers it.
        """
        for part in (self._reference, self._cluster, self._utc, self._lineage):
            part.widen(2 * abs(jump))

    def forget(self) -> None:
        for relay in (self._reference, self._cluster, self._utc):
            relay.forget()
        self._root_is_origin = False

    # Send

    def is_news(self, probe: Probe) -> bool:
        """Whether one of its bounds refers to another clock than ours."""
        return _differs(probe.bound, self.bound) or _differs(probe.cluster_bound, self.cluster)

    def for_news(self) -> Offered:
        return self._offered(self._reference.bound, self._cluster.bound, None)

    def for_timed_probes(self, now: HardwareTime, restrained: bool) -> Offered:
        cluster = self._cluster.for_timed_probes(now, restrained)
        if self._reference.bound is None:
            return self._offered(None, cluster, None)
        return self._offered(self._reference.for_timed_probes(now), cluster, self._utc_to_send(now))

    def note_sent(self, now: HardwareTime, offered: Offered) -> None:
        """All neighbours have been sent these."""
        if offered.utc is not None:
            self._utc_sent, self._utc_sent_at = offered.utc, now

    def _offered(self, origin: Bound | None, cluster: Bound | None, utc: Bound | None) -> Offered:
        if origin is None and self._root_is_origin:
            return Offered(cluster, None, None)
        return Offered(origin, cluster, utc)

    def _utc_to_send(self, now: HardwareTime) -> Bound | None:
        """It widens alike on all nodes, so once a neighbour has it, it needs no fresh copy."""
        utc, origin, then = self._utc.bound, self._reference.bound, now + FORESIGHT
        if utc is None or origin is None:
            return None
        rivals = []
        if origin.distance is not None:
            rivals.append(width_at(origin, then) + 2 * origin.distance)
        sent = self._utc_sent
        if sent and same_clock(sent, utc) and is_recent(self._utc_sent_at, now, _REPEAT_UTC):
            rivals.append(width_at(sent, then))
        is_news = all(width_at(utc, then) <= _WORTH_SENDING * rival for rival in rivals)
        return utc if is_news else None


def _is_alive(clock: LocalClock, on_root: Bound) -> bool:
    return is_recent(on_root.measured_at, clock.now, _ROOT_LIVES)


def _differs(new: Bound | None, old: Bound | None) -> bool:
    return new is not old and new is not None and not same_clock(new, old)


def _from_sample(
    clock: LocalClock, origin: int, sample: ReferenceSample, noise: float, margin: int = 0
) -> Bound:
    width = max(sample.uncertainty, ceil(_NOISE_COVER * noise)) + margin
    time, policy = sample.time, clock.policy
    if policy.smear and not sample.smeared:
        time = policy.smear.apply(time, clock.plan.at(sample.hardware))
    # The smear may have begun since the sample, and may end before the next.
    bend = abs(policy.smear.rate) if policy.smear else 0.0
    return attrs.evolve(clock, now=sample.hardware).bound(
        Interval(time - width, time + width),
        origin=origin,
        epoch=reference_epoch(policy.smear),
        external=True,
        age=0,
        origin_drift=policy.drift(locked=True) + bend,
        late_origin_drift=policy.max_drift + bend,
        # Unless a reference counts, the cluster may be locked to another frequency than its.
        promise=_REFERENCE_PROMISE if policy.reference and policy.reference.present else 0,
        distance=sample.distance,
    )


def _in_lineage(new: Bound, held: Bound | None) -> Bound:
    """A sample outside the bound so far shows that the reference has jumped."""
    if held is None or held.origin != new.origin or held.epoch != new.epoch:
        return new
    if interval_at(held, new.anchor).overlaps(interval_at(new, new.anchor)):
        return new._replace(lineage=held.lineage)
    return new._replace(lineage=identity_of(f"{new.origin} at {new.anchor}"))


def _resumed(plan: Plan, error: int, curve: ErrorCurve | Reading, lineage: int) -> Bound:
    now, growth = plan.anchor, curve.late_growth
    return Bound(
        origin=0,
        epoch=0,
        external=False,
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
        lineage=lineage,
    )


def skew_bound(clock: LocalClock, link: Link) -> int | None:
    """A hard bound on the true skew to a neighbour, which may have steered since it last spoke."""
    limits = link.hardware_range(clock.now, clock.plan, clock.policy, clock.locked)
    if limits is None or link.probe is None:
        return None
    lowest, highest = limits
    theirs, time = link.probe.plan, clock.plan.at(clock.now)
    silence = max(0, highest - theirs.anchor)
    rates = clock.policy.rates(locked=link.probe.status.locked and silence < PROMISE)
    # It may have gone from one end of its steering, and of its frequencies, to the other.
    unknown = (rates.mu + 2 * rates.drift) * silence
    return max(time - theirs.at(lowest), theirs.at(highest) - time) + ceil(unknown)
