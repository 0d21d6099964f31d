"""One neighbour: its session, what it last said, and the estimate that we share with it."""

from collections.abc import Hashable
from typing import Literal

import attrs

from gcsnode.core.history import MEMORY, RESTLESS, RecentEvents
from gcsnode.core.link.abridging import Abridger
from gcsnode.core.link.channel import Channel
from gcsnode.core.link.differences import Differences
from gcsnode.core.link.leader import Leader
from gcsnode.core.link.limits import OffsetLimits, is_stray, jump_shown_by
from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.link.session import Session
from gcsnode.core.link.stamps import Stamps
from gcsnode.core.protocol.messages import ClockStatus, LinkEstimate, Pace, Probe
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import OUT_OF_RANGE, Policy
from gcsnode.core.protocol.snapshot import LinkRecord, Trouble
from gcsnode.core.settings import LinkSettings
from gcsnode.core.units import LONG_AGO, MICROSECOND, MILLISECOND, SECOND, HardwareTime, is_recent

# It is never stored, so no corruption can leave it wrong: `Link.state` works it out when asked.
LinkState = Literal[
    "down",  # nothing arrives
    "half-open",  # the peer's hellos arrive, but it does not hear us
    "measuring",  # probes arrive, and there is no estimate yet
    "unstable",  # a clock has just jumped, or the link is on probation for going down too often
    "apart",  # the clocks are too far apart to slew, and wait for a reset
    "standby",  # measured, but one end has not joined or is suspect
    "up",  # it counts in the triggers
]

_UNKNOWN_STATUS = ClockStatus(joined=False, size=0, suspect=False, locked=False, informed=False)
_SILENT_INTERVALS = 12
_SHORTEST_TIMEOUT = 1500 * MILLISECOND
_LONGEST_PROBATION = 16 * SECOND
_DELAY_PER_COST = 5 * MILLISECOND
_STRAYS = 3  # probes in a row; fewer are a busy host
_CALM_AFTER = 5 * SECOND
_STEADY_DELTA = 16 * MICROSECOND  # a link with a larger one is noisy, and needs all its samples


