"""Reads a scenario from a TOML file or from the examples that ship with the package."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import attrs

from gcsnode.config.edge_lists import read_edge_list
from gcsnode.config.errors import ConfigurationError, closest, quote
from gcsnode.config.quantities import DAY, exact_duration
from gcsnode.config.sync import read_sync
from gcsnode.config.table import Table
from gcsnode.config.text_files import MissingFileError, read_toml
from gcsnode.config.topology import Topology
from gcsnode.core.settings import MAX_REFERENCES
from gcsnode.core.units import PPM, SECOND
from gcsnode.sim.scenarios.events import (
    LARGEST_DRIFT,
    LARGEST_OFFSET,
    read_events,
    read_leap_habit,
    read_offset,
)
from gcsnode.sim.scenarios.fleet import FleetSites
from gcsnode.sim.scenarios.scenario import Leap, Member, Oscillators, Scenario, Source, Wire
from gcsnode.sim.scenarios.sites import Sites, read_topology
from gcsnode.sim.scenarios.size import check_size
from gcsnode.sim.scenarios.wires import (
    LONGEST_DELAY,
    NO_PATH,
    Network,
    check_delays,
    check_wire,
    read_path_keys,
    read_special_links,
    read_wire_keys,
)

MAX_NODES = 10_000
MAX_DURATION = DAY
# The recording takes 160 bytes for each. With the checker's copies of it, that stays under 1 GB.
MAX_NODE_SECONDS = 2_000_000

_MOST_LINK_TABLES = 50_000
_MOST_REFERENCES = 1000
_MOST_EVENTS = 1000
_EXAMPLES = Path(__file__).with_name("examples")


def examples() -> dict[str, str]:
    """Each example's name and description, which is the comment on its first line."""
    return {
        path.stem: path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(_EXAMPLES.glob("*.toml"))
    }


def locate(text: str) -> Path:
    """A file of the user's goes before an example of the same name."""
    name = text.strip().lower()
    if name in examples() and not os.path.isfile(text):
        return _EXAMPLES / f"{name}.toml"
    return Path(text)


def load_scenario(text: str, seed: int | None = None) -> Scenario:
    """`text` is a path or an example's name, and `seed` replaces the file's.

    Raises ConfigurationError.
    """
    path = locate(text)
    try:
        values = read_toml(path)
    except MissingFileError:
        problem = f"is neither a file nor an example; {_advise(text)}"
        raise ConfigurationError(f"scenario {quote(text)}", problem) from None
    except ConfigurationError:
        if not _is_edge_list(path):
            raise
        problem = f"is a file of links; name a TOML file that holds topology = {quote(text)}"
        raise ConfigurationError(f"scenario {quote(text)}", problem) from None
    return _read_scenario(Table(values, str(path)), path, seed)


def _is_edge_list(path: Path) -> bool:
    try:
        return path.is_file() and bool(read_edge_list(path, MAX_NODES))
    except (ConfigurationError, OSError, ValueError):
        return False


def _advise(text: str) -> str:
    if re.fullmatch(r"[a-z]+:[0-9x]+", text):
        return f"name a TOML file that holds the line topology = {quote(text)}"
    if meant := closest(text, examples()):
        return f'did you mean "{meant}"?'
    return f"name a TOML file, or one of {', '.join(examples())}"


def _read_scenario(table: Table, path: Path, seed: int | None) -> Scenario:
    usual_table, link_tables = table.table("links"), table.tables("link", _MOST_LINK_TABLES)
    reference_tables = table.tables("reference", _MOST_REFERENCES)
    event_tables = table.tables("event", _MOST_EVENTS)
    member_tables = table.tables("member", MAX_NODES)
    written_seed = table.integer("seed", 1)
    seed = written_seed if seed is None else seed
    fleet = None
    if table.has("discovery"):
        fleet = FleetSites(table, link_tables, event_tables, MAX_NODES)
    sites = fleet or Sites(table, path.parent, seed, MAX_NODES)
    topology = sites.topology or read_topology(table, path.parent, seed, MAX_NODES)
    check_size(
        table, "topology" if table.has("topology") else "site", topology.size, len(topology.edges)
    )
    scenario = _read_top(table, topology, path.stem, seed)
    scenario = attrs.evolve(scenario, leap=_read_leap(table))
    network = Network(topology, sites.members)
    # Reading [sync] finishes it. It comes late so that a stray key in it is told where it belongs.
    scenario = attrs.evolve(
        scenario,
        oscillators=_read_oscillators(table.table("oscillators")),
        random_asymmetry=usual_table.duration(
            "random_asymmetry", 0, minimum=0, maximum=LONGEST_DELAY
        ),
        references=_read_references(reference_tables, scenario, network),
        sync=(sync := read_sync(table.table("sync"), has_reference=bool(reference_tables))),
        links=Wire(**read_wire_keys(usual_table, sync)),
    )
    special = read_special_links(link_tables, network, scenario.links, sites.links(scenario), sync)
    scenario = attrs.evolve(
        scenario,
        special_links=tuple((link.edge, link.wire) for link in special),
        events=read_events(event_tables, scenario, network),
        members=_read_members(member_tables, scenario, network),
    )
    table.finish()
    check_delays(scenario, network, usual_table, special, event_tables)
    scenario = fleet.finish(scenario) if fleet else scenario
    if scenario.fleet:
        check_size(table, "discovery", topology.size, topology.size * scenario.fleet.degree)
    return scenario


