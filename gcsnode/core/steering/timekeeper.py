"""Keeps a node's clock: whether it is on the cluster's time and frequency, and its rate.

The root's verdict, the membership, the lock and the promise all bear on that rate, and this is
where they meet. It is handed the links and references, and knows nothing of packets or the tree.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import attrs

from gcsnode.core.bounds import vouching
from gcsnode.core.bounds.error_bound import Bounds
from gcsnode.core.bounds.interval import LocalClock
from gcsnode.core.bounds.reading import History, Reading
from gcsnode.core.link.link import Link
from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.link.reference import ReferenceLink
from gcsnode.core.protocol.identities import identity_of
from gcsnode.core.protocol.messages import ClockStatus
from gcsnode.core.protocol.output import Emit
from gcsnode.core.protocol.policy import (
    GENTLE,
    JUMPY,
    REMEMBER_REFERENCES,
    STARTED_TOGETHER,
    Policy,
    Rates,
)
from gcsnode.core.protocol.snapshot import Instruction, Trouble
from gcsnode.core.settings import SyncSettings
from gcsnode.core.steering.clock import LogicalClock
from gcsnode.core.steering.discipline import Discipline
from gcsnode.core.steering.lock import FrequencyLock, LockState
from gcsnode.core.steering.membership import Membership, NodeState
from gcsnode.core.steering.promise import GentlePromise
from gcsnode.core.steering.verdict import LastVerdict
from gcsnode.core.units import SECOND, HardwareTime, is_recent

_AWAIT_LOCK = 5 * SECOND  # two more snapshots


class TimekeeperStatus(NamedTuple):
    """For the root's snapshot and for drivers."""

    jumpy: bool
    steps: int
    lock: LockState
    instruction: Instruction | None
    policy_age: int | None