@attrs.define(eq=False)
class Link:
    instance: int = attrs.field(metadata={"fixed": True})
    name: str = attrs.field(metadata={"fixed": True})
    address: Hashable  # where it was last heard
    session: Session
    heard_at: HardwareTime  # anything authentic, fresh or not
    leader: Leader | None = None  # the end with the lower instance leads
    timeout: int = _SHORTEST_TIMEOUT
    settings: LinkSettings = attrs.field(default=LinkSettings(), metadata={"fixed": True})
    wanted: bool = False  # our configuration names it
    nonce: int = 0
    replies: int = 0  # to hellos, since the last tick
    greeted_at: HardwareTime = LONG_AGO
    turned_away_at: HardwareTime = LONG_AGO  # first, since the session was last live
    probe: Probe | None = None  # the latest, or None while the link is down
    probed_at: HardwareTime = LONG_AGO
    up_since: HardwareTime = LONG_AGO
    next_probe_at: HardwareTime = LONG_AGO  # as the peer has announced it
    peer_is_calm: bool = False
    estimate: LinkEstimate | None = None  # from our side
    jumped_at: HardwareTime = LONG_AGO
    left_at: HardwareTime | None = None  # when the peer said goodbye
    restarts: RecentEvents = attrs.Factory(RecentEvents)  # of the peer, kept from run to run
    stirred_at: HardwareTime = LONG_AGO  # when it last needed all its probes
    due_at: HardwareTime = LONG_AGO  # our next timed probe, as we have announced it
    stamps: Stamps = attrs.Factory(Stamps)
    channel: Channel = attrs.Factory(Channel)
    differences: Differences = attrs.Factory(Differences)
    abridger: Abridger = attrs.Factory(Abridger)
    _strays: dict[bool, int] = attrs.Factory(dict)  # in a row, in each direction
    _limits: OffsetLimits = attrs.Factory(OffsetLimits)
    _flaps: RecentEvents = attrs.Factory(RecentEvents)
    _offered: LinkEstimate | None = None  # as the leader sent them

    @property
    def measured(self) -> bool:
        return self.probe is not None and self.estimate is not None

    @property
    def is_live(self) -> bool:
        """Whether probes are worth sending."""
        return self.session.live and not self.has_left

    @property
    def peer_status(self) -> ClockStatus:
        return self.probe.status if self.probe else _UNKNOWN_STATUS

    @property
    def sampled_at(self) -> tuple[HardwareTime, HardwareTime] | None:
        """When we received, and when we sent, the probes that limit the offset."""
        upper, lower = self._limits.upper, self._limits.lower
        return (upper.time, lower.time) if upper and lower else None

    @property
    def _is_straying(self) -> bool:
        return max(self._strays.values(), default=0) >= _STRAYS

    @property
    def queueing(self) -> int:
        """What the round trip has gained over the estimate's, while every probe is a stray."""
        if self.estimate is None or not self._is_straying:
            return 0
        round_trip = self._limits.round_trip(self.estimate.line.slope) or 0
        gain = round_trip - 2 * self.estimate.delay
        return gain if gain > self.estimate.delay + self.estimate.delta else 0

    def is_steady(self, now: HardwareTime, interval: int) -> bool:
        """Whether fewer probes would do. Cards' stamps are too fine to spare any."""
        estimate = self.estimate
        return (
            estimate is not None
            and estimate.admitted
            and estimate.delta <= _STEADY_DELTA
            and self.is_punctual(now, interval)
            and not self._is_straying
            and not self.stamps.from_cards
        )

    def is_calm(self, now: HardwareTime) -> bool:
        return not is_recent(self.stirred_at, now, _CALM_AFTER)

    def is_punctual(self, now: HardwareTime, interval: int) -> bool:
        """Whether the probe that the peer has announced is yet to come, or hardly late."""
        return -self.timeout < now - self.next_probe_at < interval

    def is_overdue(self, now: HardwareTime) -> bool:
        """Whether it has missed a probe, at whatever pace it has."""
        interval = self.probe.interval if self.probe else 0
        return not self.is_punctual(now, interval) and now - self.probed_at > 2 * interval

    def note_pace(self, arrived_at: HardwareTime, pace: Pace) -> None:
        self.next_probe_at = HardwareTime(arrived_at + pace.pause * MILLISECOND)
        self.peer_is_calm = pace.calm

    def handle_probe(self, now: HardwareTime, probe: Probe, newest: bool, drift: float) -> int:
        """Returns by how much our hardware clock has jumped against the peer's, if it has."""
        jump, estimate = 0, self.estimate
        slope = estimate.line.slope if estimate else 0.0
        kinds, samples = self.stamps.kinds, self.stamps.match(probe)
        if self.leader and self.stamps.kinds != kinds:
            self.leader.estimator.restart()  # other stamps show another delay and offset
        if estimate and samples:
            samples, jump = self._limits.sift(samples, estimate, drift)
        if jump:
            self.restart(now)
        for sample in samples:
            if estimate:
                before = max(0, self._strays.get(sample.upper, 0))
                self._strays[sample.upper] = before + 1 if is_stray(sample, estimate) else 0
            self._limits.add(sample, slope)
            if self.leader:
                self.leader.estimator.add(sample)
        if newest:
            if self.probe is None:
                self.up_since = now
            self.probe, self.probed_at = probe, now
            if self.leader is None and (probe.estimate != self._offered or self.estimate is None):
                self._follow(probe.estimate, drift)
        return jump

    def update_estimate(
        self,
        now: HardwareTime,
        plan: Plan,
        policy: Policy,
        *,
        locked: bool,
        joined: bool,
        default_delta: int | None,
    ) -> None:
        """At the leader. The other end takes the estimate from the leader's probes."""
        if self.leader and self.probe:
            self.estimate = self.leader.next_estimate(
                now,
                self.estimate,
                plan,
                self.probe,
                self.settings,
                default_delta=default_delta,
                eligible=joined and self.probe.status.joined and not self.on_probation(now),
                locked=locked and self.probe.status.locked,
                policy=policy,
            )

    def record(self, now: HardwareTime) -> LinkRecord | None:
        """For the root, from the leader."""
        if self.leader is None or self.estimate is None:
            return None
        return self.leader.record(now, self.instance, self.estimate, fresh_for=2 * self.timeout)

    def restart(self, now: HardwareTime) -> None:
        """Forgets every measurement, after one of the two hardware clocks has jumped."""
        self.estimate, self.jumped_at, self._limits = None, now, OffsetLimits()
        self.stamps.forget()
        if self.leader:
            self.leader.note_jump(now)

    def _follow(self, offered: LinkEstimate | None, drift: float) -> None:
        self._offered = offered
        if offered is None:
            # The old line stays until our own samples refute it: that tells us who jumped.
            self.estimate = self.estimate and self.estimate._replace(admitted=False)
            return
        estimate, samples = offered.reversed(), (self._limits.lower, self._limits.upper)
        fits = all(
            s and not jump_shown_by(s, estimate.line, estimate.delay, drift) for s in samples
        )
        self.estimate = estimate if fits else None

    def expire(self, now: HardwareTime, interval: int) -> None:
        """A peer that probes slowly gets more time."""
        if self.probe and self.probe.interval > interval:
            interval = self.probe.interval
        timeout = _SILENT_INTERVALS * interval
        self.timeout = timeout if timeout > _SHORTEST_TIMEOUT else _SHORTEST_TIMEOUT
        if self.probe is not None and not is_recent(self.probed_at, now, self.timeout):
            self.end()
            self._flaps.add(now)

    def end(self) -> None:
        self.probe, self.channel = None, Channel()
        self.estimate = self.estimate and self.estimate._replace(admitted=False)

    @property
    def has_left(self) -> bool:
        """Whether its goodbye is about the last that we heard of it."""
        if self.probe is not None or self.left_at is None:
            return False
        return is_recent(self.left_at, self.session.accepted_at, SECOND)

    def trouble(self, now: HardwareTime) -> Trouble | None:
        """What the root should hear about the peer."""
        if self.restarts.count(now) >= RESTLESS:
            return Trouble.RESTARTING
        if self.has_left and is_recent(self.session.accepted_at, now, MEMORY):
            return Trouble.LEFT
        return Trouble.SMALL_MTU if self.channel.has_small_mtu else None

    def on_probation(self, now: HardwareTime) -> bool:
        """A link or a peer that keeps failing must stay up for longer each time to be used."""
        if not is_recent(self.up_since, now, _LONGEST_PROBATION):
            return False
        flaps = max(self._flaps.count(now), self.restarts.count(now) - 1)
        return flaps > 1 and is_recent(self.up_since, now, SECOND << flaps)

    def cost(self) -> int:
        """Its weight in the tree: the paper's delay bound, in coarse steps that rarely change."""
        delay = self.estimate.delay if self.estimate else 0
        return 1 + (delay if delay < SECOND else SECOND) // _DELAY_PER_COST

    def neighbour(self, now: HardwareTime, plan: Plan, time: int) -> Neighbour | None:
        """The peer's clock against ours, which reads `time`."""
        probe, estimate = self.probe, self.estimate
        if probe is None or estimate is None:
            return None
        theirs, line = probe.plan, estimate.line
        their_now = now - line.at(now)
        if abs(their_now - theirs.anchor) > 2 * (self.timeout + estimate.delay):
            return None  # plans are renewed at each tick, so a hardware clock has jumped
        offset, lease = estimate.offset(time, theirs.at(their_now)), theirs.until - their_now
        drift = line.matching_frequency(theirs.frequency) - plan.frequency
        if lease > 0:
            return Neighbour(offset, estimate.delta, drift, theirs.steer, lease)
        return Neighbour(offset, estimate.delta, drift, steer=0.0, lease=0)

    def counts(self, neighbour: Neighbour, plan: Plan, policy: Policy, suspect: bool) -> bool:
        """Whether the triggers may use the link. A suspect follows, and is never followed."""
        probe, estimate = self.probe, self.estimate
        if probe is None or estimate is None or not probe.status.joined:
            return False
        return (
            estimate.admits(plan, probe.plan)
            and not self._is_apart(neighbour, policy)
            and (
                suspect
                or (
                    not probe.status.suspect
                    and abs(neighbour.drift) <= OUT_OF_RANGE * policy.max_drift
                )
            )
        )

    def _is_apart(self, neighbour: Neighbour, policy: Policy) -> bool:
        round_trip = 2 * self.estimate.delay if self.estimate else 0
        return policy.is_apart(neighbour.offset, neighbour.delta, round_trip)

    def hardware_range(
        self, now: HardwareTime, plan: Plan, policy: Policy, locked: bool
    ) -> tuple[int, int] | None:
        """The least and the most that the peer's hardware clock can read now."""
        if self.probe is None or self.estimate is None:
            return None
        theirs = self.probe.plan.frequency
        slope = (theirs - plan.frequency) / (1 + theirs)
        if locked and self.probe.status.locked:
            tolerance = 2 * policy.drift(locked=True)
        else:
            tolerance = 2 * policy.max_drift + abs(slope)
        limits = self._limits.at(now, slope, tolerance + abs(self.estimate.line.slope - slope))
        if limits is None:
            return None
        least_offset, greatest_offset = limits
        return now - greatest_offset, now - least_offset

    def state(self, now: HardwareTime, plan: Plan, policy: Policy, suspect: bool) -> LinkState:
        if self.probe is None:
            return "half-open" if is_recent(self.heard_at, now, self.timeout) else "down"
        neighbour = self.neighbour(now, plan, plan.at(now))
        if neighbour is None:
            return "unstable" if is_recent(self.jumped_at, now, 10 * SECOND) else "measuring"
        if self.counts(neighbour, plan, policy, suspect):
            return "up"
        if self.on_probation(now):
            return "unstable"
        return "apart" if self._is_apart(neighbour, policy) else "standby"
