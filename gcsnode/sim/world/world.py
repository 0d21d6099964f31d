"""Virtual time, and a network of real cores in it. The same seed gives the same run.

Each node, oscillator, reference and direction of a link draws from a random stream of its own. So
two runs that differ in one member are alike wherever that member has no effect.
"""

import functools
import heapq
import itertools
import math
import random
from collections.abc import Callable
from typing import Any

import attrs

from gcsnode.core.actions import Action, Judge, Notice, Publish, Send
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.garbage_collection import collector_paused
from gcsnode.core.link.neighbourhood import Peer
from gcsnode.core.link.reference import ReferenceSample, ReferenceSettings
from gcsnode.core.node import Delivery, Node
from gcsnode.core.protocol import schema, wire
from gcsnode.core.protocol.fields import EPOCH_LIMIT
from gcsnode.core.protocol.messages import Packet, Probe, is_routine
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.root.job import Job
from gcsnode.core.root.judge import judge
from gcsnode.core.settings import LinkSettings, Profile
from gcsnode.core.status import Status
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND, HardwareTime, LogicalTime, clamp
from gcsnode.sim.scenarios.scenario import Edge, Member, Scenario, Source, Wire
from gcsnode.sim.world.lane import Lane, both_ways
from gcsnode.sim.world.oscillator import Oscillator
from gcsnode.sim.world.timescale import TRUE_START as TRUE_START
from gcsnode.sim.world.timescale import Timescale

PACKET_OVERHEAD = 20 + 8 + 20  # the headers of IPv4 and UDP, and the daemon's envelope

_NEVER = 2**63
_LONGEST_GOODBYE = SECOND
_WANDER_STEP = 250 * MILLISECOND
_JUDGING_PER_NODE = 100 * MICROSECOND
_SOCKET_BUFFER = 1000  # datagrams that wait for a stopped process


class CoreError(Exception):
    """The core has met an error, though nothing has corrupted its state: it has a bug."""


@attrs.define(eq=False)
class Host:
    index: int
    name: str
    oscillator: Oscillator
    random: random.Random
    member: Member
    node: Node | None = None  # None while it is dead
    reading: Reading | None = None  # its clock page
    origin: tuple[int, int] = (0, 0)  # what the page's error bound refers to, and its epoch
    stopped: bool = False  # as by SIGSTOP
    leaving: bool = False  # it has been told to end, and is saying goodbye
    inbox: list[tuple[int, int, Packet, int]] = attrs.Factory(list)  # a heap, by time of arrival
    timer_at: int = _NEVER  # true time
    timer_for: int = _NEVER  # hardware time
    datagrams: int = 0  # sent and received; counted only in a world that goes through bytes
    bytes: int = 0