@attrs.define(eq=False, init=False)
class Timekeeper:
    _clock: LogicalClock = attrs.field(metadata={"fixed": True})
    _interval: int = attrs.field(metadata={"fixed": True})
    settings_digest: int = attrs.field(metadata={"fixed": True})
    _membership: Membership
    _verdict: LastVerdict
    _lock: FrequencyLock
    _promise: GentlePromise
    _discipline: Discipline
    _in_step_at: HardwareTime  # when it last was no follower

    def __init__(self, clock: LogicalClock, settings: SyncSettings, emit: Emit) -> None:
        self._clock, self._interval = clock, settings.probe_interval_ns
        self.settings_digest = identity_of(repr(settings.shared))
        self._membership = Membership(clock, emit)
        self._verdict, self._lock = LastVerdict(Policy.initial(settings)), FrequencyLock()
        self._promise = GentlePromise()
        self._discipline = Discipline(clock, self._promise, clock.plan)
        self._in_step_at = clock.plan.anchor

    # What an earlier run knew

    def resume(self, now: HardwareTime, reading: Reading) -> None:
        history, reference = reading.history, vouching.resumed_reference(reading)
        self._membership.resume(now, history.tenure, history.on_reference)
        policy = self.policy._replace(settled=True, reference=reference, smear=history.smear)
        self._verdict.receive(now, policy, None)
        if history.expects_reference:
            self.expect_reference(now)

    def expect_reference(self, now: HardwareTime, span: int = REMEMBER_REFERENCES) -> None:
        self._verdict.expect_reference(now, span)

    def reference_expected_for(self, now: HardwareTime) -> int:
        """Unlike the policy, this carries a check, so corruption cannot have made it up."""
        return self._verdict.reference_expected_for(now)

    # Decide

    def obey(
        self,
        now: HardwareTime,
        policy: Policy,
        instruction: Instruction,
        *,
        epoch: int,
        captured_at: HardwareTime,
    ) -> None:
        self._verdict.receive(now, policy, instruction)
        self._membership.obey(
            now, instruction, epoch=epoch, captured_at=captured_at, size=policy.size
        )

    def offer_policy(self, now: HardwareTime, policy: Policy) -> None:
        """A neighbour's copy does until the first verdict comes."""
        if policy.is_shared and not self.policy.is_shared:
            self._verdict.receive(now, policy._replace(locked=False), None)

    def update_membership(
        self, now: HardwareTime, links: Collection[Link], awaits_verdict: bool
    ) -> bool:
        """Returns whether the clock has just joined the cluster's time."""
        membership = self._membership
        membership.count_tenure(now)
        # A shift from the root is better than a neighbour's time, as it takes in the loops.
        if awaits_verdict or membership.state == "member":
            return False
        joined = membership.joined
        membership.join_neighbours(now, links, self.policy)
        return membership.joined != joined

    def update_lock(self, now: HardwareTime) -> None:
        verdict = self._verdict
        follows = Trouble.FOLLOWS in verdict.troubles
        if not follows:
            self._in_step_at = now
        fit = verdict.is_fresh(now) and self._membership.joined and not self.suspicion(now)
        self._lock.update(now, verdict.policy, fit and not follows, verdict.slew(now))
        if not self._lock.locked:
            self._promise.need_more(now)
        verdict.expire(now)

    def lose_peers(self) -> None:
        self._membership.lose_peers()

    def distrust(self, now: HardwareTime, lost: int) -> None:
        self._membership.distrust(now, lost)

    # Steer

    def steer(
        self,
        now: HardwareTime,
        links: list[Link],
        references: Iterable[ReferenceLink],
        interval: int,
    ) -> None:
        plan, policy = self._clock.plan, self._verdict.policy
        neighbours: list[Neighbour] = []
        followers: list[Neighbour] = []
        if self._membership.joined:
            time, suspect = plan.at(now), bool(self.suspicion(now))
            shuns = policy.fine and self._lock.shuns_followers(now)
            for link in links:
                neighbour = link.neighbour(now, plan, time)
                if neighbour and link.counts(neighbour, plan, policy, suspect):
                    follows = shuns and not link.peer_status.locked
                    (followers if follows else neighbours).append(neighbour)
            for reference in references:
                if neighbour := reference.neighbour(now, plan, time):
                    neighbours.append(neighbour)
            neighbours = neighbours or followers  # those are followed only for want of others
        if neighbours:
            self._membership.in_touch_at = now
        rates, slew = self._lock.rates(policy), self._verdict.slew(now)
        self._discipline.steer(
            now, neighbours, rates, fine=policy.fine, slew=slew, interval=interval
        )

    @property
    def due_at(self) -> HardwareTime:
        """When to steer again."""
        return self._discipline.due_at

    def is_disturbed_by(self, now: HardwareTime, link: Link, horizon: int) -> bool:
        """Whether what this link has just said can bring on a trigger before `horizon`."""
        plan = self._clock.plan
        neighbour = link.neighbour(now, plan, plan.at(now))
        return (
            neighbour is not None
            and self._discipline.is_disturbed_by(now, neighbour, horizon)
            and link.counts(neighbour, plan, self.policy, bool(self.suspicion(now)))
        )

    def is_quiet(self, now: HardwareTime) -> bool:
        """Whether its links could do with fewer probes, as far as the clock goes."""
        return self._lock.locked and self._discipline.is_quiet(now)

    # The root's promise to steer gently

    def promise(self, now: HardwareTime) -> bool:
        """Returns whether it is given."""
        return self._promise.renew(now)

    def has_just_promised(self, now: HardwareTime) -> bool:
        return self._promise.was_renewed(now)

    def vetoes(self, now: HardwareTime, own: Instruction) -> bool:
        """Whether our own verdict would break the promise. If so, that is renewed no more."""
        change = abs(own.slew) + abs(own.frequency - self._clock.plan.frequency)
        if not own.shift and change > GENTLE:  # of the epoch after a step, nothing was promised
            self._promise.need_more(now)
            return self._promise.binds(now)
        return False

    # Publish and send

    def may_be_origin(self, has_links: bool) -> bool:
        """Whether bounds may refer to this clock, if it is the root's."""
        state = self._membership.state
        return state == "alone" or (state == "member" and self.policy.is_shared and has_links)

    def local_clock(self, now: HardwareTime) -> LocalClock:
        return LocalClock(now, self._clock.plan, self._verdict.policy, self._lock.locked)

    def reading(self, now: HardwareTime, bounds: Bounds, has_references: bool) -> Reading:
        membership, verdict = self._membership, self._verdict
        history = History(
            tenure=membership.tenure(now),
            on_reference=membership.on_reference,
            expects_reference=verdict.expects_reference(now),
            smear=verdict.policy.smear,
        )
        return vouching.read(
            self.local_clock(now),
            bounds,
            history,
            has_references=has_references,
            joined=membership.joined,
            out_of_touch=membership.has_lost_touch(now, self._interval),
        )

    def misleads_neighbours(self, horizon: int) -> bool:
        return self._discipline.misleads_neighbours(horizon)

    def note_announced(self) -> None:
        """All neighbours have been sent the present plan."""
        self._discipline.announced = self._clock.plan

    def clock_status(self, now: HardwareTime) -> ClockStatus:
        membership, policy = self._membership, self._verdict.policy
        return ClockStatus(
            joined=membership.joined,
            size=max(2, policy.size) if membership.clustered else 1,
            suspect=bool(self.suspicion(now)),
            locked=self._lock.locked,
            informed=policy.is_shared,
        )

    # Questions

    @property
    def policy(self) -> Policy:
        return self._verdict.policy

    @property
    def rates(self) -> Rates:
        return self._lock.rates(self._verdict.policy)

    @property
    def state(self) -> NodeState:
        return self._membership.state

    @property
    def joined(self) -> bool:
        return self._membership.joined

    @property
    def clustered(self) -> bool:
        return self._membership.clustered

    @property
    def holds_frequency(self) -> bool:
        """Whether others rely on this clock to keep its frequency."""
        return self._lock.promised

    def has_verdict(self, now: HardwareTime) -> bool:
        """Whether the root's last word still holds."""
        return self._verdict.is_fresh(now)

    def is_fit_to_lead(self, now: HardwareTime) -> bool:
        return (
            is_recent(self._in_step_at, now, _AWAIT_LOCK)
            and Trouble.RESTARTING not in self._verdict.troubles
            and not self.suspicion(now)
        )

    def is_founder(self) -> bool:
        """Whether its cluster's time has only just been agreed on."""
        instruction = self._verdict.instruction
        tenure = instruction.tenure if instruction and instruction.join else None
        return tenure is not None and tenure < STARTED_TOGETHER and self.policy.is_shared

    def suspicion(self, now: HardwareTime) -> str:
        """Why no node should follow this clock, by the root's word or our own, if at all."""
        return self._verdict.suspicion or (JUMPY if self._membership.is_jumpy(now) else "")

    def status(self, now: HardwareTime) -> TimekeeperStatus:
        verdict = self._verdict
        return TimekeeperStatus(
            jumpy=self._membership.is_jumpy(now),
            steps=self._clock.steps,
            lock=self._lock.state,
            instruction=verdict.instruction,
            policy_age=now - verdict.received_at if verdict.policy.round else None,
        )
