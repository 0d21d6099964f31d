"""The keys of a scenario that name nodes and describe links, and the limits on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy

from gcsnode.config.errors import ConfigurationError
from gcsnode.config.quantities import DAY, exact_duration
from gcsnode.config.sync import read_delta
from gcsnode.config.table import Table
from gcsnode.config.topology import Topology
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.sim.scenarios.scenario import Edge, Event, Scenario, Wire

LONGEST_DELAY = 10 * SECOND

_DURATIONS = {
    "delay": (0, LONGEST_DELAY),
    "jitter": (0, LONGEST_DELAY),
    "jitter_back": (0, LONGEST_DELAY),
    "asymmetry": (-LONGEST_DELAY, LONGEST_DELAY),
    "swing": (0, LONGEST_DELAY),
    "swing_period": (MILLISECOND, 365 * DAY),
    "wander": (0, LONGEST_DELAY),
    "wander_period": (MILLISECOND, 365 * DAY),
    "queue": (0, LONGEST_DELAY),
    "burst": (0, DAY),
}
_SHARES = ("loss", "duplication", "reordering", "busy", "burst_share")
WIRE_KEYS = (*_DURATIONS, *_SHARES, "heavy_tail", "mtu", "delta")
_LOAD_KEYS = ("queue", "busy", "burst", "burst_share", "heavy_tail")
PATH_KEYS = ("delay", "jitter", "jitter_back", "asymmetry", *_LOAD_KEYS, "loss")
NO_PATH = Wire(delay=0, jitter=0)


class SpecialLink(NamedTuple):
    """A link that differs from `[links]`, and the table that says so."""

    edge: Edge
    wire: Wire
    table: Table


def read_wire_keys(table: Table, sync: SyncSettings) -> dict[str, Any]:
    """The fields of a Wire that the table sets."""
    values = _read_keys(table, (*_DURATIONS, *_SHARES, "heavy_tail"))
    if mtu := table.integer("mtu", None, minimum=68, maximum=65_535):  # the range of IPv4
        values["mtu"] = mtu
    delta = read_delta(table, sync)
    return values | ({"delta": delta} if table.has("delta") else {})


def read_path_keys(table: Table) -> dict[str, Any]:
    """The fields of a reference's path that the table sets."""
    return _read_keys(table, PATH_KEYS)


def _read_keys(table: Table, keys: Sequence[str]) -> dict[str, Any]:
    values = {key: _read_key(table, key) for key in keys}
    return {key: value for key, value in values.items() if table.has(key)}


def _read_key(table: Table, key: str) -> float | None:
    if key in _DURATIONS:
        return table.duration(key, None, minimum=_DURATIONS[key][0], maximum=_DURATIONS[key][1])
    if key in _SHARES:
        return table.number(key, None, minimum=0, maximum=1)
    return table.boolean(key, None)


def check_wire(table: Table, wire: Wire, random_asymmetry: int = 0, where: str = "") -> None:
    """No datagram may arrive before it is sent."""
    sizes = _sizes(wire, random_asymmetry)
    if sum(sizes.values()) > 2 * wire.delay:
        raise _too_asymmetric(table, sizes, where)


def _sizes(wire: Wire, random_asymmetry: int) -> dict[str, int]:
    """The delay, and then all that may be taken off it."""
    return {
        "delay": wire.delay,
        "asymmetry": abs(wire.asymmetry),
        "random_asymmetry": random_asymmetry,
        "swing": wire.swing,
        "wander": wire.wander,
    }


def _too_asymmetric(table: Table, sizes: dict[str, int], where: str) -> ConfigurationError:
    parts = {name: size for name, size in sizes.items() if name != "delay"}
    key = next((key for key in (*parts, "delay") if table.has(key)), "")
    terms = [f"{name} {exact_duration(size)}" for name, size in parts.items() if size]
    return table.error(
        key,
        f"{' + '.join(terms)} is above the delay of {exact_duration(sizes['delay'])}{where}, so "
        "datagrams would arrive before they leave; lower it, or use a delay of at least "
        f'"{exact_duration(sum(parts.values()))}"',
    )


