"""Whether a cluster has come to rest: at the right rate, and with routine traffic.

The paper's bounds say nothing of either. A cluster whose triggers never rest meets them all, while
it runs mu fast and floods the network.
"""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import networkx
import numpy

from gcsnode.config.quantities import format_duration
from gcsnode.core.protocol.policy import snapshot_period
from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.sim.checker.recording import Counts, Recording
from gcsnode.sim.checker.verdict import working_graph
from gcsnode.sim.world.world import World

RATE_TOLERANCE = 2 * PPM
HOPELESS_JITTER = 3 * MILLISECOND  # a node behind this cannot lock when the others first do

_SHORTEST = 5 * SECOND  # over which a rate means anything
_MOST_PROBES = 1.25  # times those that the timers send
_MOST_ROUNDS = 1.5  # times those that the period gives
_MOST_DELTA = 20  # times what the link calls for
_REACTION = 10 * MILLISECOND


@attrs.frozen
class Rest:
    since: int
    # By how much all clocks of a connected part are off the same way, against the reference's rate
    # or their oscillators' mean. A site that slews while another stays is no common error.
    rate_error: float | None
    worst_rate_error: float | None  # of any one clock
    messages: float  # a second
    probe_ratio: float  # to the probes that the timers send
    locked: bool
    violations: list[str]


class _PartRates(NamedTuple):
    """Of one connected part, against its right rate."""

    slowest: float
    fastest: float
    lowest_allowed: float
    highest_allowed: float

    @property
    def common(self) -> float:
        return max(self.slowest, min(self.fastest, 0.0))


def largest_drift_change(world: World) -> float:
    return max(host.oscillator.fastest - host.oscillator.slowest for host in world.hosts)


def judge_rest(world: World, recording: Recording, steps: Sequence[tuple[int, int]]) -> Rest | None:
    first, last, graph = recording.before_rest, recording.counts(), working_graph(world)
    if first is None or not graph or world.now - recording.times[first.row] < _SHORTEST:
        return None
    since, sync = recording.times[first.row], world.scenario.sync
    seconds, parts = (world.now - since) / SECOND, list(networkx.connected_components(graph))
    stepped = {node for at, node in steps if at >= since}
    stepped |= recording.starting
    rates = [
        _part_rates(world, recording, sorted(part), stepped, first, last)
        for part in parts
        if part - stepped
    ]
    lanes = sum(bool(world.hosts[sender].node) for sender, _ in world.lanes)
    probe_ratio = (last.probes - first.probes) / (seconds * sync.probe_rate * lanes or 1)
    roots = len(parts) + len(world.statuses()) - len(graph)
    usual_rounds = roots * (1 + (world.now - since) / snapshot_period(1))

    violations = [
        f"the common rate was {each.common / PPM:+.1f} ppm off"
        for each in rates
        if each.slowest > each.highest_allowed or each.fastest < each.lowest_allowed
    ]
    if probe_ratio > _MOST_PROBES:
        violations.append(f"traffic did not come to rest: {probe_ratio:.1f} times the usual probes")
    if last.rounds - first.rounds > _MOST_ROUNDS * usual_rounds:
        violations.append("traffic did not come to rest: the root kept hurrying its snapshots")
    extremes = [rate for each in rates for rate in (each.slowest, each.fastest)]
    return Rest(
        since=since,
        rate_error=max((each.common for each in rates), key=abs, default=None),
        worst_rate_error=max(extremes, key=abs, default=None),
        messages=(last.messages - first.messages) / seconds,
        probe_ratio=probe_ratio,
        locked=recording.unlocked.isdisjoint(graph),
        # The paper's own steering switches between two rates for ever.
        violations=[
            *(violations if sync.steering == "fine" else []),
            *_wide_deltas(world, recording),
        ],
    )


def _wide_deltas(world: World, recording: Recording) -> Iterator[str]:
    """The paper's bounds grow with delta, so one that is needlessly large would hide anything."""
    for edge, errors in recording.errors.items():
        if edge not in world.lanes:  # it leads to a reference
            continue
        wire, ends = world.lanes[edge].wire, [world.hosts[node].member.sync for node in edge]
        configured = [wire.delta, *((each or world.scenario.sync).delta_ns for each in ends)]
        needed = max(
            errors.mu * (_REACTION + wire.delay),
            wire.delay / 1000,
            wire.noise + wire.swing + wire.wander,
            errors.corrected.movement,
            errors.offset,
        )
        if errors.last_delta > max(_MOST_DELTA * needed, *(each or 0 for each in configured)):
            sizes = format_duration(errors.last_delta), format_duration(needed)
            yield "delta on link {}-{} is {}, where it calls for about {}".format(*edge, *sizes)


def _part_rates(
    world: World,
    recording: Recording,
    part: list[int],
    stepped: set[int],
    first: Counts,
    last: Counts,
) -> _PartRates:
    times = numpy.array(recording.times[first.row :], dtype=float)
    bases = [base - recording.bases[first.row] for base in recording.bases[first.row :]]
    clocks = recording.clocks[first.row : last.row + 1, [n for n in part if n not in stepped]]
    ahead = clocks - clocks[0] + numpy.array(bases, dtype=float)[:, None]
    centred = times - times.mean()
    rates = centred @ ahead / (centred @ centred)  # the slopes, by least squares
    span = float(times[-1] - times[0])

    virtual = len(world.hosts)
    followed = [
        recording.errors[source.node, virtual]
        for number, source in enumerate(world.sources)
        if source.node in part and number not in world.silent_sources
        if (source.node, virtual) in recording.errors
    ]
    if followed:
        # Nodes cannot tell a movement of a reference's error from a movement of its time.
        slack = RATE_TOLERANCE + max(errors.true.movement for errors in followed) / span
        return _PartRates(float(rates.min()), float(rates.max()), -slack, slack)
    drifts = [
        (end - start) / span - 1 for start, end in zip(first.hardware, last.hardware, strict=True)
    ]
    mean = statistics.fmean(drifts[node] for node in part)
    held = [mean, *_rates_to_hold(world, drifts)]
    slack = RATE_TOLERANCE + largest_drift_change(world)
    lowest, highest = min(held) - slack, max(held) + slack
    return _PartRates(*(float(rate) - mean for rate in (rates.min(), rates.max(), lowest, highest)))


def _quiet_part(world: World) -> set[int]:
    """The largest that sound links hold together. It must not wait to learn the others' rates."""
    graph = networkx.empty_graph(len(world.hosts))
    graph.add_edges_from(
        edge for edge, lane in world.lanes.items() if lane.wire.noise < HOPELESS_JITTER
    )
    part: set[int] = max(networkx.connected_components(graph), key=len)
    return part if 2 * len(part) > len(graph) else set(graph)


def _rates_to_hold(world: World, drifts: list[float]) -> list[float]:
    """A cluster keeps the frequency that it has, so these are right too."""
    scenario = world.scenario
    if any(event.kind == "scramble" for event in scenario.events):
        return [-3 * scenario.sync.max_drift, 3 * scenario.sync.max_drift]
    quiet = [drifts[node] for node in _quiet_part(world)]
    rates = [statistics.fmean(drifts), statistics.fmean(quiet), *([0.0] if world.sources else [])]
    restarted = {
        node
        for event in scenario.events
        if event.kind == "restart"
        for node in event.nodes or range(len(drifts))
    }
    early = any(event.at < _SHORTEST for event in scenario.events)
    wild = max(map(abs, drifts)) > scenario.sync.max_drift
    if len(restarted) > 1 or early or wild or not scenario.sync.syntonize:
        rates += drifts  # any few of the nodes may have set the rate
    return rates
