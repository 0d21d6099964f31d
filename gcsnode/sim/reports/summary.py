"""A finished run as plain values for JSON, and as the tables and sentences that people read."""

import math
from typing import Any, NamedTuple

import networkx
import numpy

from gcsnode.config.quantities import format_duration
from gcsnode.core.units import PPM
from gcsnode.sim.checker.rest import Rest
from gcsnode.sim.checker.verdict import Series, Verdict, global_skews, local_skews
from gcsnode.sim.reports.fleet import describe_mesh, mesh_facts
from gcsnode.sim.run import Run
from gcsnode.sim.world.world import World, source_label

Summary = dict[str, Any]
Row = tuple[str, ...]

_MOST_LISTED = 8
_TREE_TERMS = (
    "Each node copies its parent in a breadth-first tree, as NTP and PTP do. It gets gcsnode's "
    "own filtered estimates and a perfect servo, so its only errors are the links'."
)
_CLASSICAL_TERMS = (
    "The same code, links, oscillators, events and seed, with the paper's two rates and every "
    "threshold set by the worst-case error Delta = {delta}, {origin}."
)


class Skews(NamedTuple):
    """At each sample, over the links and connected parts that are judged. NaN where unknown."""

    local: Series
    overall: Series


def skews_over_time(run: Run, clocks: Series) -> Skews:
    edges = [link.edge for link in run.verdict.links]
    overall = numpy.full(len(clocks), numpy.nan)
    for part in networkx.connected_components(networkx.Graph(edges)):
        overall = numpy.fmax(overall, global_skews(clocks[:, sorted(part)]))
    local = local_skews(clocks, edges)
    # One clock alone, as the tree's root is at first, has no skew to speak of.
    return Skews(local, numpy.where(numpy.isnan(local), numpy.nan, overall))


def summarize(ours: Run, classical: Run | None = None) -> Summary:
    """Holds nothing that depends on the host or on the time of day."""
    world, verdict, invariants = ours.world, ours.verdict, ours.invariants
    scenario = world.scenario
    return {
        "scenario": scenario.name,
        "topology": scenario.topology.name,
        "nodes": scenario.topology.size,
        "links": len(scenario.topology.edges),
        "seed": scenario.seed,
        "duration_ns": scenario.duration,
        "judged_from_ns": scenario.judged_from,
        "messages": world.messages,
        "ok": not ours.violations,
        "violations": ours.violations,
        "assumptions_held": not verdict.failed_assumptions,
        "failed_assumptions": verdict.failed_assumptions,
        "dead_nodes": [host.index for host in world.hosts if not host.node],
        "nodes_beyond_max_drift": [
            host.index
            for host in world.hosts
            if host.node and abs(host.oscillator.drift) > scenario.sync.max_drift
        ],
        **_skews(verdict),
        "s0": verdict.level,
        "w_ns": _whole(verdict.diameter),
        "sigma": round(verdict.sigma, 3),
        "stable_from_ns": verdict.stable_from,
        "steps": len(invariants.steps),
        "rest": ours.rest and _rest(ours.rest),
        "discovery": describe_mesh(ours),
        "error_bounds_checked": invariants.readings,
        "error_bounds_excused": invariants.excused,
        "references": [_reference(world, number) for number in range(len(world.sources))],
        "baselines": {"tree": _tree(ours), "classical": classical and _classical(ours, classical)},
        "link_skews": [
            {
                "between": list(link.edge),
                "mean_ns": _whole(link.skew),
                "worst_ns": _whole(link.worst),
                "bound_ns": _whole(link.bound),
                "error_ns": link.error,
                "true_error_ns": link.true_error,
                "delta_ns": link.delta,
            }
            for link in verdict.links
        ],
    }


def _whole(value: float | None) -> int | None:
    return round(value) if value is not None and math.isfinite(value) else None


def _skews(verdict: Verdict) -> Summary:
    """With nothing to compare there is no skew, which is not a skew of 0."""
    local, overall = bool(verdict.links), bool(verdict.links) or verdict.real_time_skew is not None
    return {
        "local_skew_ns": _whole(verdict.local_skew) if local else None,
        "local_bound_ns": _whole(verdict.local_bound) if local else None,
        "global_skew_ns": _whole(verdict.global_skew) if overall else None,
        "global_bound_ns": _whole(verdict.global_bound) if overall else None,
        "real_time_skew_ns": _whole(verdict.real_time_skew),
    }


def _rest(rest: Rest) -> Summary:
    return {
        "from_ns": rest.since,
        "rate_error_ppm": None if rest.rate_error is None else round(rest.rate_error / PPM, 3),
        "messages_per_second": round(rest.messages, 1),
        "probe_ratio": round(rest.probe_ratio, 3),
        "locked": rest.locked,
    }


def _reference(world: World, number: int) -> Summary:
    """What its own node makes of it at the end."""
    source = world.sources[number]
    host, state, reason = world.hosts[source.node], "unused", None
    if host.node is not None:
        references = host.node.status(host.oscillator.at(world.now)).references
        reference = next(each for each in references if each.label == source_label(number))
        if reference.ruling and reference.sample:
            reason = reference.ruling.objection or None
            state = "rejected" if reason else "followed"
    return {"node": source.node, "error_ns": source.error, "state": state, "reason": reason}