class Network:
    """Checks what a table says of nodes and links against the topology."""

    def __init__(self, topology: Topology, sites: Sequence[range] = ()) -> None:
        self.topology, self.sites = topology, sites
        self.positions = {edge: position for position, edge in enumerate(topology.edges)}

    def node(self, table: Table, key: str, node: int) -> int:
        if not 0 <= node < self.topology.size:
            last = self.topology.size - 1
            raise table.error(key, f"there is no node {node}; use a node from 0 to {last}")
        return node

    def site(self, table: Table, site: int) -> range:
        if not self.sites:
            raise table.error("site", "the scenario has no [[site]] table; name nodes instead")
        if not 0 <= site < len(self.sites):
            last = len(self.sites) - 1
            raise table.error("site", f"there is no site {site}; use a site from 0 to {last}")
        return self.sites[site]

    def between(self, table: Table) -> Edge:
        ends = [self.node(table, "between", node) for node in table.integers("between")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise table.error("between", "must name two different nodes; write it like [0, 1]")
        first, second = ends
        if self.listed((first, second)) not in self.positions:
            others = sorted(sum(edge) - first for edge in self.positions if first in edge)
            raise table.error(
                "between",
                f"the topology has no link between {first} and {second}; "
                f"node {first} is linked to {', '.join(map(str, others))}",
            )
        return first, second

    def listed(self, edge: Edge) -> Edge:
        """The link, the way round that the topology has it."""
        return edge if edge in self.positions else edge[::-1]


def read_special_links(
    tables: Sequence[Table],
    network: Network,
    usual: Wire,
    of_sites: Sequence[SpecialLink],
    sync: SyncSettings,
) -> list[SpecialLink]:
    """Each inherits from its site, if it has one. A later entry replaces an earlier one."""
    links: dict[Edge, SpecialLink] = {}
    wires = {link.edge: link.wire for link in of_sites}
    for table in tables:
        edge = network.between(table)
        if edge in links or edge[::-1] in links:
            raise table.error("between", f"link {edge[0]}-{edge[1]} has two tables; merge them")
        # Naming a link from its other end must not turn an inherited asymmetry round.
        wire = wires.get(network.listed(edge), usual)
        wire = wire if network.listed(edge) == edge else wire.reversed()
        links[edge] = SpecialLink(edge, attrs.evolve(wire, **read_wire_keys(table, sync)), table)
    return [*of_sites, *links.values()]


def check_delays(
    scenario: Scenario,
    network: Network,
    usual_table: Table,
    special_links: Sequence[SpecialLink],
    event_tables: Sequence[Table],
) -> None:
    """No datagram may arrive before it is sent: at first, or after any event."""
    delays = _Delays(network, scenario.links, scenario.random_asymmetry)
    delays.check(usual_table, range(len(network.positions)))
    for edge, wire, table in special_links:
        delays.change(table, [network.positions[network.listed(edge)]], attrs.asdict(wire))
    paths = [source.path or NO_PATH for source in scenario.references]
    events = zip(scenario.events, event_tables, strict=True)
    for event, table in sorted(events, key=lambda pair: pair[0].at):
        if event.kind == "link":
            delays.change(table, delays.touched_by(event), dict(event.changes))
        elif event.kind == "reference":
            for number, source in enumerate(scenario.references):
                if source.node in (event.nodes or (source.node,)):
                    changes: dict[str, Any] = dict(event.changes)
                    paths[number] = attrs.evolve(paths[number], **changes)
                    check_wire(table, paths[number])


class _Delays:
    """Arrays over all links, since each of a thousand events may change every one."""

    def __init__(self, network: Network, usual: Wire, random_asymmetry: int) -> None:
        self._network = network
        self._ends = numpy.array(network.topology.edges, dtype=int).reshape(-1, 2)
        start = _sizes(usual, random_asymmetry)
        self._values = {key: numpy.full(len(self._ends), value) for key, value in start.items()}

    def touched_by(self, event: Event) -> Any:
        if event.between is not None:
            return [self._network.positions[self._network.listed(event.between)]]
        inside = numpy.isin(self._ends, event.nodes)
        return numpy.flatnonzero((inside[:, 0] != inside[:, 1]) | (not event.nodes))

    def change(self, table: Table, links: Any, changes: dict[str, Any]) -> None:
        if "asymmetry" in changes:  # it replaces the random part as well
            changes = {**changes, "random_asymmetry": 0}
        for key in self._values.keys() & changes.keys():
            self._values[key][links] = abs(changes[key])
        self.check(table, links)

    def check(self, table: Table, links: Any) -> None:
        delay, *parts = (values[links] for values in self._values.values())
        for place in numpy.flatnonzero(sum(parts) > delay)[:1]:
            link = links[place]
            sizes = {key: int(each[link]) for key, each in self._values.items()}
            raise _too_asymmetric(table, sizes, " on link {}-{}".format(*self._ends[link]))
