"""`gcsnode network`: the whole cluster, with what is wrong in it first."""

from typing import Any

from gcsnode.cli.output.tables import Column, Part, count, listing, shared_domain
from gcsnode.config.quantities import format_duration

_MOST_NAMED = 10
_FAULTS = {"alone": "bad", "shared": "shared"}

_NODE_COLUMNS = (
    Column("node", lambda node: node["name"], is_name=True),
    Column.text("state", "state"),
    Column.time("offset", "offset_ns"),
    Column.time("bound", "error_ns"),
)
_NODE_DETAILS = (
    Column("frequency>", lambda node: _frequency(node.get("frequency_ppm"))),
    Column.text("epoch>", "epoch"),
    Column("parent", lambda node: node.get("parent"), is_name=True),
)
_LINK_COLUMNS = (
    Column("from", lambda link: link["between"][0], is_name=True),
    Column("to", lambda link: link["between"][1], is_name=True),
    Column.time("offset", "offset_ns"),
    Column.time("link error", "residual_ns"),
    Column.time("rtt", "rtt_ns"),
)
_LINK_DETAILS = (Column.time("delta", "delta_ns"),)
_FAULT_COLUMN = Column("fault", lambda link: name_fault(link.get("fault", "")))


def name_fault(fault: str) -> str:
    return _FAULTS.get(fault, fault)


def describe_network(reply: dict[str, Any], verbose: bool) -> list[Part]:
    missing = [{"name": node["name"], "state": "missing"} for node in reply.get("missing", ())]
    nodes = missing + sorted(reply["nodes"], key=lambda node: node["name"])
    links = sorted(map(_in_order, reply["links"]), key=lambda link: link["between"])
    findings = _findings(reply, links)
    parts: list[Part] = [_summary(reply, troubled=bool(findings)), *findings]
    parts += [*_shared_errors(links), *map(_reference, reply["references"])]
    if verbose:
        parts.append(_analysis(reply["verdict"]))
    domain = shared_domain([node["name"] for node in nodes])
    parts += ["", *listing(_NODE_COLUMNS + (_NODE_DETAILS if verbose else ()), nodes, domain)]
    if links:
        columns = _LINK_COLUMNS + (_LINK_DETAILS if verbose else ())
        columns += (_FAULT_COLUMN,) if any(link.get("fault") for link in links) else ()
        parts += ["", *listing(columns, links, domain)]
    return parts


def _in_order(link: dict[str, Any]) -> dict[str, Any]:
    """Which end the root lists first changes with every restart."""
    ends = [str(name) for name in link["between"]]
    sign = 1 if ends == sorted(ends) else -1
    signed = {key: sign * link[key] for key in ("offset_ns", "residual_ns")}
    return link | signed | {"between": sorted(ends)}


def _summary(reply: dict[str, Any], troubled: bool) -> str:
    nodes, decision = reply["nodes"], reply["verdict"]["decision"]
    synced = sum(node["state"] == "synced" for node in nodes)
    total = len(nodes) + len(reply.get("missing", ()))
    if decision == "healthy" and troubled:
        decision = "needs attention"
    return (
        f"Root {reply['root']}, {format_duration(reply['age_ns'])} ago: {decision}. "
        f"{synced:,} of {count(total, 'node')} synced."
    )


def _findings(reply: dict[str, Any], links: list[dict[str, Any]]) -> list[str]:
    missing = reply.get("missing", ())
    findings = [
        f"{node['name']} is missing. It was last seen {format_duration(node['age_ns'])} ago."
        for node in missing[:_MOST_NAMED]
    ]
    if len(missing) > _MOST_NAMED:
        findings.append(f"So are {len(missing) - _MOST_NAMED:,} more.")
    if any(node["state"] != "synced" for node in reply["nodes"]):
        findings.append("On a node that is not synced, `gcsnode status` says why.")
    if reply.get("stale"):
        findings.append("No newer snapshot has come; `gcsnode status` says why.")
    heard = {reference["node"] for reference in reply["references"]}
    findings += [
        f"No reference at {node['name']} gives a time; `gcsnode references` there says why."
        for node in reply["nodes"]
        if node.get("has_references") and node["name"] not in heard
    ][:_MOST_NAMED]
    findings += [
        f"No node follows {node['name']}, as {node['suspicion']}."
        for node in reply["nodes"]
        if node["suspicion"]
    ]
    return findings + [
        f"The link between {link['between'][0]} and {link['between'][1]} is bad: it is off by "
        f"{format_duration(abs(link['residual_ns']))}."
        for link in links
        if link.get("fault") == "alone"
    ]


def _shared_errors(links: list[dict[str, Any]]) -> list[str]:
    shares = [abs(link["residual_ns"]) for link in links if link.get("fault") == "shared"]
    if not shares:
        return []
    return [
        "An error is shared between links that cannot be told apart, marked below. "
        f"The largest share is {format_duration(max(shares))}. More links would help to place it."
    ]


def _reference(reference: dict[str, Any]) -> str:
    offset = reference["offset_ns"]
    side = "behind" if offset < 0 else "ahead of"
    return (
        f"Reference {reference['label']} at {reference['node']} is "
        f"{format_duration(abs(offset))} {side} the cluster"
        + (f", and voted out: {reference['objection']}." if reference["objection"] else ".")
    )


def _analysis(verdict: dict[str, Any]) -> str:
    return (
        f"Level {verdict['level']}, potential {format_duration(verdict['potential_ns'])}, "
        f"reset above {format_duration(verdict['threshold_ns'])}."
    )


def _frequency(ppm: float | None) -> str | None:
    return None if ppm is None else f"{ppm:+.3f} ppm"
