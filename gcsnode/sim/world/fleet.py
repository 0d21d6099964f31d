"""A world in which any two hosts have a path, and the nodes choose their links by discovery."""

import contextlib
import itertools
from typing import Any

import attrs
import networkx

from gcsnode.core.node import Node
from gcsnode.core.protocol.messages import Packet
from gcsnode.core.units import SECOND
from gcsnode.sim.scenarios.fleet import fleet_listing, fleet_topology, host_key, path_between
from gcsnode.sim.scenarios.scenario import Edge, Event, Scenario, Wire
from gcsnode.sim.world.lane import both_ways
from gcsnode.sim.world.world import Host, World

_LINK_EVENTS = ("cut", "heal", "link")


class FleetWorld(World):
    """A million paths would not fit, so lanes are made when used, and kept only for links."""

    def __init__(self, scenario: Scenario, *, through_bytes: bool = False) -> None:
        assert scenario.fleet is not None
        self.fleet = scenario.fleet
        self.links: set[Edge] = set()  # as of the last survey, the lower number first
        self.changed_at: list[int] = []  # once for each link that came or went
        self._listing = fleet_listing(self.fleet, scenario.seed)
        self._special = {
            (min(edge), max(edge)): wire if edge[0] < edge[1] else wire.reversed()
            for edge, wire in scenario.special_links
        }
        events = (event for event in scenario.events if event.kind in _LINK_EVENTS)
        self._events = [(each, set(each.nodes)) for each in sorted(events, key=lambda e: e.at)]
        bare = attrs.evolve(scenario, topology=fleet_topology(self.fleet))
        super().__init__(bare, through_bytes=through_bytes)
        # Events look these up.
        self._named = {(min(e.between), max(e.between)) for e, _ in self._events if e.between}
        for edge in self._named:
            self._open(*edge)
        self.at(SECOND, self._survey_each_second)

    def prepare(self, host: Host, node: Node) -> None:
        node.discover(self._listing, host_key(self.scenario.seed, host.index))

    def finish(self) -> None:
        """Makes the links that the nodes have come to the topology, by which they are judged."""
        self._named = set()
        self.survey()
        topology = fleet_topology(self.fleet, sorted(self.links))
        self.scenario = attrs.evolve(self.scenario, topology=topology)

    def violations(self) -> list[str]:
        graph = networkx.Graph(self.links)
        graph.add_nodes_from(host.index for host in self.hosts if host.node and not host.stopped)
        for some, others in itertools.combinations(networkx.connected_components(graph), 2):
            for first, second in itertools.product(some, others):
                wire, cut = self._path(min(first, second), max(first, second))
                if not cut and wire.loss < 1:
                    return [f"nodes {first} and {second} have a path, and are in separate clusters"]
        return []

    def survey(self) -> None:
        """Notes the links that both ends measure."""
        statuses = self.statuses()
        indices = {status.instance: index for index, status in statuses.items()}
        ends = {
            (index, indices[link.instance])
            for index, status in statuses.items()
            for link in status.links
            if link.answering and link.estimate and link.instance in indices
        }
        links = {edge for edge in ends if edge[0] < edge[1] and edge[::-1] in ends}
        self.changed_at += [self.now] * len(links ^ self.links)
        self.links, kept = links, links | self._named
        for key in [key for key in self.lanes if key not in kept and key[::-1] not in kept]:
            del self.lanes[key], self._draws[key]
        self.neighbours = [[] for _ in self.hosts]
        for first, second in sorted(links):
            self._open(first, second)
            self.neighbours[first].append(second)
            self.neighbours[second].append(first)

    def _survey_each_second(self) -> None:
        self.at(self.now + SECOND, self._survey_each_second)
        with contextlib.suppress(*((ArithmeticError, ValueError) if self.corrupted else ())):
            self.survey()

    def _send(self, host: Host, other: int, sent: Packet, routine: bool) -> None:
        if (host.index, other) not in self.lanes and host.index != other < len(self.hosts):
            self._open(min(host.index, other), max(host.index, other))
        super()._send(host, other, sent, routine)

    def _open(self, first: int, second: int) -> None:
        edge = first, second
        if edge not in self.lanes:
            wire, cut = self._path(first, second)
            lanes = both_ways(wire, f"{self.scenario.seed} {sorted(edge)}")
            for key, lane in zip((edge, edge[::-1]), lanes, strict=True):
                lane.cut = key in cut
                self.lanes[key] = lane
                self._draws[key] = self.stream(f"lanes from {key[0]}").random

    def _path(self, first: int, second: int) -> tuple[Wire, set[Edge]]:
        """As the events so far have left it, with the directions that are cut."""
        edge, cut = (first, second), set[Edge]()
        wire = self._special.get(edge) or path_between(self.fleet, self.scenario.seed, *edge)
        for event, group in self._events:
            ways = _ways_touched(event, group, edge) if event.at <= self.now else []
            changes: dict[str, Any] = dict(event.changes)
            if event.kind != "link":
                cut = cut.union(ways) if event.kind == "cut" else cut.difference(ways)
            elif ways and ways[0] == edge:
                wire = attrs.evolve(wire, **changes)
            elif ways:
                wire = attrs.evolve(wire.reversed(), **changes).reversed()
        return wire, cut


def _ways_touched(event: Event, group: set[int], edge: Edge) -> list[Edge]:
    if event.between is None:
        return [edge, edge[::-1]] if not group or (edge[0] in group) != (edge[1] in group) else []
    if set(event.between) != set(edge):
        return []
    return [event.between] if event.one_way else [event.between, event.between[::-1]]


def make_world(scenario: Scenario, *, through_bytes: bool = False) -> World:
    return (FleetWorld if scenario.fleet else World)(scenario, through_bytes=through_bytes)
