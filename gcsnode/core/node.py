"""One node of the protocol. Each handler takes an event and the hardware time, and returns actions.

An event takes those of five steps that it calls for, always in this order. The next tick takes all.

    measure   links and references turn stamps and samples into offsets
    decide    whether it is on the cluster's time, whether it is locked, and who is root
    steer     the triggers choose the clock's rate
    publish   the error bound is renewed
    send      probes tell the neighbours, and rounds tell the root

`_handle` ends every event alike: it sends news that cannot wait, and gives applications a reading.
After any handler, the driver must call `handle_timer` once the hardware clock reaches `wake_at`.
"""

import random
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVarTuple

import attrs

from gcsnode.core.actions import Action, Judge, Notice, Publish
from gcsnode.core.bounds.error_bound import Bounds, Offered
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.discovery.listing import NOBODY_LISTED, Listing
from gcsnode.core.discovery.scout import Scout
from gcsnode.core.link.courier import Courier
from gcsnode.core.link.handshake import SharedInstanceError
from gcsnode.core.link.link import Link
from gcsnode.core.link.neighbourhood import Neighbourhood, Peer
from gcsnode.core.link.probe_timer import ProbeTimer
from gcsnode.core.link.probing import ProbeSender, receive_probe
from gcsnode.core.link.reference import ReferenceLink, ReferenceSample, ReferenceSettings
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.identities import new_identity, reference_identity
from gcsnode.core.protocol.messages import Header, Hello, Packet, Probe, Root
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import (
    Capture,
    Instruction,
    Message,
    Report,
    Topic,
    Verdict,
    View,
)
from gcsnode.core.record import HostFacts, node_record
from gcsnode.core.root.job import Job, Judgement
from gcsnode.core.root.schedule import Schedule
from gcsnode.core.settings import Profile
from gcsnode.core.status import Status, node_status
from gcsnode.core.steering.clock import LogicalClock
from gcsnode.core.steering.startup import Startup
from gcsnode.core.steering.timekeeper import Timekeeper
from gcsnode.core.tree.candidacy import Candidacy
from gcsnode.core.tree.departure import Departure
from gcsnode.core.tree.election import Election, Offer
from gcsnode.core.tree.rounds import NOBODY, OwnInstruction, Rounds, Snapshot, patience
from gcsnode.core.tree.views import Views
from gcsnode.core.units import LONG_AGO, MILLISECOND, HardwareTime, is_recent

Delivery = tuple[Packet, Hashable, HardwareTime, bool]
"""A packet, its sender's address, when it arrived, and whether the kernel took that time."""
CardTimes = Mapping[Header, HardwareTime]
"""For each packet that a network card stamped, the latest time at which it can have arrived."""

_Event = TypeVarTuple("_Event")
_FIXED = {"fixed": True}  # configuration and wiring. All else must recover from any value
_REVIEW_AFTER = 500 * MILLISECOND


