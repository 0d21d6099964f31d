"""When a node's readings and steps cannot be checked, because what they assume is broken.

The assumptions are those of docs/error-bounds.md. A fault excuses only the nodes that it can reach,
and only for as long as they need to notice it.
"""

import itertools
from collections import deque

import attrs

from gcsnode.core.protocol.policy import LOCKED_SHARE
from gcsnode.core.units import SECOND
from gcsnode.sim.checker.reach import connected_parts, downstream, running_nodes, speaking_hosts
from gcsnode.sim.scenarios.scenario import Event, Scenario
from gcsnode.sim.world.world import World

CLOCK_FAULTS = frozenset({"freeze", "step", "scramble"})
SCRAMBLE_RECOVERY = 120 * SECOND

_TIME_TO_NOTICE = 13 * SECOND  # and half a second for each node, and a reference's poll


def time_to_notice(scenario: Scenario) -> int:
    poll = max((source.poll for source in scenario.references), default=0)
    return _TIME_TO_NOTICE + scenario.topology.size * SECOND // 2 + poll


def last_excuse(scenario: Scenario) -> int:
    """From then on every reading is checked in full, if the last event leaves all mended."""
    kinds = {*CLOCK_FAULTS, "drift", "reference"}
    if not any(event.kind in kinds for event in scenario.events):
        return 0
    return scenario.calm_from + time_to_notice(scenario)


class News:
    """For how much longer each node may not know of something that has happened."""

    def __init__(self, world: World) -> None:
        self._world, self._whole = world, time_to_notice(world.scenario)
        self._left = [0] * len(world.hosts)

    def happen(self) -> None:
        self._left = [self._whole] * len(self._left)

    def is_unknown_to(self, node: int) -> bool:
        return self._left[node] > 0

    @property
    def is_known(self) -> bool:
        return not any(self._left)

    def spread(self, elapsed: int, disturbed: bool) -> None:
        """It gets nowhere across a partition, and a further event starts it anew."""
        if self.is_known:
            return
        running = running_nodes(self._world)
        left = max((self._left[node] for node in running), default=0)
        if left and (disturbed or not _can_all_hear(self._world, running)):
            left = self._whole + elapsed
        for node in running:
            self._left[node] = max(0, left - elapsed)


def _can_all_hear(world: World, running: set[int]) -> bool:
    """Whether the running nodes reach each other, and a reference if the network has any."""
    whole = next(connected_parts(world, running), None) == running
    return whole and (not world.sources or not running.isdisjoint(speaking_hosts(world)))


@attrs.define(eq=False)
class _Fault:
    """Of some nodes' clocks or state, and what is left of its excuses."""

    nodes: frozenset[int]
    is_scramble: bool
    doubts: dict[int, int]  # for how much longer each node's bound may be wrong
    astray: set[int]  # the nodes that may have a wrong time from it,
    step_within: int  # and how much longer they have to step back
    unsure: set[int] = attrs.Factory(set)  # they heard none but faulty nodes, and may start anew
    origins: set[int] = attrs.Factory(set)  # where error bounds have come from since
    reach: set[int] = attrs.Factory(set)


