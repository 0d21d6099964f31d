"""A judged snapshot, as `network` and `top` show it."""

import heapq
from collections.abc import Mapping

from gcsnode.core.protocol.fields import IDENTITY_LIMIT
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import LinkView, NodeView, Remark, View
from gcsnode.core.root.analysis import Analysis
from gcsnode.core.root.blame import is_noticeable
from gcsnode.core.root.job import Job
from gcsnode.core.root.paths import arcs_of, routes_within
from gcsnode.core.units import LogicalTime, fit_offset

_MOST_SEARCHES = 16  # each may cross a whole site


def _beyond_doubt(analysis: Analysis) -> set[int]:
    """The links whose error is more than a way round them could have, even if it were all one-way.

    The fit has left the error on such a link for its delay alone, so it needed no blame.
    """
    network, residuals = analysis.network, analysis.residuals
    # An error beyond the round trip comes from a wrong calibration, which any link may have.
    candidates = [
        (abs(residual), edge)
        for edge, (link, residual) in enumerate(zip(network.links, residuals, strict=True))
        if is_noticeable(residual, link.noise) and abs(residual) <= link.round_trip
    ]
    if not candidates:
        return set()
    round_trips = (link.round_trip + link.noise for link in network.links)
    arcs = arcs_of(len(network.nodes), network.edges, round_trips)
    return {
        edge
        for error, edge in heapq.nlargest(_MOST_SEARCHES, candidates)
        if network.edges[edge][1] in routes_within(arcs, network.edges[edge][:1], error)
    }


def _fault(residual: int, noise: int, blamed: bool) -> str:
    if not is_noticeable(residual, noise):
        return ""
    return "alone" if blamed else "shared"


def build_view(
    job: Job,
    analysis: Analysis,
    policy: Policy,
    decision: str,
    shifts: Mapping[int, int],
    remarks: tuple[Remark, ...],
) -> View:
    network, target, vote = analysis.network, analysis.target, analysis.vote
    index = {node.instance: position for position, node in enumerate(network.nodes)}
    nodes = tuple(
        NodeView(
            name=node.name,
            parent=index.get(node.parent),
            state=node.state,
            epoch=node.epoch,
            offset_ns=fit_offset(analysis.clocks[position] - target),
            frequency=node.frequency,
            error_ns=node.error,
            shift_ns=shifts.get(position, 0),
            suspicion=analysis.suspicions[position],
            has_references=node.has_references,
            description=node.description,
        )
        for position, node in enumerate(network.nodes)
    )
    blamed = {edge for fault in analysis.faults if len(fault) == 1 for edge in fault}
    blamed |= _beyond_doubt(analysis)
    links = tuple(
        LinkView(
            first=first,
            second=second,
            offset_ns=fit_offset(analysis.offsets[edge]),
            residual_ns=fit_offset(analysis.residuals[edge]),
            delta_ns=link.delta,
            rtt_ns=fit_offset(link.round_trip),
            fault=_fault(analysis.residuals[edge], link.noise, edge in blamed),
        )
        for edge, ((first, second), link) in enumerate(
            zip(network.edges, network.links, strict=True)
        )
    )
    return View(
        round=job.round,
        time=LogicalTime(network.nodes[0].time + shifts.get(0, 0)),
        decision=decision,
        complete=network.complete,
        locked=policy.locked,
        level=min(analysis.health.level, IDENTITY_LIMIT),
        potential_ns=fit_offset(analysis.health.potential),
        threshold_ns=fit_offset(analysis.health.threshold),
        nodes=nodes,
        links=links,
        references=vote.views(target),
        remarks=remarks,
    )
