"""`gcsnode network`: the whole cluster, with what is wrong in it first."""

from collections import Counter
from typing import Any

from gcsnode.cli.output.tables import Column, Part, count, listing, paragraph, shared_domain
from gcsnode.cli.output.views import fleet
from gcsnode.config.quantities import format_duration

_MOST_NAMED = 10
_MOST_OF_A_KIND = 3  # problems, or references
_MOST_ROWS = 24
_FAULTS = {"alone": "bad", "shared": "shared"}

_NODE_COLUMNS = (
    Column("node", lambda node: node["name"], is_name=True),
    Column.text("state", "state"),
    Column.time("offset", "offset_ns"),
    Column.time("bound", "error_ns"),
)
_FLEET_COLUMNS = (
    Column.text("version", "version"),
    Column("keys", lambda node: " ".join(node.get("key_fingerprints") or ()) or None),
)
_PROBLEM_COLUMN = Column("problems", lambda node: _codes(node))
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
    reply = fleet.with_refused(reply)
    missing = [{"name": node["name"], "state": "missing"} for node in reply.get("missing", ())]
    links = sorted(map(_in_order, reply["links"]), key=lambda link: link["between"])
    findings: list[Part] = [*_findings(reply, links, verbose), *_problems(reply, verbose)]
    keys = fleet.describe_keys(reply, verbose)
    parts: list[Part] = [_summary(reply, troubled=bool(findings) or len(keys) > 1), *findings]
    if left := fleet.remarked(reply, "left"):
        parts.append(f"Stopped or removed on purpose: {fleet.some_of([*left], verbose)}.")
    parts += [*keys, *fleet.describe_versions(reply, verbose)]
    parts += [*_shared_errors(links), *_references(reply["references"], verbose)]
    if verbose:
        parts.append(_analysis(reply["verdict"]))
    nodes = missing + reply["nodes"]
    domain = shared_domain([node["name"] for node in nodes])
    return [*parts, *_node_table(nodes, domain, verbose), *_link_table(links, domain, verbose)]


def _node_table(nodes: list[dict[str, Any]], domain: str, verbose: bool) -> list[Part]:
    """Of those that are alike, all are listed by name, or else some by their bounds."""
    is_cut = len(nodes) > _MOST_ROWS and not verbose
    odd = {name for names in [*fleet.names_by_keys(nodes).values()][:-1] for name in names}
    ranked = sorted(
        nodes,
        key=lambda node: (
            fleet.rank(node),
            node["name"] not in odd,
            -(node.get("error_ns") or 0) if is_cut else 0,
            node["name"],
        ),
    )
    columns = [*_NODE_COLUMNS, *(_NODE_DETAILS if verbose else ())]
    columns += _FLEET_COLUMNS if any(node.get("version") for node in nodes) else ()
    columns += [_PROBLEM_COLUMN] if any(map(fleet.problems_of, nodes)) else []
    shown = ranked[:_MOST_ROWS] if is_cut else ranked
    return ["", *listing(columns, shown, domain), *_rest(len(nodes) - len(shown), "node")]


def _link_table(links: list[dict[str, Any]], domain: str, verbose: bool) -> list[Part]:
    if not links:
        return []
    is_cut = len(links) > _MOST_ROWS and not verbose
    ranked = sorted(
        links,
        key=lambda link: (
            link.get("fault") != "alone",
            -max(abs(link["offset_ns"]), abs(link["residual_ns"])) if is_cut else 0,
        ),
    )
    columns = _LINK_COLUMNS + (_LINK_DETAILS if verbose else ())
    columns += (_FAULT_COLUMN,) if any(link.get("fault") for link in links) else ()
    shown = ranked[:_MOST_ROWS] if is_cut else ranked
    return ["", *listing(columns, shown, domain), *_rest(len(links) - len(shown), "link")]


def _rest(number: int, noun: str) -> list[str]:
    return [f"`--verbose` shows {count(number, f'more {noun}')}."] if number else []


