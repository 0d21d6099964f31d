"""The references of a snapshot, on the scale on which the nodes' clocks were fitted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gcsnode.core.protocol.identities import reference_identity
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.snapshot import ReferenceRecord
from gcsnode.core.root.network import Network
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND

SURE = 4  # standard deviations

_UNKNOWN_ERROR = 10 * MICROSECOND  # no reference is taken to be better than this
_AGEING = 2 * PPM  # how far a host's oscillator may have strayed since the last sample
_BLUR = 10 * SECOND  # turns a path's doubt of frequency into one of time
_LONG_LINK = MILLISECOND  # a link with more delay leads to another site


class Candidate(NamedTuple):
    node: int
    host: str
    record: ReferenceRecord
    source: int
    position: int  # its time
    error: int  # how far that can be from UTC without being wrong, the paths' asymmetry aside
    rate: float  # the common rate at which the cluster would keep pace with it
    rate_error: float  # `SURE` times its deviation

    @property
    def name(self) -> str:
        return f"{self.record.label} at {self.host}"

    @property
    def identity(self) -> int:
        return reference_identity(self.host, self.record.label)

    @property
    def doubt(self) -> int:
        return self.record.delta + self.record.uncertainty + self.record.distance


class Paths(NamedTuple):
    """For each node, what the way from the root can hide. It limits comparisons between hosts."""

    doubts: list[int]  # of its clock, through asymmetry
    sites: list[int]  # the first node on that way after the last long link
    deviations: Sequence[float]  # of its frequency, against that of the quiet part of the cluster
    blurs: list[int]  # how far noise may have put its clock from where the fit has it

    @classmethod
    def of(cls, network: Network, deviations: Sequence[float]) -> "Paths":
        size = len(network.nodes)
        doubts, sites, deltas = [0] * size, [0] * size, [0] * size
        for child, edge in network.branches:
            link, (first, second) = network.links[edge], network.edges[edge]
            parent = first + second - child
            doubts[child] = doubts[parent] + link.delay + abs(link.asymmetry) + link.delta
            sites[child] = child if link.delay > _LONG_LINK else sites[parent]
        for (first, second), link in zip(network.edges, network.links, strict=True):
            if not 0 < deltas[first] <= link.delta:
                deltas[first] = link.delta
            if not 0 < deltas[second] <= link.delta:
                deltas[second] = link.delta
        pairs = zip(deltas, deviations, strict=True)
        return cls(doubts, sites, deviations, [delta + int(_BLUR * each) for delta, each in pairs])


def gather(
    network: Network,
    paths: Paths,
    clocks: Sequence[int],
    frequency_offsets: Sequence[float],
    smear: Smear | None,
) -> list[Candidate]:
    """In the order of the nodes. This runs for tens of thousands, hence the bare tuples."""
    candidates, new, log1p = [], tuple.__new__, math.log1p
    for index, node in enumerate(network.nodes):
        if not node.references:
            continue
        host, now, frequency = node.name, node.hardware, frequency_offsets[index]
        base, path_deviation = clocks[index] - node.time + now, paths.deviations[index]
        least_error = _UNKNOWN_ERROR + paths.blurs[index]
        for record in node.references:
            anchor, offset, slope = record.line
            ageing, age = int(_AGEING * abs(now - anchor)), now - anchor
            if smear and not record.smeared:
                age, (_, offset, slope) = 0, smear.apply_to_line(record.line, now, node.time)
            stated = record.delta + record.uncertainty + record.distance
            fields = (
                index,
                host,
                record,
                record.source or reference_identity(host, record.label),
                base - offset - round(age * slope),
                least_error + stated + ageing,
                log1p(-slope) - frequency,
                SURE * (record.slope_deviation + path_deviation),
            )
            candidates.append(new(Candidate, fields))
    return candidates
