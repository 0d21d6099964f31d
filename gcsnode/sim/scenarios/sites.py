"""A scenario's `[[site]]` tables, and `[between_sites]`, which joins them into one network."""

import itertools
import random
import re
from collections import Counter
from pathlib import Path

import attrs

from gcsnode.config.errors import ConfigurationError
from gcsnode.config.table import Table
from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.settings import MAX_PEERS
from gcsnode.sim.scenarios.scenario import Edge, Scenario
from gcsnode.sim.scenarios.size import check_size
from gcsnode.sim.scenarios.wires import LONGEST_DELAY, SpecialLink, check_wire, read_wire_keys

SHAPES = ("ring", "line", "mesh", "star")
_MOST_SITES = 64


def read_topology(table: Table, folder: Path, seed: int, max_nodes: int) -> Topology:
    def refuse_number(text: str) -> str:
        if re.fullmatch(r"-?[0-9.]{1,20}", text) and not (folder / text).exists():
            raise ValueError('is only a number; name a shape too, as in "ring:16"')
        return text

    text = table.parsed("topology", refuse_number, None)
    if text is None:
        raise table.missing("topology", 'add a line like topology = "ring:16"')
    if shape := re.fullmatch(r"\s*random\s*:\s*(\d{1,9})\s*[x\u00d7]\s*(\d{1,9})\s*", text, re.I):
        nodes, degree = map(int, shape.groups())
        if nodes <= max_nodes and degree <= MAX_PEERS:  # drawing a huge one takes long
            check_size(table, "topology", nodes, nodes * degree // 2)
    try:
        return load_topology(text, seed=seed, max_nodes=max_nodes, folder=folder)
    except ConfigurationError as error:
        place = (table.source, table.path) if table.path else (table.source,)
        raise ConfigurationError(*place, *error.args) from None


def site_pairs(count: int, shape: str) -> list[Edge]:
    """Which sites are joined."""
    if shape == "mesh":
        return list(itertools.combinations(range(count), 2))
    if shape == "star":
        return [(0, site) for site in range(1, count)]
    closing = [(count - 1, 0)] if shape == "ring" and count > 2 else []
    return [*itertools.pairwise(range(count)), *closing]


class Sites:
    """Nodes are numbered site by site. Without a `[[site]]` there is no topology."""

    def __init__(self, top: Table, folder: Path, seed: int, max_nodes: int) -> None:
        self.members: list[range] = []
        self.topology: Topology | None = None
        self._groups: list[tuple[Table, list[Edge]]] = []
        tables = top.tables("site", _MOST_SITES)
        if not tables:
            if top.has("between_sites"):
                raise top.error("between_sites", "there are no sites; add [[site]] tables")
            return
        if top.has("topology"):
            raise top.error("topology", "cannot stand beside [[site]]; give each site its own")
        for table in tables:
            self._add(table, folder, seed, max_nodes)
        self._join(top.table("between_sites"))
        edges = tuple(edge for _, group in self._groups for edge in group)
        name = f"{len(self.members)} site{'s' if len(self.members) > 1 else ''}"
        self.topology = Topology(name, self.members[-1].stop, edges)

    def _add(self, table: Table, folder: Path, seed: int, max_nodes: int) -> None:
        if table.has("hosts"):
            raise table.error("hosts", "needs a [discovery] table; add one, or give a topology")
        inner = read_topology(table, folder, seed, max_nodes)
        edges = []
        for _ in range(table.integer("count", 1, minimum=1, maximum=_MOST_SITES)):
            start = self.members[-1].stop if self.members else 0
            if start + inner.size > max_nodes or len(self.members) == _MOST_SITES:
                limits = f"{_MOST_SITES} sites and {max_nodes} nodes"
                raise table.error("", f"takes the network past the limit of {limits}; use fewer")
            self.members.append(range(start, start + inner.size))
            edges += [(start + first, start + second) for first, second in inner.edges]
        self._groups.append((table, edges))

    def _join(self, table: Table) -> None:
        """The first link between two sites joins their first nodes, and so on."""
        pairs = site_pairs(len(self.members), table.choice("shape", SHAPES, "ring"))
        count, smallest = table.integer("links", 1, minimum=1), min(map(len, self.members))
        if count > smallest:
            raise table.error("links", f"a site has only {smallest} nodes; use at most as many")
        edges = [
            (self.members[first][place], self.members[second][place])
            for first, second in pairs
            for place in range(count)
        ]
        self._groups.append((table, edges))
        degrees = Counter(node for _, group in self._groups for edge in group for node in edge)
        for node, degree in degrees.most_common(1):
            if degree > MAX_PEERS:
                raise table.error("", f"gives node {node} {degree} links; keep at most {MAX_PEERS}")

    def links(self, scenario: Scenario) -> list[SpecialLink]:
        """Every link of the network. What a table leaves out comes from `[links]`."""
        generator, links = random.Random(f"sites {scenario.seed}"), []
        for table, edges in self._groups:
            wire = attrs.evolve(scenario.links, **read_wire_keys(table, scenario.sync))
            spread = table.duration(
                "random_asymmetry", scenario.random_asymmetry, minimum=0, maximum=LONGEST_DELAY
            )
            check_wire(table, wire, spread)
            for edge in edges:
                asymmetry = wire.asymmetry + generator.randint(-spread, spread)
                links.append(SpecialLink(edge, attrs.evolve(wire, asymmetry=asymmetry), table))
        return links
