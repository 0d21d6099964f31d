"""A scenario's `[[event]]` tables."""

from collections.abc import Sequence

import attrs

from gcsnode.config.quantities import DAY, YEAR, exact_duration
from gcsnode.config.table import Table
from gcsnode.core.units import PPM
from gcsnode.sim.scenarios.scenario import LEAP_HABITS, Event, Scenario
from gcsnode.sim.scenarios.wires import (
    PATH_KEYS,
    WIRE_KEYS,
    Network,
    read_path_keys,
    read_wire_keys,
)
from gcsnode.sim.world.faults import KINDS

# These keep every clock within what the protocol can represent, even after the most events.
LARGEST_OFFSET = 50 * YEAR
LARGEST_DRIFT = 20_000 * PPM
LARGEST_STEP = 30 * DAY

# Beside these, every kind takes `at`, and `node`, `nodes` or `site`.
_KEYS: dict[str, tuple[str, ...]] = {
    "restart": ("offset",),
    "pause": ("duration",),
    "freeze": ("duration",),
    "step": ("by",),
    "drift": ("drift",),
    "reference": ("error", "drift", "leap", "server", *PATH_KEYS),
    "lose_reference": ("server",),
    "cut": ("between", "one_way"),
    "heal": ("between", "one_way"),
    "link": ("between", *WIRE_KEYS),
}


def read_offset(table: Table, key: str) -> int | None:
    return table.duration(key, None, minimum=-LARGEST_OFFSET, maximum=LARGEST_OFFSET)


def read_leap_habit(table: Table, scenario: Scenario) -> str | None:
    if table.has("leap") and scenario.leap is None:
        raise table.error("leap", "the scenario has no leap second; add a [leap_second] table")
    habit = table.choice("leap", LEAP_HABITS, LEAP_HABITS[0])
    return habit if table.has("leap") else None


def read_events(tables: Sequence[Table], scenario: Scenario, network: Network) -> tuple[Event, ...]:
    return tuple(_read_event(table, scenario, network) for table in tables)


def _read_event(table: Table, scenario: Scenario, network: Network) -> Event:
    kind = table.choice("kind", KINDS)
    own = _KEYS.get(kind, ())
    for other, keys in _KEYS.items():
        for key in keys:
            if table.has(key) and key not in own:
                takes = ", ".join(("at", "node", "nodes", "site", *own))
                raise table.error(
                    key, f'is for kind "{other}"; remove it, as "{kind}" takes only {takes}'
                )
    event = Event(table.duration("at", minimum=0), kind, _read_nodes(table, network))
    if "between" in own:
        event = _with_link(table, event, network)
    event = _with_details(table, event, scenario)
    if event.at + event.duration > scenario.duration:
        key, verb = ("at", "comes") if event.at > scenario.duration else ("duration", "ends")
        raise table.error(
            key,
            f"the event {verb} at {exact_duration(event.at + event.duration * (key != 'at'))}, "
            f"past the end of the run at {exact_duration(scenario.duration)}; "
            "move it, or lengthen the run",
        )
    return event


def _read_nodes(table: Table, network: Network) -> tuple[int, ...]:
    given = [key for key in ("node", "nodes", "site", "between") if table.has(key)]
    if len(given) > 1:
        raise table.error(given[1], f"cannot stand beside {given[0]}; keep one of them")
    node, nodes = table.integer("node", None), table.integers("nodes", None)
    if (site := table.integer("site", None)) is not None:
        return tuple(network.site(table, site))
    if node is not None:
        return (network.node(table, "node", node),)
    if nodes == []:
        raise table.error("nodes", "is empty; name a node, or remove the key to mean all")
    return tuple(dict.fromkeys(network.node(table, "nodes", each) for each in nodes or ()))


def _group_key(table: Table) -> str:
    return next(key for key in ("node", "nodes", "site") if table.has(key))


def _with_link(table: Table, event: Event, network: Network) -> Event:
    one_way = event.kind != "link" and table.boolean("one_way", False)
    if table.integers("between", None) is not None:
        return attrs.evolve(event, between=network.between(table), one_way=one_way)
    if one_way:
        raise table.missing("between", "one_way needs it, as [sender, receiver]")
    if len(event.nodes) == network.topology.size:
        raise table.error(
            _group_key(table),
            "no link leaves a group that holds every node; remove the key to mean all links",
        )
    return event


def _with_details(table: Table, event: Event, scenario: Scenario) -> Event:
    match event.kind:
        case "restart":
            return attrs.evolve(event, amount=read_offset(table, "offset"))
        case "pause" | "freeze":
            return attrs.evolve(event, duration=table.duration("duration", minimum=1))
        case "step":
            step = table.duration("by", minimum=-LARGEST_STEP, maximum=LARGEST_STEP)
            return attrs.evolve(event, amount=step)
        case "drift":
            drift = table.ratio("drift", minimum=-LARGEST_DRIFT, maximum=LARGEST_DRIFT)
            return attrs.evolve(event, drift=drift)
        case "reference":
            event = _at_references(table, event, scenario)
            path = tuple(read_path_keys(table).items())
            error, leap = read_offset(table, "error"), read_leap_habit(table, scenario)
            drift = table.ratio("drift", 0.0, minimum=-LARGEST_DRIFT, maximum=LARGEST_DRIFT)
            return attrs.evolve(event, amount=error, changes=path, leap=leap, drift=drift)
        case "lose_reference":
            return _at_references(table, event, scenario)
        case "link":
            changes = read_wire_keys(table, scenario.sync)
            if not changes:
                table.finish()  # a misspelt key is the likelier cause
                raise table.error("", f"changes nothing; set one of {', '.join(WIRE_KEYS)}")
            return attrs.evolve(event, changes=tuple(changes.items()))
    return event


def _at_references(table: Table, event: Event, scenario: Scenario) -> Event:
    having = {source.node for source in scenario.references}
    if not having:
        raise table.error("kind", "the scenario has no reference; add a [[reference]] table")
    event = attrs.evolve(event, server=table.parsed("server", str, None))
    if event.server not in (None, *(source.server for source in scenario.references)):
        raise table.error("server", "no reference names it; give that of a [[reference]] table")
    if table.has("site") and having.intersection(event.nodes):
        return attrs.evolve(event, nodes=tuple(sorted(having.intersection(event.nodes))))
    for node in event.nodes:
        if node not in having:
            raise table.error(
                _group_key(table),
                f"node {node} has no reference; name the node of a [[reference]] table",
            )
    return event
