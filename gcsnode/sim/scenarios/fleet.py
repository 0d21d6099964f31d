"""A scenario's `[discovery]`, with sites that only say how many hosts they have."""

import hashlib
import itertools
from collections.abc import Sequence

import attrs

from gcsnode.config.table import Table
from gcsnode.config.topology import Topology
from gcsnode.core.discovery.listing import MAX_LISTED, Listing
from gcsnode.core.link.neighbourhood import Peer
from gcsnode.sim.scenarios.scenario import Edge, Fleet, Paths, Scenario, Wire
from gcsnode.sim.scenarios.wires import LONGEST_DELAY, SpecialLink, check_wire, read_wire_keys

_MOST_SITES = 64


def host_key(seed: int, host: int) -> str:
    """It stands for an IP address, so each seed draws another mesh."""
    return f"{seed}.{host}"


def fleet_listing(fleet: Fleet, seed: int) -> Listing:
    """Addresses are the hosts' numbers, and those of the dead follow the last."""
    listed = range(len(fleet.site_of) + fleet.dead)
    return Listing({host_key(seed, host): Peer(str(host), host) for host in listed}, fleet.degree)


def path_between(fleet: Fleet, seed: int, first: int, second: int) -> Wire:
    """Forward is from the lower number to the higher."""
    site = fleet.site_of[first]
    paths = fleet.sites[site] if site == fleet.site_of[second] else fleet.between
    if not paths.random_asymmetry:
        return paths.wire
    name = f"{seed} {min(first, second)} {max(first, second)}".encode()
    drawn = int.from_bytes(hashlib.blake2b(name, digest_size=8).digest())
    extra = drawn % (2 * paths.random_asymmetry + 1) - paths.random_asymmetry
    return attrs.evolve(paths.wire, asymmetry=paths.wire.asymmetry + extra)


def fleet_topology(fleet: Fleet, edges: Sequence[Edge] = ()) -> Topology:
    sites = len(fleet.sites)
    name = f"{sites} site{'s' if sites > 1 else ''} by discovery"
    return Topology(name, len(fleet.site_of), tuple(edges))


class FleetSites:
    """Stands in for `Sites`.

    Any two hosts have a path. While the file is read, the topology has only those that it names,
    and one of each kind, on which the delays are checked.
    """

    def __init__(
        self, top: Table, links: Sequence[Table], events: Sequence[Table], max_nodes: int
    ) -> None:
        self.members: list[range] = []
        self._tables: list[Table] = []
        self._between, self._discovery = top.table("between_sites"), top.table("discovery")
        tables = top.tables("site", _MOST_SITES)
        if not tables or top.has("topology"):
            raise top.error("discovery", "needs no topology, but [[site]] tables with hosts = 10")
        for table in tables:
            self._add(table, max_nodes)
        for key in ("shape", "links"):
            if self._between.has(key):
                raise self._between.error(key, "is up to the nodes under [discovery]; remove it")
        self._site_of = tuple(site for site, hosts in enumerate(self.members) for _ in hosts)
        self._named = self._pairs(links)
        pairs = self._named | self._pairs(events) | self._one_of_each_kind(events)
        self.topology = Topology("fleet", len(self._site_of), tuple(sorted(pairs)))

    def _add(self, table: Table, max_nodes: int) -> None:
        if table.has("topology"):
            raise table.error("topology", "is up to the nodes under [discovery]; write hosts = 10")
        size = table.integer("hosts", minimum=1, maximum=max_nodes)
        for _ in range(table.integer("count", 1, minimum=1, maximum=_MOST_SITES)):
            start = self.members[-1].stop if self.members else 0
            if start + size > max_nodes or len(self.members) == _MOST_SITES:
                limits = f"{_MOST_SITES} sites and {max_nodes} nodes"
                raise table.error("", f"takes the network past the limit of {limits}; use fewer")
            self.members.append(range(start, start + size))
            self._tables.append(table)

    def _pairs(self, tables: Sequence[Table]) -> set[Edge]:
        """What is wrong with one is left for its own table to say."""
        named = (table.integers("between", None) for table in tables if table.has("between"))
        pairs = (sorted(set(ends)) for ends in named if ends and len(ends) == 2)
        return {
            (pair[0], pair[1])
            for pair in pairs
            if len(pair) == 2 and pair[0] >= 0 and pair[1] < len(self._site_of)
        }

    def _one_of_each_kind(self, events: Sequence[Table]) -> set[Edge]:
        ends = {host for hosts in self.members for host in (hosts[0], hosts[-1])}
        named = {table.integer("node", 0) for table in events if table.has("node")}
        for table in events:
            named.update(table.integers("nodes")[:1] if table.has("nodes") else ())
        named = {host for host in named if 0 <= host < len(self._site_of)}
        pairs = itertools.product(ends | named, ends)
        return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}

    def links(self, scenario: Scenario) -> list[SpecialLink]:
        """Those that no `[[link]]` names are as asymmetric as any of their kind can be."""
        fleet, links = self._fleet(scenario), []
        for edge in self.topology.edges:
            site, other = (self._site_of[end] for end in edge)
            paths = fleet.sites[site] if site == other else fleet.between
            worst = abs(paths.wire.asymmetry) + paths.random_asymmetry
            wire = attrs.evolve(paths.wire, asymmetry=worst)
            if edge in self._named:
                wire = path_between(fleet, scenario.seed, *edge)
            table = self._tables[site] if site == other else self._between
            links.append(SpecialLink(edge, wire, table))
        return links

    def finish(self, scenario: Scenario) -> Scenario:
        fleet = self._fleet(scenario)
        named = [link for link in scenario.special_links if tuple(sorted(link[0])) in self._named]
        if any(wire.delta for _, wire in named):
            raise self._discovery.error("", _NO_DELTA)
        return attrs.evolve(
            scenario, topology=fleet_topology(fleet), special_links=tuple(named), fleet=fleet
        )

    def _fleet(self, scenario: Scenario) -> Fleet:
        table = self._discovery
        degree = table.integer("degree", 4, minimum=2, maximum=16)
        if degree % 2:
            raise table.error("degree", f"{degree} is odd; use {degree - 1} or {degree + 1}")
        return Fleet(
            site_of=self._site_of,
            sites=tuple(self._paths(each, scenario) for each in self._tables),
            between=self._paths(self._between, scenario),
            degree=degree,
            dead=table.integer("dead", 0, minimum=0, maximum=MAX_LISTED - len(self._site_of)),
        )

    def _paths(self, table: Table, scenario: Scenario) -> Paths:
        wire = attrs.evolve(scenario.links, **read_wire_keys(table, scenario.sync))
        spread = table.duration(
            "random_asymmetry", scenario.random_asymmetry, minimum=0, maximum=LONGEST_DELAY
        )
        check_wire(table, wire, spread)
        if wire.delta:
            raise self._discovery.error("", _NO_DELTA)
        return Paths(wire, spread)


_NO_DELTA = "its links have no delta of their own; set delta in [sync]"