def _read_top(table: Table, topology: Topology, name: str, seed: int) -> Scenario:
    usual = Scenario(topology, name=name, seed=seed)
    duration = table.duration("duration", usual.duration, minimum=SECOND, maximum=MAX_DURATION)
    size = usual.topology.size
    if size * duration > MAX_NODE_SECONDS * SECOND:
        raise table.error(
            "duration",
            f"{exact_duration(duration)} of {size} nodes is past the limit of "
            f"{MAX_NODE_SECONDS:,} node-seconds that are kept in memory; "
            f'use at most "{MAX_NODE_SECONDS // size}s", or fewer nodes',
        )
    return attrs.evolve(
        usual,
        duration=duration,
        judge_from=table.duration("judge_from", None, minimum=0, maximum=duration),
        worst_case_error=table.duration(
            "worst_case_error", None, minimum=10, maximum=LONGEST_DELAY
        ),
        lateness=table.duration("lateness", usual.lateness, minimum=0, maximum=SECOND),
    )


def _read_leap(top: Table) -> Leap | None:
    table = top.table("leap_second")
    if not top.has("leap_second"):
        return None
    deleted = table.choice("kind", ("insert", "delete"), "insert") == "delete"
    return Leap(table.duration("at", minimum=-2 * DAY, maximum=2 * DAY), -1 if deleted else 1)


def _read_oscillators(table: Table) -> Oscillators:
    usual = Oscillators()
    oscillators = Oscillators(
        drift=table.ratio("drift", usual.drift, minimum=0, maximum=LARGEST_DRIFT),
        offset=table.duration("offset", usual.offset, minimum=0, maximum=LARGEST_OFFSET),
        wander=table.ratio("wander", usual.wander, minimum=0, maximum=100 * PPM),
        hostile=table.boolean("hostile", usual.hostile),
        swap_every=table.duration("swap_every", usual.swap_every, minimum=SECOND, maximum=DAY),
        warm_up=table.ratio("warm_up", usual.warm_up, minimum=-100 * PPM, maximum=100 * PPM),
        warm_up_time=table.duration(
            "warm_up_time", usual.warm_up_time, minimum=SECOND, maximum=DAY
        ),
    )
    if table.has("warm_up_time") and not table.has("warm_up"):
        raise table.error("warm_up_time", 'needs a size; add a line like warm_up = "5ppm"')
    if oscillators.swap_every != usual.swap_every and not oscillators.hostile:
        raise table.error("swap_every", "is for hostile oscillators; add hostile = true")
    for key, size in (("wander", oscillators.wander), ("warm_up", abs(oscillators.warm_up))):
        if oscillators.hostile and size:
            raise table.error(key, "has no effect on hostile oscillators; remove one of the two")
        if size > oscillators.drift:
            raise table.error(key, "is more than the drift that it stays within; lower it")
    return oscillators


def _read_members(
    tables: Sequence[Table], scenario: Scenario, network: Network
) -> tuple[Member, ...]:
    members: dict[int, Member] = {}
    for table in tables:
        usual = Member(network.node(table, "node", table.integer("node")))
        if usual.node in members:
            raise table.error("node", f"node {usual.node} has two tables; merge them")
        sync = read_sync(table.table("sync"), has_reference=bool(scenario.references))
        members[usual.node] = attrs.evolve(
            usual,
            priority=table.integer("priority", usual.priority, minimum=0, maximum=255),
            sync=sync if table.has("sync") else None,
            absent=table.boolean("absent", usual.absent),
        )
    return tuple(members.values())


def _read_references(
    tables: Sequence[Table], scenario: Scenario, network: Network
) -> tuple[Source, ...]:
    sources, counts = [], Counter[int]()
    for table in tables:
        usual = Source(network.node(table, "node", table.integer("node")))
        counts[usual.node] += 1
        if counts[usual.node] > MAX_REFERENCES:
            raise table.error("node", f"a node takes {MAX_REFERENCES} references; use another")
        source = attrs.evolve(
            usual,
            error=read_offset(table, "error") or 0,
            noise=table.duration("noise", usual.noise, minimum=0, maximum=SECOND),
            poll=table.duration("poll", usual.poll, minimum=SECOND // 16, maximum=1024 * SECOND),
            distance=table.duration("distance", usual.distance, minimum=0, maximum=LONGEST_DELAY),
            leap=read_leap_habit(table, scenario) or usual.leap,
            silent=table.boolean("silent", usual.silent),
            server=table.parsed("server", str, usual.server),
            drift=table.ratio("drift", 0.0, minimum=-LARGEST_DRIFT, maximum=LARGEST_DRIFT),
            prefer=table.boolean("prefer", usual.prefer),
        )
        if keys := read_path_keys(table):
            path = attrs.evolve(NO_PATH, **keys)
            check_wire(table, path)
            source = attrs.evolve(source, path=path)
        sources.append(source)
    return tuple(sources)