@attrs.define(eq=False, init=False, slots=False)
class Node:
    instance: int = attrs.field(metadata=_FIXED)  # tells this run of the node from all others
    _startup: Startup
    _timer: ProbeTimer
    _neighbourhood: Neighbourhood
    _scout: Scout
    _references: dict[str, ReferenceLink]
    _clock: LogicalClock  # only the timekeeper moves it
    _keeper: Timekeeper
    _candidacy: Candidacy
    _election: Election
    _bounds: Bounds
    _rounds: Rounds
    _schedule: Schedule
    _views: Views
    _urgent: bool  # the event being handled has given the neighbours news
    _reviewed_at: HardwareTime  # set it back to have the next tick review

    def __init__(self, profile: Profile, plan: Plan, generator: random.Random) -> None:
        """`plan` is the clock to start from, anchored now."""
        self.drops: Counter[str] = Counter()
        self.recoveries = 0
        self._profile, self._first_plan, self._generator = profile, plan, generator
        self._configured: tuple[list[Peer], list[ReferenceSettings]] = [], []
        self._listed = NOBODY_LISTED, ""
        self._host, self._departure = HostFacts(), Departure()
        self._actions: list[Action] = []
        self._start(plan)

    def _start(self, plan: Plan) -> None:
        profile, generator, emit = self._profile, self._generator, self._actions.append
        interval, now = profile.settings.probe_interval_ns, plan.anchor
        self.instance = new_identity(generator)
        self._startup = Startup(interval, now, remembered=plan.frequency != 0)
        calm_interval = profile.settings.calm_interval_ns
        self._timer = ProbeTimer(interval, calm_interval, generator, now, now)
        self._neighbourhood = Neighbourhood(
            self.instance, profile.name, interval, generator, emit, self.drops
        )
        self._scout = Scout(self._neighbourhood, generator, emit)
        self._probes = ProbeSender(self._neighbourhood, self._timer, interval)
        self._courier = Courier(self._neighbourhood, generator)
        self._references, self._clock, self._bounds = {}, LogicalClock(plan), Bounds(self.instance)
        self._keeper = Timekeeper(self._clock, profile.settings, emit)
        candidate = Root(profile.priority, profile.name, self.instance, new_identity(generator))
        self._candidacy = Candidacy(profile.priority, now)
        self._election = Election.alone(generator, candidate, interval)
        self._rounds, self._views = Rounds(self._courier.post), Views(self._courier.post)
        self._schedule, self._urgent = Schedule(interval), False
        self.configure(*self._configured)
        self.discover(*self._listed)

    # What a driver calls

    def configure(self, peers: Iterable[Peer], references: Iterable[ReferenceSettings]) -> None:
        peers, references = self._configured = list(peers), list(references)
        self._neighbourhood.calls.set_peers(peers)
        known = {reference.settings: reference for reference in self._references.values()}
        self._references = {
            settings.label: known.get(settings)
            or ReferenceLink(settings, reference_identity(self._profile.name, settings.label))
            for settings in references
        }
        self._reviewed_at = LONG_AGO

    def describe(self, description: bytes) -> None:
        """Sets what the view says of this node. It travels in every round, so keep it short."""
        self._host = self._host._replace(description=description)

    def recall(self, ahead: int | None) -> None:
        """How far a time that a reference gave before the reboot is ahead of the hardware clock."""
        self._host = self._host._replace(recalled=ahead)

    def discover(self, listing: Listing, own: str) -> None:
        """The hosts among which to choose neighbours, and the key that this one has as such."""
        self._listed = listing, own
        self._scout.set_listing(listing, own)

    def resume(self, reading: Reading) -> None:
        """Carries on where an earlier run left off, in the same epoch. Call it first."""
        self._keeper.resume(self._first_plan.anchor, reading)
        reference = self._keeper.policy.reference
        self._bounds.resume(self._first_plan, reading, reference.origin if reference else 0)

    def expect_reference(self) -> None:
        """An earlier run knew of a reference at another node. Call it before any handler."""
        self._keeper.expect_reference(self._first_plan.anchor)

    def status(self, now: HardwareTime) -> Status:
        """Until the next tick, corrupt state can make it raise ArithmeticError or ValueError."""
        references, place = self._references.values(), self._election.place
        return node_status(
            now, self._keeper, self._bounds, self._neighbourhood, references, self._views, place
        )._replace(discovery=self._scout.status())

    @property
    def wake_at(self) -> HardwareTime:
        soonest, deadline = min(self._timer.next_tick, self._keeper.due_at), self._rounds.deadline
        if (goodbye_at := self._departure.goodbye_at) is not None:
            soonest = min(soonest, goodbye_at)
        return soonest if deadline is None else min(soonest, deadline)

    @property
    def is_leaving(self) -> bool:
        """Whether it was told to stop, and has yet to say goodbye."""
        return self._departure.goodbye_at is not None

    def is_due(self, now: HardwareTime) -> bool:
        """Whether to call `handle_timer`. Unlike `wake_at`, corrupted state cannot put it off."""
        return now >= self.wake_at or self._timer.is_due(now)

    def handle_timer(self, now: HardwareTime) -> list[Action]:
        return self._handle(now, self._on_timer)

    def handle_packets(
        self, now: HardwareTime, deliveries: Iterable[Delivery], card_times: CardTimes | None = None
    ) -> list[Action]:
        """Takes the packets that were waiting together, in the order of their arrival."""
        return self._handle(now, self._on_packets, deliveries, card_times or {})

    def handle_judgement(self, now: HardwareTime, judgement: Judgement) -> list[Action]:
        return self._handle(now, self._on_judgement, judgement)

    def handle_sample(self, now: HardwareTime, label: str, sample: ReferenceSample) -> list[Action]:
        return self._handle(now, self._on_sample, label, sample)

    def handle_withdrawal(self, now: HardwareTime, label: str) -> list[Action]:
        """The samples of this reference were worthless. It is lost until it gives new ones."""
        return self._handle(now, self._on_withdrawal, label)

    def handle_suspend(self, now: HardwareTime, duration: int) -> list[Action]:
        """The host has slept, and its hardware clock stood still for about this long."""
        return self._handle(now, self._on_suspend, duration)

    def handle_stop(self, now: HardwareTime) -> list[Action]:
        """The driver is about to end. It should carry on while `is_leaving`, for under a second."""
        return self._handle(now, self._on_stop)

    def handle_view_request(self, now: HardwareTime) -> list[Action]:
        """Asks for the root's latest view, which then appears in the status."""
        return self._handle(now, self._on_view_request)

    def handle_departure(self, packet: Packet, time: HardwareTime, kernel: bool) -> None:
        """Call it for each timed packet: at once, and again if the kernel has a better time."""
        if link := self._neighbourhood.links.get(packet.header.recipient):
            link.stamps.departed(packet.header.counter, time, kernel)
        elif type(packet.body) is Hello and packet.body.trial:
            self._scout.handle_departure(packet.body.trial, time)

    def handle_card_departure(self, packet: Packet, time: HardwareTime) -> None:
        """`time` is the earliest at which a timed packet can have left the network card."""
        if link := self._neighbourhood.links.get(packet.header.recipient):
            link.stamps.left_card(packet.header.counter, time)

    # The events

    def _handle(
        self, now: HardwareTime, steps: Callable[[HardwareTime, *_Event], None], *event: *_Event
    ) -> list[Action]:
        plan, bound = self._clock.plan, self._bounds.bound
        try:
            steps(now, *event)
            steered = self._clock.plan is not plan
            if self._urgent or (
                steered and self._keeper.misleads_neighbours(self._timer.next_for_all)
            ):
                self._send_news(now)
            if steered or self._bounds.bound is not bound:
                reading = self._keeper.reading(now, self._bounds, bool(self._references))
                self._actions.append(Publish(reading))
        except (ArithmeticError, LookupError, ValueError) as error:
            self._on_corruption(now, error)
        except SharedInstanceError:
            self._on_twin(now)
        actions = self._actions.copy()
        self._actions.clear()
        return actions

    def _on_timer(self, now: HardwareTime) -> None:
        self._say_goodbye_if_due(now)
        self._request_verdict(self._rounds.expire(now))
        if not self._timer.is_due(now):  # no tick: only a lease or a wait has ended
            self._steer(now, self._neighbourhood.measured())
            return
        review = self._is_review_due(now)
        links = self._measure(now, review)
        self._decide_at_tick(now, links, review)
        self._steer(now, links)
        self._publish(now, links, routine=True)
        self._send_timed(now)
        self._scout.tick(now, self._election.place, self._keeper.policy.size)
        if review:
            self._send_rounds(now, links)

    def _on_packets(
        self, now: HardwareTime, deliveries: Iterable[Delivery], card_times: CardTimes
    ) -> None:
        for (header, body), address, time, kernel in deliveries:
            if type(body) is Hello and body.trial:
                self._scout.handle_trial(now, header.sender, body.trial, address, time)
                continue
            link = self._neighbourhood.accept(now, header, body, address)
            if link is None:
                continue
            if type(body) is Probe:
                card_time = card_times.get(header) if card_times else None
                whole = receive_probe(link, header.counter, body, time, kernel, card_time)
                self._on_probe(now, link, whole or body, newest=whole is not None)
            elif received := self._courier.assemble(link, body):
                self._on_message(now, link, *received)
        self._courier.send_receipts()

    def _on_probe(self, now: HardwareTime, link: Link, probe: Probe, newest: bool) -> None:
        """A routine probe is only measured. News takes the steps that it bears on."""
        if probe.goodbye:
            if newest and link.measured:  # a root's last bound is in it
                self._measure_probe(now, link, probe, newest)
                self._publish(now, self._neighbourhood.measured())
            self._on_goodbye(now, link)
            return
        if probe.bequest:
            self._candidacy.inherited_at = now
        before = link.probe
        self._measure_probe(now, link, probe, newest)
        if probe.routine or not newest or before is None:
            return
        links = self._neighbourhood.measured()
        if probe.place != before.place or probe.status != before.status:
            self._decide(now, links)
        if self._keeper.is_disturbed_by(now, link, self._timer.next_tick):
            self._steer(now, links)
        if self._bounds.is_news(probe):
            self._publish(now, links)

    def _on_goodbye(self, now: HardwareTime, link: Link) -> None:
        self._neighbourhood.note_goodbye(now, link)
        self._reviewed_at = LONG_AGO
        self._decide(now, self._neighbourhood.measured())

    def _on_stop(self, now: HardwareTime) -> None:
        """A root first stands down, which released nodes understand too."""
        links = self._neighbourhood.measured()
        hands_over = self._election.is_root and bool(links)
        self._departure.begin(now, hands_over, self._neighbourhood.choose_heir(now))
        self._decide(now, links)
        self._say_goodbye_if_due(now)

    def _on_message(self, now: HardwareTime, link: Link, topic: Topic, message: Message) -> None:
        sender, place = link.instance, self._election.place
        match message:
            case Capture() if topic is Topic.ASK:
                below = link.probe.place.depth - place.depth if link.probe else 0
                self._views.handle_ask(sender, below, self._parent, self._keeper.policy.round)
            case Capture():
                if self._rounds.accepts(sender, message, place.parent):
                    self._begin_round(now, message.round, sender)
            case Report():
                self._request_verdict(self._rounds.handle_report(sender, message))
            case Verdict():
                if own := self._rounds.handle_verdict(sender, message):
                    self._on_verdict(now, message.policy, own)
            case View():
                self._views.handle_view(message)
            case Policy():
                self._keeper.offer_policy(now, message)

    def _on_judgement(self, now: HardwareTime, judgement: Judgement) -> None:
        """At the root, which hands the verdict down and then takes it as any node does."""
        verdict = judgement.verdict
        instruction = self._decode(verdict.instructions[0])
        if instruction and self._keeper.vetoes(now, instruction):
            if any(node.shift_ns for node in judgement.view.nodes):  # steps wait for nobody
                kept = schema.pack(instruction._replace(frequency=self._clock.plan.frequency))
                verdict = verdict._replace(instructions=(kept, *verdict.instructions[1:]))
            else:
                verdict = verdict.withheld()  # others must not slew away from us
        if self._election.is_root and (own := self._rounds.handle_verdict(NOBODY, verdict)):
            self._schedule.end_round(now, judgement)
            self._on_verdict(now, verdict.policy, own)
            self._views.handle_view(judgement.view)

    def _on_verdict(self, now: HardwareTime, policy: Policy, own: OwnInstruction) -> None:
        """Steering waits for the tick, which brings the new corrections into the estimates."""
        instruction, joined = self._decode(own.encoded), self._keeper.joined
        if instruction is None:
            return
        links = self._measure_by(instruction)
        if instruction.remote:
            self._candidacy.remote_at = now
        self._keeper.obey(now, policy, instruction, epoch=own.epoch, captured_at=own.captured_at)
        self._decide(now, links)
        for reference in self._references.values():
            self._publish_sample(now, reference)
        self._publish(now, links)
        self._urgent |= joined != self._keeper.joined

    def _on_sample(self, now: HardwareTime, label: str, sample: ReferenceSample) -> None:
        """Only the root decides on references, and steering waits for the tick."""
        if reference := self._references.get(label):
            reference.add(sample, self._clock.plan)
            self._publish_sample(now, reference)

    def _on_withdrawal(self, _: HardwareTime, label: str) -> None:
        """The next tick steers without it, and the next snapshot tells the root."""
        if reference := self._references.get(label):
            reference.restart()

    def _on_view_request(self, _: HardwareTime) -> None:
        self._views.fetch(self._parent, self._keeper.policy.round)

    def _on_suspend(self, now: HardwareTime, duration: int) -> None:
        for link in self._neighbourhood.links.values():
            link.restart(now)
        self._on_own_jump(now, lost=duration)

    def _on_own_jump(self, now: HardwareTime, lost: int) -> None:
        for reference in self._references.values():
            reference.restart()
        self._keeper.distrust(now, lost)
        self._bounds.forget()
        self._urgent = True

    def _on_corruption(self, now: HardwareTime, error: Exception) -> None:
        """All input was checked, so this is a bug of ours, or memory that holds NaN or worse."""
        self.recoveries += 1
        notice = Notice("error", "internal error; starting afresh", {"exc_info": error})
        self._start_afresh(self._clock.salvaged(now, self._first_plan), notice)

    def _on_twin(self, now: HardwareTime) -> None:
        """The clock of a machine that was copied has stood still for a while."""
        notice = Notice("warning", "another node is a running copy of this one; rejoining", {})
        self._start_afresh(self._clock.resumed(now), notice)

    def _start_afresh(self, plan: Plan, why: Notice) -> None:
        reference_expected_for = self._keeper.reference_expected_for(plan.anchor)
        self._start(plan)
        self._keeper.expect_reference(plan.anchor, reference_expected_for)
        reading = self._keeper.reading(plan.anchor, self._bounds, bool(self._references))
        self._actions[:] = [why, Publish(reading)]

    # Measure

    def _is_review_due(self, now: HardwareTime) -> bool:
        """A member to which nothing happens reviews links, tree and rounds only twice a second."""
        return (
            not is_recent(self._reviewed_at, now, _REVIEW_AFTER)
            or self._keeper.state != "member"
            or self._election.is_root
            or self._neighbourhood.needs_review(now)
        )

    def _measure(self, now: HardwareTime, review: bool) -> list[Link]:
        """Returns the links that have an estimate."""
        keeper, plan, delta = self._keeper, self._clock.plan, self._profile.settings.delta_ns
        policy, locked, joined = keeper.policy, keeper.holds_frequency, keeper.joined
        if review:
            self._reviewed_at = now
            self._neighbourhood.review(now)
        for link in self._neighbourhood.links.values():
            link.update_estimate(
                now, plan, policy, locked=locked, joined=joined, default_delta=delta
            )
        for reference in self._references.values():
            if not keeper.has_verdict(now):
                reference.ruling = None
            reference.update_estimate(now, plan, policy, keeper.rates.mu)
        return self._neighbourhood.measured()

    def _measure_probe(self, now: HardwareTime, link: Link, probe: Probe, newest: bool) -> None:
        before, policy = link.probe, self._keeper.policy
        if jump := link.handle_probe(now, probe, newest, policy.max_drift):
            fields = {"peer": link.name, "jump_ns": jump}
            self._actions.append(Notice("warning", "a hardware clock has jumped", fields))
            self._bounds.widen(jump)
            if self._neighbourhood.is_own_jump(now, jump):
                self._on_own_jump(now, lost=0)
        if newest and (before is None or not probe.place.has_branch_of(before.place)):
            self._reviewed_at = LONG_AGO
        if newest and before is None:
            self._actions.append(Notice("info", "link up", {"peer": link.name}))
            if policy.is_shared and not probe.status.informed:
                self._courier.post(link.instance, Topic.POLICY, policy)

    def _measure_by(self, instruction: Instruction) -> list[Link]:
        """Gives the links their corrections, and the references their rulings."""
        self._neighbourhood.correct(instruction.corrections)
        rulings = {ruling.label: ruling for ruling in instruction.rulings}
        for label, reference in self._references.items():
            reference.ruling = rulings.get(label)
        return self._neighbourhood.measured()

    # Decide

    def _decide_at_tick(self, now: HardwareTime, links: list[Link], review: bool) -> None:
        if review or self._election.is_overdue(now):
            self._election.beat(now)
            self._decide(now, links)
        else:
            usable = (link for link in links if not link.on_probation(now))
            self._election.relay(now, [link.probe.place for link in usable if link.probe])
            self._keeper.update_lock(now)

    def _decide(self, now: HardwareTime, links: list[Link]) -> None:
        keeper, all_links = self._keeper, self._neighbourhood.links.values()
        self._urgent |= keeper.update_membership(now, all_links, self._rounds.awaits_verdict(now))
        keeper.update_lock(now)
        offers = [
            Offer(link.instance, link.probe.place, link.cost(), link.probe.interval)
            for link in links
            if link.probe and not link.on_probation(now)
        ]
        priority = self._candidacy.priority(
            now,
            self._election.place,
            fit=keeper.is_fit_to_lead(now) and not self._departure.has_begun,
            leads=self._election.is_root and self._schedule.has_led_others,
            founder=keeper.is_founder(),
        )
        self._urgent |= self._election.update(now, offers, priority)

    # Steer

    def _steer(self, now: HardwareTime, links: list[Link]) -> None:
        self._keeper.steer(now, links, self._references.values(), self._timer.interval)

    # Publish

    def _publish(self, now: HardwareTime, links: list[Link], routine: bool = False) -> None:
        if self._departure.is_handing_over(now):
            return  # a root names its heir only once the members have agreed on one
        keeper, root = self._keeper, self._election.place.root.instance
        self._urgent |= self._bounds.renew(keeper.local_clock(now), root, links, keeper, routine)

    def _publish_sample(self, now: HardwareTime, reference: ReferenceLink) -> None:
        self._bounds.offer_sample(self._keeper.local_clock(now), reference)

    # Send

    def _send_timed(self, now: HardwareTime) -> None:
        keeper, bounds = self._keeper, self._bounds
        self._probes.plan_next_tick(now, keeper.is_quiet(now), bounds.upstream)
        if self._timer.is_audit:
            schema.check(Policy, keeper.policy)
        routine = not (self._urgent or keeper.misleads_neighbours(self._timer.next_for_all))
        self._urgent = False
        offered = bounds.for_timed_probes(now, keeper.has_just_promised(now))
        self._send_probes(now, offered, timed=True, routine=routine)

    def _send_news(self, now: HardwareTime) -> None:
        self._urgent = False
        if self._timer.allows_update(now):
            self._send_probes(now, self._bounds.for_news(), timed=False, routine=False)

    def _say_goodbye_if_due(self, now: HardwareTime) -> None:
        if self._departure.ends(now):
            self._publish(now, self._neighbourhood.measured())  # a root's last bound names its heir
            for _ in range(2):  # nobody will repeat it
                self._send_probes(now, self._bounds.for_news(), timed=False, routine=False)

    def _send_probes(
        self, now: HardwareTime, bounds: Offered, *, timed: bool, routine: bool
    ) -> None:
        if self._probes.send(
            now,
            timed=timed,
            routine=routine,
            goodbye=self._departure.has_ended,
            heir=self._departure.heir,
            plan=self._clock.plan,
            status=self._keeper.clock_status(now),
            place=self._election.place,
            bounds=bounds,
        ):
            self._keeper.note_announced()
            self._bounds.note_sent(now, bounds)

    def _send_rounds(self, now: HardwareTime, links: list[Link]) -> None:
        neighbourhood, references = self._neighbourhood, self._references.values()
        neighbourhood.drop_unwanted(now)  # the probes have just told those peers
        if self._startup.has_no_peers(now, neighbourhood):
            self._keeper.lose_peers()
        # A member that is cut off has nothing to judge, and must keep what it knows.
        cut_off = not links and (
            (self._keeper.clustered and not references)
            or self._startup.is_waiting(now, neighbourhood, references)
        )
        self._rounds.extend(self._patience)
        self._request_verdict(self._rounds.await_only(neighbourhood.children()))
        lead, place = self._election.is_root and not cut_off, self._election.place
        if self._schedule.begins_round(now, place, lead, self._rounds.is_leading):
            self._begin_round(now, new_identity(self._generator), NOBODY)

    def _begin_round(self, now: HardwareTime, identity: int, asker: int) -> None:
        neighbourhood, references = self._neighbourhood, self._references.values()
        parent, epoch = self._election.place.parent, self._clock.plan.epoch
        record = node_record(
            now,
            self._keeper,
            self._bounds,
            neighbourhood,
            references,
            self._startup,
            self._host,
            parent=parent,
            late=self._rounds.late,
        )
        snapshot = self._rounds.begin(
            now,
            identity,
            parent=asker,
            children=neighbourhood.children(),
            record=record,
            epoch=epoch,
            patience=self._patience,
        )
        self._request_verdict(snapshot)

    def _request_verdict(self, snapshot: Snapshot | None) -> None:
        if snapshot is not None:
            job = Job(
                round=snapshot.round,
                records=snapshot.records,
                policy=self._keeper.policy,
                settings=self._profile.settings,
                promised=self._keeper.holds_frequency,
                streaks=self._schedule.streaks,
                expected=self._election.place.size,
            )
            self._actions.append(Judge(job))

    def _decode(self, instruction: bytes) -> Instruction | None:
        return self._courier.decode(Instruction, instruction) if instruction else None

    @property
    def _parent(self) -> int:
        parent = self._election.place.parent
        return parent if parent in self._neighbourhood.links else NOBODY

    @property
    def _patience(self) -> int:
        return patience(self._election.place, self._profile.settings.probe_interval_ns)
