"""Writes a scenario as the files that `gcsnode sim` reads."""

import json
from pathlib import Path
from typing import Any

import attrs

from gcsnode.config.quantities import exact_duration, exact_ratio
from gcsnode.core.settings import SyncSettings
from gcsnode.sim.scenarios.scenario import Edge, Event, Leap, Member, Scenario, Source, Wire
from gcsnode.sim.scenarios.wires import NO_PATH

_RATIOS = ("drift", "max_drift", "mu", "warm_up")
_SHARES = ("loss", "duplication", "reordering", "busy", "burst_share")
_NUMBERS = ("seed", "node", "priority", "probe_rate", "mtu", "hosts", "degree", "dead", *_SHARES)
_TOP_KEYS = ("duration", "seed", "judge_from", "worst_case_error", "lateness")
_AMOUNTS = {"restart": "offset", "step": "by", "reference": "error"}


def write_scenario(scenario: Scenario, path: Path) -> None:
    """The links go into a file beside `path`, whose name ends in .csv."""
    links = path.with_suffix(".csv")
    edges = () if scenario.fleet else scenario.topology.edges
    if edges:
        links.write_text("".join(f"{first},{second}\n" for first, second in edges))
    top = {key: getattr(scenario, key) for key in _TOP_KEYS}
    usual = _unusual(scenario.links) | {"random_asymmetry": scenario.random_asymmetry or None}
    special = {frozenset(edge): (edge, wire) for edge, wire in scenario.special_links}  # last wins
    topology = links.name if edges else "line:1"
    tables = [
        ("", top if scenario.fleet else {"topology": topology, **top}),
        *_fleet(scenario),
        ("[sync]", _sync(scenario.sync)),
        ("[oscillators]", _unusual(scenario.oscillators)),
        ("[links]", usual),
        ("[leap_second]", _leap(scenario.leap)),
        *[("[[link]]", _link(edge, wire, scenario.links)) for edge, wire in special.values()],
        *[("[[reference]]", _reference(source)) for source in scenario.references],
        *[table for member in scenario.members for table in _member(member)],
        *[("[[event]]", _event(event)) for event in scenario.events],
    ]
    path.write_text("\n".join(_table(*table) for table in tables).lstrip(), "utf-8")


def _unusual(value: Any, usual: Any = None) -> dict[str, Any]:
    """The fields that differ from `usual`, or from their defaults."""
    return {
        field.name.removesuffix("_ns"): getattr(value, field.name)
        for field in attrs.fields(type(value))
        if getattr(value, field.name) != getattr(usual, field.name, field.default)
    }


def _fleet(scenario: Scenario) -> list[tuple[str, dict[str, Any]]]:
    fleet = scenario.fleet
    if fleet is None:
        return []
    *sites, between = (
        _unusual(paths.wire, scenario.links) | {"random_asymmetry": paths.random_asymmetry}
        for paths in (*fleet.sites, fleet.between)
    )
    return [
        ("[discovery]", {"degree": fleet.degree, "dead": fleet.dead}),
        *[("[[site]]", {"hosts": fleet.site_of.count(n), **keys}) for n, keys in enumerate(sites)],
        ("[between_sites]", between),
    ]


def _sync(sync: SyncSettings) -> dict[str, Any]:
    """In a file, setting `probe_rate` changes the default of `slow_when_calm`."""
    values = _unusual(sync)
    return values | ({"slow_when_calm": sync.slow_when_calm} if "probe_rate" in values else {})


def _member(member: Member) -> list[tuple[str, dict[str, Any]]]:
    tables = [("[[member]]", _unusual(attrs.evolve(member, sync=None)))]
    if member.sync:  # one key is always written, as an empty table would be left out
        tables.append(("[member.sync]", _sync(member.sync) | {"leap": member.sync.leap}))
    return tables


def _link(edge: Edge, wire: Wire, usual: Wire) -> dict[str, Any]:
    """What is inherited would depend on the way round that the link is named."""
    directed = _unusual(wire, usual.reversed())
    delta = {"delta": "auto"} if usual.delta and not wire.delta else {}
    return {"between": edge, **_unusual(wire, usual), **directed, **delta}


def _leap(leap: Leap | None) -> dict[str, Any]:
    return {"at": leap.at, "kind": "insert" if leap.sign > 0 else "delete"} if leap else {}


def _reference(source: Source) -> dict[str, Any]:
    path = _unusual(source.path, NO_PATH) if source.path else {}
    return _unusual(attrs.evolve(source, path=None)) | path


def _event(event: Event) -> dict[str, Any]:
    values = _unusual(attrs.evolve(event, amount=None, changes=())) | dict(event.changes)
    if event.kind == "drift":
        values["drift"] = event.drift
    return values | {_AMOUNTS.get(event.kind, "amount"): event.amount}


def _table(heading: str, values: dict[str, Any]) -> str:
    lines = [
        f"{key} = {_value(key, value)}\n" for key, value in values.items() if value is not None
    ]
    return f"{heading}\n{''.join(lines)}" if lines else ""


def _value(key: str, value: Any) -> str:
    if key in _NUMBERS or isinstance(value, bool | str | tuple):
        return json.dumps(value)
    is_ratio = key in _RATIOS or isinstance(value, float)
    return json.dumps(exact_ratio(value) if is_ratio else exact_duration(value))