class World:
    def __init__(self, scenario: Scenario, *, through_bytes: bool = False) -> None:
        """With `through_bytes`, packets are encoded and checked as between real daemons."""
        self.scenario, self.through_bytes_until = scenario, _NEVER if through_bytes else 0
        self.now = 0
        self.timescale = Timescale(scenario.leap)
        self.messages = 0
        self.probes = 0  # of those messages
        self.rounds = 0  # that a root has judged
        self.corrupted = False  # state has been scrambled, so errors in the core are no bugs
        self.random = random.Random(scenario.seed)  # only for what is drawn before the run
        self._streams: dict[str, random.Random] = {}
        self._draws: dict[Edge, Callable[[], float]] = {}
        self.on_publish: Callable[[Host, Reading | None], None] = lambda host, before: None
        self.on_notice: Callable[[Host, Notice], None] = lambda host, notice: None
        self._queue: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

        size, kind = scenario.topology.size, scenario.oscillators
        members = {member.node: member for member in scenario.members}
        self.hosts = [
            Host(
                index,
                f"n{index:0{len(str(size - 1))}}",
                Oscillator(self._either_way(kind.drift), self.random.randrange(10**15)),
                self.stream(f"node {index}"),
                members.get(index) or Member(index),
            )
            for index in range(size)
        ]
        self.lanes: dict[Edge, Lane] = {}
        self.neighbours: list[list[int]] = [[] for _ in range(size)]
        for first, second in scenario.topology.edges:
            extra = round(self._either_way(scenario.random_asymmetry))
            asymmetry = scenario.links.asymmetry + extra
            self.set_wire((first, second), attrs.evolve(scenario.links, asymmetry=asymmetry))
            self.neighbours[first].append(second)
            self.neighbours[second].append(first)
        for edge, special in scenario.special_links:
            self.set_wire(edge, special)
        self.sources = list(scenario.references)
        self.silent_sources = {number for number, each in enumerate(self.sources) if each.silent}
        for host in self.hosts:
            offset = round(self._either_way(kind.offset))
            if not host.member.absent:
                self.at(0, self.start, host, offset)
        for number in range(len(self.sources)):
            self.at(200 * MILLISECOND, self._sample_source, number)
        self._warm_ups = [kind.warm_up and kind.warm_up * self.random.random() for _ in self.hosts]
        if kind.wander or kind.hostile or kind.warm_up:
            self.at(0, self._move_oscillators)

    def stream(self, name: str) -> random.Random:
        if name not in self._streams:
            self._streams[name] = random.Random(f"{self.scenario.seed} {name}")
        return self._streams[name]

    def at(self, time: int, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    def run_until(self, end: int) -> None:
        queue, pop = self._queue, heapq.heappop
        with collector_paused():
            while queue and queue[0][0] <= end:
                self.now, _, action, arguments = pop(queue)
                action(*arguments)
        self.now = end

    def time_of(self, host: Host) -> int | None:
        """What the host's clock page reads now."""
        return host.reading and host.reading.plan.at(host.oscillator.at(self.now))

    def statuses(self) -> dict[int, Status]:
        """Of the nodes that run, by their index."""
        return {
            host.index: host.node.status(host.oscillator.at(self.now))
            for host in self.hosts
            if host.node
        }

    def set_wire(self, edge: Edge, wire: Wire) -> None:
        lanes = both_ways(wire, f"{self.scenario.seed} {sorted(edge)}", edge[0] < edge[1])
        for key, lane in zip((edge, edge[::-1]), lanes, strict=True):
            if old := self.lanes.get(key):
                lane.cut, lane.sent = old.cut, old.sent
            self.lanes[key] = lane
            self._draws[key] = self.stream(f"lane {key}").random

    def joins(self, first: int, second: int) -> bool:
        """Whether the link between two neighbours works both ways."""
        there, back = self.lanes[first, second], self.lanes[second, first]
        return not there.cut and not back.cut and there.wire.loss < 1

    def true_time(self) -> int:
        """What a perfect clock reads now."""
        smears = self.scenario.sync.leap == "smear"
        return self.timescale.smeared(self.now) if smears else self.timescale.utc(self.now)

    def start(self, host: Host, offset: int | None) -> None:
        """Starts a daemon with its clock `offset` ahead, or else from its clock page."""
        now, page = host.oscillator.at(self.now), host.reading
        if page is not None and offset is None:
            plan = page.plan.steered(now, 0.0, 0)
        else:
            time, epoch = self.true_time() + (offset or 0), host.random.randrange(EPOCH_LIMIT)
            plan, page = Plan(now, LogicalTime(time), 0.0, 0.0, now, epoch), None
        profile = Profile(host.name, host.member.priority, host.member.sync or self.scenario.sync)
        node = host.node = Node(profile, plan, random.Random(host.random.getrandbits(64)))
        node.configure(
            [
                Peer(str(other), other, LinkSettings(0, self.lanes[host.index, other].wire.delta))
                for other in self.neighbours[host.index]
            ],
            [
                ReferenceSettings(source_label(number), source.poll)
                for number, source in enumerate(self.sources)
                if source.node == host.index
            ],
        )
        self.prepare(host, node)
        if page is not None and page.state != "starting":
            node.resume(page)
        elif host.reading and host.reading.history.expects_reference:  # as its state file says
            node.expect_reference()
        host.stopped, host.leaving, host.inbox = False, False, []
        self.wake(host)

    def prepare(self, host: Host, node: Node) -> None:
        """For a world whose nodes need more than peers and references."""

    def finish(self) -> None:
        """The run is over, and is about to be judged."""

    def violations(self) -> list[str]:
        """Of what only this kind of world promises."""
        return []

    def stop(self, host: Host) -> None:
        """Ends a daemon cleanly, as SIGTERM does."""
        node = host.node
        if node is None or host.stopped:
            host.node = None
        elif not host.leaving:
            host.leaving = True
            self.at(self.now + _LONGEST_GOODBYE, self._end, host, node)
            self.perform(host, node.handle_stop(host.oscillator.at(self.now)))

    def _end(self, host: Host, node: Node) -> None:
        if host.node is node:
            host.node = None

    def wake(self, host: Host) -> None:
        """Lets a host run now, as after a stop or a jump of its clock."""
        host.timer_at = host.timer_for = _NEVER
        deliveries, node = self._drain(host), host.node
        if node and not host.stopped:
            now = host.oscillator.at(self.now)
            if deliveries:
                self._act(host, node, node.handle_packets(now, deliveries))
            self.perform(host, node.handle_timer(now))

    def perform(self, host: Host, actions: list[Action]) -> None:
        node = host.node
        if node is None:
            return
        self._act(host, node, actions)
        if host.leaving and not node.is_leaving:
            host.node = None
            return
        wake_at = node.wake_at
        if wake_at != host.timer_for:
            # Like a real driver, it never sleeps long, whatever a corrupted node asks for.
            due = min(max(self.now + 1, host.oscillator.time_of(wake_at)), self.now + 4 * SECOND)
            host.timer_for, host.timer_at = wake_at, due + self._lateness(host.random.random())
            self.at(host.timer_at, self._fire, host)

    def _act(self, host: Host, node: Node, actions: list[Action]) -> None:
        now = None
        for action in actions:
            if type(action) is Send:
                address, packet = action
                body = packet.body
                if type(body) is Probe and body.timed:
                    now = now or host.oscillator.at(self.now)
                    node.handle_departure(packet, now, True)
                self._send(host, address, packet, is_routine(body))  # type: ignore[arg-type]
            elif type(action) is Publish:
                before, host.reading = host.reading, action.reading
                if any(action.reading.origin):  # a resumed bound keeps the origin that it had
                    host.origin = action.reading.origin
                self.on_publish(host, before)
            elif type(action) is Judge:
                self.rounds += 1
                took = MILLISECOND + len(action.job.records) * _JUDGING_PER_NODE
                self.at(self.now + took, self._judge, host, node, action.job)
            elif type(action) is Notice:
                self.on_notice(host, action)
                if action.level == "error":
                    self._fail(host, action.event, action.fields.get("exc_info"))

    def _fail(self, host: Host, what: str, cause: object = None) -> None:
        if not self.corrupted:
            error = CoreError(f"{host.name} at {self.now / SECOND:.1f} s: {what}")
            raise error from (cause if isinstance(cause, BaseException) else None)

    def _fire(self, host: Host) -> None:
        if host.timer_at == self.now and not host.stopped:
            self.wake(host)

    def _send(self, host: Host, other: int, sent: Packet, routine: bool) -> None:
        lane = self.lanes.get((host.index, other))
        if lane is None:
            return
        self.messages += 1
        lane.sent += 1
        self.probes += type(sent.body) is Probe
        target = self.hosts[other]
        packet = self._recode(host, target, sent) if self.now < self.through_bytes_until else sent
        if packet is None:
            return
        if lane.wire.mtu and len(wire.encode(packet)) + PACKET_OVERHEAD > lane.wire.mtu:
            return
        draw = self._draws[host.index, other]
        for arrives in lane.arrivals(self.now, draw):
            heapq.heappush(target.inbox, (arrives, self.messages, packet, host.index))
            if not routine or len(target.inbox) > _SOCKET_BUFFER:
                self.at(arrives + self._lateness(draw()), self._receive, target)

    def _recode(self, host: Host, target: Host, packet: Packet) -> Packet | None:
        try:
            data = wire.encode(packet)
            for end in (host, target):
                end.datagrams += 1
                end.bytes += len(data)
            return wire.decode(data)
        except schema.MalformedError:
            return None

    def _receive(self, host: Host) -> None:
        deliveries = self._drain(host)
        if deliveries and host.node and not host.stopped:
            self.perform(host, host.node.handle_packets(host.oscillator.at(self.now), deliveries))

    def _drain(self, host: Host) -> list[Delivery]:
        """Takes all that has arrived, in order, as a daemon does whenever it wakes."""
        inbox, oscillator = host.inbox, host.oscillator
        if host.stopped and host.node and not oscillator.frozen:
            del inbox[_SOCKET_BUFFER:]
            return []
        deliveries: list[Delivery] = []
        while inbox and inbox[0][0] <= self.now:
            time, _, packet, sender = heapq.heappop(inbox)
            deliveries.append((packet, sender, oscillator.at(time), True))
        return deliveries

    def _judge(self, host: Host, node: Node, job: Job) -> None:
        if host.node is node and host.stopped:
            self.at(self.now + 100 * MILLISECOND, self._judge, host, node, job)
        elif host.node is node:
            fail = functools.partial(self._fail, host, "the root could not judge a snapshot")
            if judgement := judge(job, fail):
                self.perform(host, node.handle_judgement(host.oscillator.at(self.now), judgement))

    def _sample_source(self, number: int) -> None:
        """Asks as an NTP client does, which takes the answer for the middle of the round trip."""
        source: Source = self.sources[number]
        node, asked = self.hosts[source.node].node, self.now
        self.at(asked + source.poll, self._sample_source, number)
        stream = self.stream(source_label(number))
        noise = round(stream.uniform(-source.noise, source.noise))
        if node is None:
            return
        if source.path is None:
            self._take_sample(number, node, asked, asked, noise)
            return
        there, back = both_ways(source.path, f"{self.scenario.seed} {source_label(number)}")
        for answered in there.arrivals(asked, stream.random):
            for returned in back.arrivals(answered, stream.random):
                self.at(returned, self._take_sample, number, node, asked, answered, noise)

    def _take_sample(self, number: int, node: Node, asked: int, answered: int, noise: int) -> None:
        source = self.sources[number]
        host = self.hosts[source.node]
        if host.node is not node or host.stopped or number in self.silent_sources:
            return
        sent, now = host.oscillator.at(asked), host.oscillator.at(self.now)
        sample = ReferenceSample(
            HardwareTime((sent + now) // 2),
            self.timescale.time_of(source, answered) + noise,
            abs(now - sent) // 2 + source.noise + 2,
            source.distance,
            self.timescale.announcement(source, answered),
            source=source.server,
            preferred=source.prefer,
        )
        self.perform(host, node.handle_sample(now, source_label(number), sample))

    def _move_oscillators(self) -> None:
        kind = self.scenario.oscillators
        self.at(self.now + _WANDER_STEP, self._move_oscillators)
        # A clipped sine: the halves spend most of the time at the extremes, and swap smoothly.
        extreme = clamp(2 * math.cos(math.pi * self.now / kind.swap_every), 1) * kind.drift
        cold = math.exp(-self.now / kind.warm_up_time)
        warming = -cold * math.expm1(-_WANDER_STEP / kind.warm_up_time)
        for host, warm_up in zip(self.hosts, self._warm_ups, strict=True):
            drift = host.oscillator.drift
            if kind.hostile:
                drift = extreme if 2 * host.index < len(self.hosts) else -extreme
            elif abs(drift) <= kind.drift:
                stream = self.stream(f"oscillator {host.index}")
                drift += stream.gauss(0, kind.wander * math.sqrt(_WANDER_STEP / SECOND))
                drift += warm_up * warming
                drift = 2 * clamp(drift, kind.drift) - drift  # it bounces off the limits
            host.oscillator.change(self.now, drift=drift)

    def _either_way(self, limit: float) -> float:
        return self.random.uniform(-limit, limit)

    def _lateness(self, share: float) -> int:
        return math.floor(self.scenario.lateness * (10 if share > 0.99 else 2 * share))


def source_label(number: int) -> str:
    return f"reference-{number}"