def _few(lines: list[str], noun: str, verbose: bool) -> list[str]:
    shown = lines if verbose else lines[:_MOST_NAMED]
    return shown + _rest(len(lines) - len(shown), noun)


def _codes(node: dict[str, Any]) -> str:
    problems = fleet.problems_of(node)
    more = len(problems) - 1 + (node.get("more_problems") or 0)
    return problems[0]["code"] + (f" +{more}" if more else "") if problems else ""


def _problems(reply: dict[str, Any], verbose: bool) -> list[Part]:
    """A kind of problem that many nodes have must not crowd out the others."""
    groups, kinds, parts = fleet.group_problems(reply["nodes"]), Counter[str](), list[Part]()
    shown = 0
    for problem, names in groups:
        kinds[problem["code"]] += 1
        if verbose or (kinds[problem["code"]] <= _MOST_OF_A_KIND and shown < _MOST_NAMED):
            text = f"on {fleet.some_of(names, verbose)}: {problem['text'].removesuffix('.')}."
            parts += [paragraph("Problem ", text), paragraph("   Fix: ", f"{problem['fix']}.")]
            shown += 1
    return [*parts, *_rest(len(groups) - shown, "problem")]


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


def _findings(reply: dict[str, Any], links: list[dict[str, Any]], verbose: bool) -> list[str]:
    nodes = reply["nodes"]
    mute = [node for node in nodes if node.get("problems") is None]  # too old to say why
    missing = [
        f"{node['name']} is missing. It was last seen {format_duration(node['age_ns'])} ago."
        if node["age_ns"] is not None
        else f"{node['name']} is missing. It runs, and the others refuse it."
        for node in reply.get("missing", ())
    ]
    told = [f"{name} is {trouble}: {why}." for name, trouble, why in fleet.told_by_others(reply)]
    findings = _few(told, "such node", verbose) + _few(missing, "missing node", verbose)
    if reply.get("stale"):
        findings.append("No newer snapshot has come; `gcsnode status` says why.")
    if any(node["state"] != "synced" for node in mute):
        findings.append("On a node that is not synced, `gcsnode status` says why.")
    heard = {reference["node"] for reference in reply["references"]}
    silent = [
        f"No reference at {node['name']} gives a time; `gcsnode references` there says why."
        for node in mute
        if node.get("has_references") and node["name"] not in heard
    ]
    suspects = [
        f"No node follows {node['name']}, as {node['suspicion']}."
        for node in nodes
        if node["suspicion"]
        if not any(each["code"] == "clock-suspect" for each in fleet.problems_of(node))
    ]
    bad = [
        f"The link between {link['between'][0]} and {link['between'][1]} is bad: it is off by "
        f"{format_duration(abs(link['residual_ns']))}."
        for link in sorted(links, key=lambda link: -abs(link["residual_ns"]))
        if link.get("fault") == "alone"
    ]
    for lines, noun in ((suspects, "such node"), (silent, "such node"), (bad, "bad link")):
        findings += _few(lines, noun, verbose)
    return findings


def _shared_errors(links: list[dict[str, Any]]) -> list[str]:
    shares = [abs(link["residual_ns"]) for link in links if link.get("fault") == "shared"]
    if not shares:
        return []
    return [
        "An error is shared between links that cannot be told apart, marked below. "
        f"The largest share is {format_duration(max(shares))}. More links would help to place it."
    ]


def _references(references: list[dict[str, Any]], verbose: bool) -> list[str]:
    """In a fleet, every host may ask the same servers. The worst of each stands for the rest."""
    ranked = sorted(references, key=lambda each: (not each["objection"], -abs(each["offset_ns"])))
    if verbose or len(ranked) <= _MOST_OF_A_KIND:
        return [*map(_reference, ranked)]
    worst = {each["label"]: each for each in reversed(ranked)}
    shown = [each for each in ranked if worst[each["label"]] is each][:_MOST_NAMED]
    return [*map(_reference, shown), *_rest(len(ranked) - len(shown), "reference")]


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