class Excuses:
    def __init__(self, world: World) -> None:
        self._world, self._notice = world, time_to_notice(world.scenario)
        self._coming = deque(sorted(world.scenario.events, key=lambda event: event.at))
        self._updated_at = 0
        self._faults: dict[tuple[frozenset[int], bool], _Fault] = {}
        self._covered: set[int] = set()
        self._holders: dict[int, int] = {}  # the host of each instance that has run
        self._jump = News(world)
        self._drifts = [0.0] * len(world.hosts)
        self._sources = [[source] for source in world.sources]  # as they were, the latest last

    def covers(self, node: int) -> bool:
        return node in self._covered

    def allows_step(self, node: int, size: int) -> bool:
        is_small = abs(size) < self._world.scenario.sync.step_threshold_ns
        return any(
            fault.step_within > 0 and (node in fault.astray or (is_small and node in fault.unsure))
            for fault in self._faults.values()
        )

    def reference_times(self, number: int, node: int) -> list[int]:
        """A reference that has jumped excuses nothing, but a bound may be to its old time."""
        versions, world = self._sources[number], self._world
        known = versions if self._jump.is_unknown_to(node) else versions[-1:]
        return [world.timescale.time_of(source, world.now) for source in known]

    def update(self) -> None:
        world, events = self._world, []
        while self._coming and self._coming[0].at <= world.now:
            events.append(self._coming.popleft())
        before, self._updated_at = self._updated_at, world.now
        self._holders.update((host.node.instance, host.index) for host in world.hosts if host.node)
        if self._faults:
            self._let_time_pass(world.now - before)
        self._jump.spread(world.now - before, disturbed=bool(events))
        self._watch_references(before)
        self._watch_clocks(events, first=before == 0)
        self._covered = self._wild_nodes()
        if self._faults:
            self._spread()
            self._covered.update(*(fault.doubts for fault in self._faults.values()))

    def _wild_nodes(self) -> set[int]:
        limit = self._world.scenario.sync.max_drift
        return {host.index for host in self._world.hosts if abs(host.oscillator.drift) > limit}

    def _watch_references(self, before: int) -> None:
        world, leap = self._world, self._world.scenario.leap
        if self._jump.is_known:
            self._sources = [versions[-1:] for versions in self._sources]
        for versions, source in zip(self._sources, world.sources, strict=True):
            last = versions[-1]
            if (source.error, source.drift, source.leap) != (last.error, last.drift, last.leap):
                versions.append(source)
                self._jump.happen()
            if source.leap == "silent" and leap and before < leap.happens_at <= world.now:
                versions.insert(0, attrs.evolve(source, leap="miss"))
                self._jump.happen()

    def _watch_clocks(self, events: list[Event], first: bool) -> None:
        hosts = self._world.hosts
        for event in events:
            if event.kind in CLOCK_FAULTS and event.amount != 0:
                self._begin(frozenset(event.nodes or range(len(hosts))), event.kind == "scramble")
        told = any(event.kind == "drift" for event in events)
        if faulty := frozenset(
            host.index
            for host, old in zip(hosts, self._drifts, strict=True)
            if host.oscillator.frozen
            or ((told or first) and self._is_a_jump(old, host.oscillator.drift, first))
        ):
            self._begin(faulty, is_scramble=False)
        self._drifts = [host.oscillator.drift for host in hosts]

    def _is_a_jump(self, old: float, new: float, first: bool) -> bool:
        """A locked oscillator is assumed to stay within a share of max_drift."""
        sync = self._world.scenario.sync
        if max(abs(old), abs(new)) > sync.max_drift:
            return new != old
        return sync.syntonize and not first and abs(new - old) > LOCKED_SHARE * sync.max_drift

    def _begin(self, nodes: frozenset[int], is_scramble: bool) -> None:
        """A bound that refers to one of their clocks is wrong at once, wherever it is held."""
        hosts, fault = self._world.hosts, _Fault(nodes, is_scramble, {}, set(nodes), 0)
        fault = self._faults.setdefault((nodes, is_scramble), fault)
        referring = [host.index for host in hosts if self._holders.get(host.origin[0]) in nodes]
        fault.doubts.update(dict.fromkeys([*nodes, *referring], self._notice))
        patience = self._world.scenario.sync.step_patience_ns if self._world.sources else 0
        fault.step_within = SCRAMBLE_RECOVERY if is_scramble else self._notice + patience

    def _let_time_pass(self, elapsed: int) -> None:
        running, wild = running_nodes(self._world), self._wild_nodes()
        hearing, whole = self._hearing(running), _can_all_hear(self._world, running)
        for key, fault in list(self._faults.items()):
            fault.doubts = {
                node: left - elapsed if node in hearing else self._notice
                for node, left in fault.doubts.items()
                if left > elapsed or node not in hearing
            }
            if whole and fault.astray <= running and wild.isdisjoint(fault.nodes):
                fault.step_within -= elapsed
            if not fault.doubts and fault.step_within <= 0:
                del self._faults[key]

    def _hearing(self, running: set[int]) -> set[int]:
        """The nodes that can renew their bounds, and so can notice that one is wrong."""
        world, hearing = self._world, set[int]()
        for part in connected_parts(world, running):
            readings = (world.hosts[node].reading for node in part)
            if any(reading and reading.source == "reference" for reading in readings):
                has_source = not part.isdisjoint(speaking_hosts(world)) or not world.sources
            else:
                has_source = len(part) > 1 or len(world.hosts) == 1
            hearing |= part if has_source else set()
        return hearing

    def _spread(self) -> None:
        world = self._world
        parts = list(connected_parts(world, running_nodes(world)))
        self._spread_times(parts)
        named = self._holders.keys() & {host.origin[0] for host in world.hosts}
        origins = {source.node for source in world.sources} | {self._holders[n] for n in named}
        for fault in self._faults.values():
            if fault.doubts and not fault.is_scramble and not origins <= fault.origins:
                fault.origins |= origins
                fault.reach = downstream(world, fault.nodes, fault.origins)
            for part in parts:
                reached = part & (fault.reach | fault.astray)
                if left := max((fault.doubts.get(node, 0) for node in reached), default=0):
                    fault.doubts.update(dict.fromkeys(reached, left))

    def _spread_times(self, parts: list[set[int]]) -> None:
        """Nodes can tell whose clock is wrong only where sound ones outnumber it."""
        world = self._world
        faults = [each for each in self._faults.values() if each.step_within > 0]
        astray = set().union(*(fault.astray for fault in faults))
        for fault, part in itertools.product(faults, parts):
            if fault.astray.isdisjoint(part):
                continue
            if fault.is_scramble or 2 * len(astray & part) >= len(part):
                fault.astray |= part
            fault.unsure.update(
                node
                for node in part - fault.astray
                if all(
                    n in astray or n not in part or not world.joins(node, n)
                    for n in world.neighbours[node]
                )
            )