def _tree(ours: Run) -> Summary:
    recording = ours.recording
    judged = numpy.array(recording.times) >= ours.world.scenario.judged_from
    judged[-1] = True
    skews = skews_over_time(ours, recording.tree_clocks[judged])
    return {
        "local_skew_ns": _whole(numpy.fmax.reduce(skews.local)),
        "global_skew_ns": _whole(numpy.fmax.reduce(skews.overall)),
        "terms": _TREE_TERMS,
    }


def _classical(ours: Run, classical: Run) -> Summary:
    verdict, delta = classical.verdict, classical.world.scenario.sync.delta_ns
    stated = ours.world.scenario.worst_case_error is not None
    origin = "as the scenario states" if stated else "the least that covers every link"
    return {
        **_skews(verdict),
        "worst_case_error_ns": delta,
        "terms": _CLASSICAL_TERMS.format(delta=in_words(delta), origin=origin),
    }


def in_words(nanoseconds: float | None) -> str:
    return "-" if nanoseconds is None else format_duration(nanoseconds)


def heading(summary: Summary) -> str:
    return (
        f"{summary['topology']}, {_counted(summary['nodes'], 'node')} and "
        f"{_counted(summary['links'], 'link')}, for {in_words(summary['duration_ns'])} with seed "
        f"{summary['seed']}. Skews are the worst from {in_words(summary['judged_from_ns'])} on."
    )


def conclusion(summary: Summary) -> str:
    if not summary["ok"]:
        return f"Failed, with {_counted(len(summary['violations']), 'violation')}."
    judged = summary["nodes"] - len(summary["dead_nodes"] + summary["nodes_beyond_max_drift"])
    if not judged:
        return "No node was left to judge."
    if judged < summary["nodes"]:
        return f"All bounds held for the {judged:,} of {summary['nodes']:,} nodes that were judged."
    return "All bounds held."


def skew_table(summary: Summary) -> tuple[Row, list[Row]]:
    """Headings and rows."""
    columns = {"gcsnode": summary, "tree": summary["baselines"]["tree"]}
    if classical := summary["baselines"]["classical"]:
        columns["classical GCS"] = classical
    # True time is one more node to the theory, so the global bound covers it.
    kinds = [("local", "local", "local"), ("global", "global", "global")]
    if summary["real_time_skew_ns"] is not None:
        kinds.append(("real-time", "real_time", "global"))
    rows = []
    for name, key, bound in kinds:
        ours, *others = (in_words(column.get(f"{key}_skew_ns")) for column in columns.values())
        rows.append((f"{name} skew", ours, in_words(summary[f"{bound}_bound_ns"]), *others))
    return ("", "gcsnode", "its bound", *list(columns)[1:]), rows


def facts(summary: Summary) -> list[Row]:
    """Pairs of a label and a text. The label is empty where a list goes on."""
    stable, excused = summary["stable_from_ns"], summary["error_bounds_excused"]
    checked = f"{_counted(summary['error_bounds_checked'], 'reading')} checked"
    theory = f"s0 = {summary['s0']}, W = {in_words(summary['w_ns'])}, sigma = {summary['sigma']:g}"
    failed = [f"not held: {each}" for each in summary["failed_assumptions"]]
    unjudged = [f"node {node} is dead" for node in summary["dead_nodes"]]
    unjudged += [f"node {node} is beyond max_drift" for node in summary["nodes_beyond_max_drift"]]
    references = [
        f"at node {each['node']}: {each['state']}"
        + (f"; {each['reason']}" if each["reason"] else "")
        for each in summary["references"]
    ]
    baselines = summary["baselines"]
    return [
        ("theory", theory),
        *_listed("assumptions", failed or ["held"]),
        *_listed("not judged", unjudged),
        *_listed("references", references),
        *_listed("violations", summary["violations"] or ["none"]),
        ("stable from", "never" if stable is None else in_words(stable)),
        ("steps", f"{summary['steps']} after first sync"),
        ("at rest", _rest_in_words(summary["rest"])),
        *mesh_facts(summary["discovery"]),
        ("error bounds", checked + (f", {excused:,} excused by faults" if excused else "")),
        ("tree", baselines["tree"]["terms"]),
        *([("classical GCS", baselines["classical"]["terms"])] if baselines["classical"] else []),
    ]


def _rest_in_words(rest: Summary | None) -> str:
    if rest is None:
        return "not judged, as the run ends too soon"
    error = rest["rate_error_ppm"]
    rate = "" if error is None else f"common rate {error:+z.2f} ppm off, "
    locked = "locked" if rest["locked"] else "not locked"
    return f"{rate}{rest['messages_per_second']:,.0f} messages a second, {locked}"


def _listed(label: str, texts: list[str]) -> list[Row]:
    if len(texts) > _MOST_LISTED + 1:
        texts = [*texts[:_MOST_LISTED], f"and {len(texts) - _MOST_LISTED} more; --json has all"]
    return [("" if place else label, text) for place, text in enumerate(texts)]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
