"""One node of the protocol. Each handler takes an event and the hardware time, and returns actions.

After any handler, the driver must call `handle_timer` once the hardware clock reaches `wake_at`.
"""

import random
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar

from gcsnode.core import schema
from gcsnode.core.actions import Action, Notice, Publish
from gcsnode.core.fields import EPOCH_LIMIT, TIME_LIMIT
from gcsnode.core.link.link import Link
from gcsnode.core.messages import Bound, Packet, Piece, Probe, Receipt
from gcsnode.core.neighbourhood import Peer
from gcsnode.core.parts import Parts, Profile
from gcsnode.core.plan import Plan
from gcsnode.core.policy import Policy
from gcsnode.core.prober import Prober
from gcsnode.core.reading import Reading
from gcsnode.core.reference import (
    Reference,
    ReferenceSample,
    ReferenceSettings,
    reference_identity,
)
from gcsnode.core.root.job import Judgement
from gcsnode.core.snapshot import Capture, Instruction, Report, Topic, Verdict, View
from gcsnode.core.units import SECOND, HardwareTime, LogicalTime

_AWAIT_OLD_PEERS = 5 * SECOND


class Delivery(NamedTuple):
    packet: Packet
    address: Hashable
    time: HardwareTime
    kernel: bool  # the kernel took the time


