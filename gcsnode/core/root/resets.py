"""Whether clocks are too far apart, and whose time the cluster keeps."""

import itertools
import statistics
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gcsnode.core.protocol.policy import SAME_DATE, STARTED_TOGETHER, Rates
from gcsnode.core.protocol.snapshot import LOCKED, NodeRecord
from gcsnode.core.root import potential
from gcsnode.core.root.network import Network
from gcsnode.core.root.paths import nearest_sources
from gcsnode.core.root.potential import MeasuredLink
from gcsnode.core.units import SECOND

_ESTABLISHED = 3600 * SECOND  # a time that has been kept this long is as good as any older one
_LONG_ALONE = 600 * SECOND  # hosts that are set up together start within this


class Health(NamedTuple):
    level: int  # the paper's s0, of the errors as measured
    potential: int  # Psi of the corrected offsets, beyond what the links' round trips explain
    threshold: int  # the most that Psi can be in a healthy cluster, and that slewing can mend


def assess(
    network: Network,
    links: Sequence[MeasuredLink],
    virtual_links: Sequence[MeasuredLink],
    level: int,
    rates: Rates,
    step_threshold: int,
    anchor: int,
) -> tuple[int, int]:
    """The potential and its threshold. Offsets and `level` are as the triggers see them.

    `virtual_links` lead to one more node, whose clock is the references' time.
    """
    size, deltas = len(network.nodes), [link.delta for link in links]
    reach = [
        each.length for each in nearest_sources(size, network.edges, deltas, [anchor]).values()
    ]
    # At least W_delta, but for a minority behind noisy links. Those are excused link by link.
    diameter = 2 * min(max(reach), 2 * statistics.median_high(reach))
    sigma = max(2.0, rates.mu / max(2 * rates.drift, rates.drift - rates.slow))
    # A stable cluster has Psi <= 3 W / (sigma - 1), W <= 8 s W_delta, and measuring adds 2 W_delta.
    healthy = 2 * diameter + 3 * 8 * (level + 1) * diameter / (sigma - 1)
    # Within W_delta a noisy reference's delta would put the threshold at minutes of slewing.
    healthy += 4 * statistics.median_low([link.delta for link in virtual_links] or [0])
    # A new route can move an offset by a whole round trip, while no clock has moved.
    excused = [
        link._replace(delta=link.delta + record.round_trip // (4 * (level + 1)))
        for link, record in zip(links, network.links, strict=True)
    ]
    highest = max(potential.potentials(size + 1, [*excused, *virtual_links], level + 1))
    return highest, round(healthy) + step_threshold


def kept_group(
    nodes: Sequence[NodeRecord], clocks: Sequence[int], sound: Sequence[int], width: int
) -> range:
    """The clock values of the group, agreeing within `width`, that has the best claim.

    A time that came from a reference beats one that did not, and two such nodes beat one. Next,
    a time that has been kept for long beats that of a crowd which has just booted. Only then does
    the larger group win. The last ties go to those that are locked, so that equal halves do
    not take turns to slew, to the longest tenures, and to the middle.
    """
    voters = sorted(_voters(nodes, clocks, sound), key=lambda node: clocks[node])
    values, records = [clocks[node] for node in voters], [nodes[node] for node in voters]
    senior, middle = seniority(records), statistics.median_low(values)
    referenced = _running_sums(record.on_reference for record in records)
    seniors = _running_sums(record.tenure >= senior for record in records)
    locked = _running_sums(record.lock == LOCKED for record in records)
    tenures = _running_sums(record.tenure for record in records)

    def merit(group: range) -> tuple[int, ...]:
        return (
            min(2, referenced[group.stop] - referenced[group.start]),
            seniors[group.stop] > seniors[group.start],
            len(group),
            locked[group.stop] - locked[group.start],
            tenures[group.stop] - tenures[group.start],
            -abs(values[group.start] - middle),
            values[group.start],
        )

    best = max(_groups(values, width), key=merit)
    return range(values[best.start], values[best.stop - 1] + 1)


def seniority(records: Iterable[NodeRecord]) -> int:
    """The tenure from which a node has not just booted, beside the oldest of these.

    A node takes over the tenure of the cluster that it joins. So the two sides of a partition have
    the same, and a clearly shorter one shows a time that was founded anew.
    """
    oldest = max((record.tenure for record in records), default=0)
    return min(oldest * 3 // 4, oldest - STARTED_TOGETHER, _ESTABLISHED)


def has_claim(node: NodeRecord) -> bool:
    """Whether more speaks for its time than that it was started first."""
    return node.joined and (node.clustered or node.on_reference or node.tenure >= _LONG_ALONE)


def _voters(nodes: Sequence[NodeRecord], clocks: Sequence[int], sound: Sequence[int]) -> list[int]:
    """Members have the say; else nodes that were alone; else those that are starting."""

    def rank(node: int) -> tuple[bool, bool]:
        return nodes[node].joined, nodes[node].clustered or nodes[node].on_reference

    best = max(map(rank, sound))
    voters = [node for node in sound if rank(node) == best]
    if not nodes[voters[0]].joined or any(has_claim(nodes[node]) for node in voters):
        return voters
    # Lone hosts keep their time only if no larger crowd of those that are starting has another.
    ordered = sorted(sound, key=lambda node: clocks[node])
    lone = _running_sums(nodes[node].joined for node in ordered)
    crowd = max(
        _groups([clocks[node] for node in ordered], SAME_DATE),
        key=lambda group: (len(group), lone[group.stop] - lone[group.start]),
    )
    if len(crowd) == 1:
        return voters
    agreeing = [ordered[position] for position in crowd]
    return [node for node in agreeing if nodes[node].joined] or agreeing


def _groups(values: Sequence[int], width: int) -> Iterator[range]:
    """For each of the sorted values, the positions of those that are at most `width` above it."""
    for start, value in enumerate(values):
        yield range(start, bisect_right(values, value + width))


def _running_sums(values: Iterable[int]) -> list[int]:
    return list(itertools.accumulate(values, initial=0))
