"""What a snapshot says about the cluster, before anything is decided."""

import functools
import math
import statistics

import attrs

from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.policy import FollowedReference
from gcsnode.core.root import (
    following,
    frequencies,
    holdover,
    loops,
    potential,
    resets,
    smearing,
    suspects,
    voting,
)
from gcsnode.core.root.blame import Fault
from gcsnode.core.root.job import Job
from gcsnode.core.root.network import Network
from gcsnode.core.root.potential import MeasuredLink
from gcsnode.core.units import SECOND

_HOLD_FREQUENCY = 86_400 * SECOND


@attrs.frozen
class Analysis:
    network: Network
    suspicions: list[str]
    sound: list[int]  # the nodes above suspicion
    frequencies: frequencies.Frequencies
    offsets: list[int]  # of each link
    clocks: list[int]  # each node's, by least squares, against the root's
    residuals: list[int]  # what the clocks leave unexplained of each offset
    faults: list[Fault]
    corrections: list[int]  # for each link
    vote: voting.Vote
    response: following.Response
    reference: FollowedReference | None
    reference_expected_for: int
    on_reference: bool  # the time that the cluster keeps came from a reference
    smear: Smear | None
    health: resets.Health
    group: range  # the clock values that are right as they are
    keepers: frozenset[int]  # the nodes whose time has the best claim, references aside
    middle: int  # their median clock
    partial: bool  # members have gone missing lately

    @property
    def target(self) -> int:
        """The clock value that the cluster keeps."""
        return self.middle if self.vote.position is None else self.vote.position


def analyse(job: Job) -> Analysis:
    network = Network.from_records(job.records)
    nodes, settings = network.nodes, job.settings
    restless = suspects.restless_nodes(network)
    trust = [frequencies.DISTRUST if restless.intersection(edge) else 1.0 for edge in network.edges]
    frequency_offsets = frequencies.relative_offsets(network, trust)
    anchor = frequencies.anchor(network)
    deviations = frequencies.offset_deviations(network, anchor)
    suspicions = suspects.suspicions(
        network, restless, frequency_offsets, deviations, settings.max_drift
    )
    sound = [node for node, suspicion in enumerate(suspicions) if not suspicion]
    mean_rate = -statistics.fmean(frequency_offsets[node] for node in sound)

    # The flood takes time, in which the clocks run at their own rate and not at the oscillators'.
    rate = frequencies.running_rate(network, frequency_offsets)
    offsets = network.offsets([math.expm1(offset + rate) for offset in frequency_offsets])
    fit = loops.fit_clocks(network, offsets, trust)
    agreed = resets.kept_group(nodes, fit.clocks, sound, settings.step_threshold_ns)
    middle = _middle(fit.clocks, sound, agreed)
    locked = {index for index, node in enumerate(nodes) if frequencies.is_locked(node, job)}
    steady = locked.intersection(sound) or set(sound)
    poll = functools.partial(
        voting.vote, job, network, fit.clocks, frequency_offsets, mean_rate, middle, steady=steady
    )
    vote = poll(smear := smearing.under_way(nodes), deviations)
    if smear is None and (smear := smearing.beginning(job, nodes, vote, middle)):
        vote = poll(smear, deviations)
    fit, vote, level = _close_loops(job, fit, vote, locked)
    clocks, residuals = fit.clocks, fit.residuals
    corrections = residuals if settings.steering == "fine" else [0] * len(residuals)
    health = _assess(job, fit, vote, level, anchor)
    group = resets.kept_group(nodes, clocks, sound, health.threshold)
    middle = _middle(clocks, sound, group)
    response, vote = following.follow(
        job, nodes, clocks, vote, group=group, middle=middle, threshold=health.threshold
    )
    keepers = frozenset(node for node, clock in enumerate(clocks) if clock in group)
    if response != "keep":  # how far the references are is no reason for a reset
        among_nodes = _assess(job, fit, vote.overruled("ignored", None), level, anchor)
        health = health._replace(potential=among_nodes.potential)
    elif vote.position is not None:
        reach = health.threshold // 2
        group = range(vote.position - reach, vote.position + reach + 1)

    reference = holdover.origin_of_bounds(job, nodes, vote)
    missed_for = nodes[0].time - job.policy.reference_seen
    partial = len(nodes) < max(job.policy.full_size, job.policy.size) and (
        job.policy.full_size == 0 or 0 <= nodes[0].time - job.policy.whole_at < _HOLD_FREQUENCY
    )
    expected_for = holdover.expected_for(nodes, followed=reference is not None, partial=partial)
    taught = expected_for > 0 or 0 <= missed_for < _HOLD_FREQUENCY
    # A time that a reference gave long ago is no better than another, but max_step never lapses.
    remembers = taught or settings.max_step_ns is not None
    locking = frequencies.lock_frequencies(
        job,
        network,
        frequency_offsets,
        deviations,
        sound,
        vote.rate,
        smear,
        taught=taught,
        partial=partial,
    )
    return Analysis(
        network=network,
        suspicions=suspicions,
        sound=sound,
        frequencies=locking,
        offsets=offsets,
        clocks=clocks,
        residuals=residuals,
        faults=fit.faults,
        corrections=corrections,
        vote=vote,
        response=response,
        reference=reference,
        reference_expected_for=expected_for,
        on_reference=vote.position is not None
        or (remembers and any(nodes[node].on_reference for node in keepers)),
        smear=smear,
        health=health,
        group=group,
        keepers=keepers,
        middle=middle,
        partial=partial,
    )


def _middle(clocks: list[int], sound: list[int], group: range) -> int:
    """Two equal halves meet midway. If the lower one always won, noise would slow the cluster."""
    values = [clocks[node] for node in sound if clocks[node] in group]
    return (statistics.median_low(values) + statistics.median_high(values)) // 2


def _close_loops(
    job: Job, first: loops.Fit, vote: voting.Vote, locked: set[int]
) -> tuple[loops.Fit, voting.Vote, int]:
    """The final fit, the vote on its scale, and the level s0."""
    virtual, common = len(first.clocks), vote.position or 0
    references = [
        loops.VirtualLink(each.node, each.position - common, each.doubt) for each in vote.anchors
    ]
    # Cycles do not depend on the clocks, and without them the search ends far sooner.
    links = first.network.measured(first.residuals) + [
        MeasuredLink(virtual, each.node, each.position - common, each.record.delta)
        for each in vote.anchors
    ]
    level = potential.level(virtual + 1, links)
    fit = loops.with_references(first, references)
    if job.settings.steering == "fine":
        fit = loops.eased(fit, locked)
    fit = loops.within_limits(fit, level)
    changes = [new - old for new, old in zip(fit.clocks, first.clocks, strict=True)]
    return fit, vote.moved(changes), level


def _assess(job: Job, fit: loops.Fit, vote: voting.Vote, level: int, anchor: int) -> resets.Health:
    network, clocks, fine = fit.network, fit.clocks, job.settings.steering == "fine"
    offsets = [clocks[first] - clocks[second] for first, second in network.edges]
    virtual_links = [
        MeasuredLink(
            each.node,
            len(clocks),
            clocks[each.node] - ((vote.position or 0) if fine else each.position),
            each.record.delta,
        )
        for each in vote.anchors
    ]
    highest, threshold = resets.assess(
        network,
        network.measured(offsets if fine else fit.offsets),
        virtual_links,
        0 if fine else level,  # corrections leave no error round any loop
        job.policy.rates(locked=False),
        job.settings.step_threshold_ns,
        anchor,
    )
    return resets.Health(level, highest, threshold)