class Node:
    def __init__(self, profile: Profile, plan: Plan, generator: random.Random) -> None:
        """`plan` is the clock to start from, anchored now."""
        self.drops: Counter[str] = Counter()
        self.recoveries = 0
        self._profile, self._first_plan, self._generator = profile, plan, generator
        self._peers: list[Peer] = []
        self._references: list[ReferenceSettings] = []
        self._actions: list[Action] = []
        self._start(plan)

    def _start(self, plan: Plan) -> None:
        self.parts = Parts(self._profile, plan, self._generator, self._actions, self.drops)
        self.prober = Prober(self.parts, self._generator, plan.anchor)
        self._urgent = False
        self.configure(self._peers, self._references)

    def configure(self, peers: Iterable[Peer], references: Iterable[ReferenceSettings]) -> None:
        self._peers, self._references, parts = list(peers), list(references), self.parts
        parts.neighbourhood.set_peers(self._peers)
        known = {reference.settings: reference for reference in parts.references.values()}
        parts.references = {
            settings.label: known.get(settings)
            or Reference(settings, reference_identity(self._profile.name, settings.label))
            for settings in self._references
        }

    def resume(self, reading: Reading) -> None:
        """Carries on where an earlier run left off, in the same epoch. Call it first."""
        parts, now, plan = self.parts, self._first_plan.anchor, self._first_plan
        parts.clock.join(now)
        parts.clock.clustered = True
        parts.membership.in_touch_at = now
        parts.orders.policy = parts.orders.policy._replace(settled=True)
        error, late = reading.error_at(now), reading.late_growth
        origin = 0, 0, reading.source == "reference"  # the page does not say which
        interval = plan.time - error, plan.time + error
        parts.bound.bound = Bound(*origin, now, now, *interval, plan.frequency, now, *[late] * 4)

    @property
    def wake_at(self) -> HardwareTime:
        return min(self.prober.next_tick, self.parts.pilot.due_at)

    def handle_timer(self, now: HardwareTime) -> list[Action]:
        return self._handle(now, self._on_timer, None)

    def handle_packet(self, now: HardwareTime, arrival: Delivery) -> list[Action]:
        return self._handle(now, self._on_packet, arrival)

    def handle_judgement(self, now: HardwareTime, judgement: Judgement) -> list[Action]:
        return self._handle(now, self._on_judgement, judgement)

    def handle_sample(self, now: HardwareTime, label: str, sample: ReferenceSample) -> list[Action]:
        return self._handle(now, self._on_sample, (label, sample))

    def handle_suspend(self, now: HardwareTime, duration: int) -> list[Action]:
        """The host has slept, and its hardware clock stood still for about this long."""
        return self._handle(now, self._on_suspend, duration)

    def handle_view_request(self, now: HardwareTime) -> list[Action]:
        """Asks for the root's latest view, which then appears in `parts.views`."""
        return self._handle(now, self._on_view_request, None)

    def handle_departure(self, packet: Packet, time: HardwareTime, kernel: bool) -> None:
        """Call it for each timed packet: at once, and again if the kernel has a better time."""
        if link := self.parts.neighbourhood.links.get(packet.header.recipient):
            link.stamps.departed(packet.header.counter, time, kernel)

    def _handle(
        self, now: HardwareTime, handler: Callable[[HardwareTime, "Event"], None], event: "Event"
    ) -> list[Action]:
        parts = self.parts
        plan, bound = parts.clock.plan, parts.bound.bound
        try:
            handler(now, event)
            changed = parts.clock.plan is not plan
            horizon = self.prober.next_tick
            unannounced = changed and parts.pilot.announced is not parts.clock.plan
            if self._urgent or (unannounced and parts.pilot.misleads_neighbours(horizon)):
                self._urgent = False
                self.prober.send_update(now)
            if changed or parts.bound.bound is not bound:
                self._actions.append(Publish(parts.reading(now)))
        except (ArithmeticError, LookupError, ValueError) as error:
            self._recover(now, error)
        actions = self._actions[:]
        self._actions.clear()
        return actions

    def _recover(self, now: HardwareTime, error: Exception) -> None:
        """State that is not even a number, such as NaN, cannot be repaired: start afresh."""
        plan = self.parts.clock.plan
        time = plan.time if abs(plan.time) < TIME_LIMIT // 2 else self._first_plan.at(now)
        self.recoveries += 1
        self._actions.clear()
        self._start(Plan(now, LogicalTime(time), 0.0, 0.0, now, (plan.epoch + 1) % EPOCH_LIMIT))
        notice = Notice("error", "state was corrupt; starting afresh", {"exc_info": error})
        self._actions += [notice, Publish(self.parts.reading(now))]

    def _on_timer(self, now: HardwareTime, _: None) -> None:
        if not self.prober.is_due(now):
            self._steer(now)
            return
        parts, neighbourhood = self.parts, self.parts.neighbourhood
        neighbourhood.tick(now, parts.interval)
        self._update_estimates(now)
        parts.tree.beat(now)
        self._update_standing(now)
        self._steer(now)
        self._update_bound(now)
        self.prober.send_timed(now, self._urgent)
        self._urgent = False
        neighbourhood.drop_unwanted(now)

        alone = not neighbourhood.measured()
        if not neighbourhood.links and not parts.has_peers_configured():
            parts.clock.clustered &= parts.is_young(now, _AWAIT_OLD_PEERS)
        # A member that is cut off has nothing to judge, and must keep what it knows.
        cut_off = alone and (
            (parts.clock.clustered and not parts.references) or parts.is_waiting(now)
        )
        parts.rounds.tick(now, parts.interval, lead=parts.tree.is_root and not cut_off)

    def _update_estimates(self, now: HardwareTime) -> None:
        parts = self.parts
        plan, policy, mu = parts.clock.plan, parts.orders.policy, parts.orders.rates.mu
        for link in parts.neighbourhood.links.values():
            if link.leader and link.probe:
                joined = parts.clock.joined and link.probe.standing.joined
                link.terms = link.leader.decide(
                    now,
                    link.terms,
                    plan,
                    link.probe,
                    link.settings,
                    default_delta=self._profile.settings.delta_ns,
                    eligible=joined and not link.on_probation(now),
                    mu=mu,
                    tolerance=policy.tolerance,
                )
        for reference in parts.references.values():
            reference.tick(now, plan, policy, mu)

    def _update_standing(self, now: HardwareTime) -> None:
        parts = self.parts
        joined, suspect = parts.clock.joined, bool(parts.suspicion(now))
        # A shift from the root is better than a neighbour's time, as it takes in the loops.
        if not (joined and parts.clock.clustered) and not parts.rounds.awaits_verdict(now):
            links = list(parts.neighbourhood.links.values())
            parts.membership.join_neighbours(now, links, parts.orders.policy)
        parts.orders.update(now, fit_to_lock=parts.clock.joined and not suspect)
        moved = parts.tree.update(now, parts.neighbourhood.measured(), suspect)
        self._urgent |= moved or joined != parts.clock.joined

    def _steer(self, now: HardwareTime) -> None:
        parts = self.parts
        links, references = parts.neighbourhood.measured(), parts.references.values()
        if parts.pilot.steer(now, links, references, bool(parts.suspicion(now))):
            parts.membership.in_touch_at = now

    def _update_bound(self, now: HardwareTime) -> None:
        parts, before = self.parts, self.parts.bound.bound
        holder, links = parts.holder(now), parts.neighbourhood.measured()
        if not holder.locked:
            parts.bound.loosen(now)
        origin = self._wanted_origin()
        if origin != parts.instance:
            parts.bound.learn(holder, origin, links)
        elif parts.clock.joined and (
            (holder.policy.size > 1 and links) or not parts.clock.clustered
        ):
            parts.bound.originate(holder, origin)
        after = parts.bound.bound
        self._urgent |= after is not None and (before is None or before[:2] != after[:2])

    def _wanted_origin(self) -> int:
        reference = self.parts.orders.policy.reference
        return reference.origin if reference else self.parts.tree.place.root.instance

    def _on_packet(self, now: HardwareTime, arrival: Delivery) -> None:
        neighbourhood, (header, body) = self.parts.neighbourhood, arrival.packet
        link = neighbourhood.admit(now, arrival.packet, arrival.address)
        if link is None:
            return
        if isinstance(body, Probe):
            if body.timed:
                link.stamps.arrived(header.counter, arrival.time, arrival.kernel)
            self._on_probe(now, link, body, newest=header.counter == link.session.highest)
        elif isinstance(body, Receipt):
            for piece in link.channel.handle_receipt(body):
                neighbourhood.send(link, piece)
        elif isinstance(body, Piece):
            receipt, message = link.channel.handle_piece(body)
            neighbourhood.send(link, receipt)
            if message is not None:
                self._on_message(now, link, Topic(body.topic), message)

    def _on_probe(self, now: HardwareTime, link: Link, probe: Probe, newest: bool) -> None:
        parts, before = self.parts, link.probe
        policy = parts.orders.policy
        if jump := link.handle_probe(now, probe, newest, policy.max_drift):
            self._on_jump(now, link, jump)
        if not newest:
            return
        if before is None:
            self._actions.append(Notice("info", "link up", {"peer": link.name}))
            if policy.size > 1 and not probe.standing.informed:
                parts.neighbourhood.send_message(link, Topic.POLICY, policy)
        elif not probe.routine:
            if probe.place != before.place or probe.standing != before.standing:
                self._update_standing(now)
            bound = parts.bound.bound
            if probe.bound and (bound is None or bound[:2] != probe.bound[:2]):
                self._update_bound(now)
            if parts.pilot.is_disturbed_by(now, link, self.prober.next_tick):
                self._steer(now)

    def _on_jump(self, now: HardwareTime, link: Link, jump: int) -> None:
        parts, fields = self.parts, {"peer": link.name, "jump_ns": jump}
        self._actions.append(Notice("warning", "a hardware clock has jumped", fields))
        parts.bound.widen(2 * abs(jump))
        if parts.membership.is_own_jump(now, list(parts.neighbourhood.links.values()), jump):
            self._distrust(now, 0)

    def _on_suspend(self, now: HardwareTime, duration: int) -> None:
        for link in self.parts.neighbourhood.links.values():
            link.restart(now)
        self._distrust(now, duration)

    def _distrust(self, now: HardwareTime, lost: int) -> None:
        self.parts.membership.distrust(now, lost)
        self.parts.bound.bound, self._urgent = None, True
        for reference in self.parts.references.values():
            reference.restart()

    def _on_message(self, now: HardwareTime, link: Link, topic: Topic, data: bytes) -> None:
        parts = self.parts
        try:
            message = schema.decode(_MESSAGES[topic], data)
        except schema.MalformedError:
            self.drops["malformed"] += 1
            return
        if isinstance(message, Report):
            parts.rounds.handle_report(now, link, message)
        elif isinstance(message, Verdict):
            self._obey(now, message.policy, parts.rounds.handle_verdict(link.instance, message))
        elif isinstance(message, View):
            parts.views.handle_view(message)
        elif isinstance(message, Policy):
            if parts.orders.policy.size <= 1 < message.size:
                parts.orders.receive(now, message._replace(locked=False), None)
        elif topic is Topic.ASK:
            parts.views.handle_ask(link, parts.orders.policy.round)
        else:
            parts.rounds.handle_capture(now, link, message)

    def _on_judgement(self, now: HardwareTime, judgement: Judgement) -> None:
        own = self.parts.rounds.handle_judgement(now, judgement)
        if own is not None:
            self._obey(now, judgement.verdict.policy, own)
            self.parts.views.handle_view(judgement.view)

    def _obey(self, now: HardwareTime, policy: Policy, own: tuple[bytes, int] | None) -> None:
        if own is None or not own[0]:
            return
        try:
            instruction = schema.decode(Instruction, own[0])
        except schema.MalformedError:
            self.drops["malformed"] += 1
            return
        parts, joined = self.parts, self.parts.clock.joined
        parts.orders.receive(now, policy, instruction)
        parts.membership.obey(now, instruction, own[1], policy.size)
        for peer, correction in instruction.corrections:
            if (link := parts.neighbourhood.links.get(peer)) and link.leader:
                link.leader.correction = correction
        for label, reference in parts.references.items():
            reference.ruling = next((r for r in instruction.rulings if r.label == label), None)
            self._offer_sample(now, reference)
        self._update_standing(now)
        self._update_bound(now)
        self._urgent |= joined != parts.clock.joined

    def _on_sample(self, now: HardwareTime, labelled: tuple[str, ReferenceSample]) -> None:
        if reference := self.parts.references.get(labelled[0]):
            reference.add(labelled[1], self.parts.clock.plan.frequency)
            self._offer_sample(now, reference)

    def _offer_sample(self, now: HardwareTime, reference: Reference) -> None:
        sample = reference.latest(now)
        if sample is not None and reference.identity == self._wanted_origin():
            holder = self.parts.holder(now)
            self.parts.bound.offer_sample(holder, reference.identity, sample, reference.noise)

    def _on_view_request(self, now: HardwareTime, _: None) -> None:
        self.parts.views.fetch(self.parts.orders.policy.round)


Event = TypeVar("Event")
_MESSAGES: dict[Topic, type[Capture | Report | Verdict | Policy | View]] = {
    Topic.CAPTURE: Capture,
    Topic.REPORT: Report,
    Topic.VERDICT: Verdict,
    Topic.POLICY: Policy,
    Topic.ASK: Capture,
    Topic.VIEW: View,
}
