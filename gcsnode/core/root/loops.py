"""Fits one clock value to each node. What that leaves of a link's offset is its loop correction.

Corrections that come from clock values close every loop, whatever those values are. So every
choice here is about the values: which links to trust, and how far a correction may go.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs

from gcsnode.core.protocol.policy import NOISE_COVER, SLOW_TO_SLEW
from gcsnode.core.protocol.snapshot import LinkRecord
from gcsnode.core.root import blame, potential
from gcsnode.core.root.least_squares import fit_differences
from gcsnode.core.root.network import Network
from gcsnode.core.units import MICROSECOND, MILLISECOND

# No correction exceeds this times (s0 + 1) delta, which keeps the paper's bounds for the true
# errors. It lets one link take the whole error of a loop of up to eight.
CORRECTION_LIMIT = 32

# Below this, a delay is more the hosts' than the path's, and says little about the asymmetry.
SHORTEST_DELAY = 30 * MICROSECOND
_ASYMMETRIC_SHARE = 0.1  # of its delay, by which a link is expected to err
_QUEUE_WEIGHT = 2  # both directions queue, each in its own way
# References count like links of this delay: they overrule long links, and leave short ones alone.
_REFERENCE_DELAY = 2 * MILLISECOND
_BLAMED = 1e-3  # the share of its weight that a faulty link keeps
_EASING = 0.5  # of delta, in one round. A larger change would inflate delta
_LEAST_WEIGHT = 1e-12  # that floats can solve for, beside a weight of 1
_PINNED = 100.0  # the weight of a link that is held at its limit; no other is above 1
_PINNING_ROUNDS = 3


def weight_of(doubt: float) -> float:
    return (SHORTEST_DELAY / max(SHORTEST_DELAY, doubt)) ** 2


def link_weight(link: LinkRecord, lag: int) -> float:
    """A link's asymmetry tends to grow with its delay. Its ends were read `lag` apart."""
    noise = link.noise + NOISE_COVER * link.slope_deviation * abs(lag)
    return weight_of(max(link.delay, _QUEUE_WEIGHT * link.queueing, noise / _ASYMMETRIC_SHARE))


@attrs.frozen
class Fit:
    network: Network
    offsets: Sequence[int]  # of each link, as measured
    weights: Sequence[float]
    clocks: list[int]  # against the root's
    faults: list[blame.Fault]

    @property
    def residuals(self) -> list[int]:
        clocks = self.clocks
        return [
            offset - clocks[first] + clocks[second]
            for (first, second), offset in zip(self.network.edges, self.offsets, strict=True)
        ]

    def moved(self, changes: Sequence[float]) -> "Fit":
        clocks = [
            clock + round(change - changes[0])
            for clock, change in zip(self.clocks, changes, strict=True)
        ]
        return attrs.evolve(self, clocks=clocks)


def fit_clocks(network: Network, offsets: Sequence[int], trust: Sequence[float]) -> Fit:
    weights = [
        share * link_weight(link, lag)
        for link, lag, share in zip(network.links, network.lags, trust, strict=True)
    ]
    fit = Fit(network, offsets, weights, network.fit(offsets, weights), [])
    witnesses = [
        blame.Witness(number, *edge, residual, weights[number], link.noise, link.correction)
        for number, (edge, link, residual) in enumerate(
            zip(network.edges, network.links, fit.residuals, strict=True)
        )
    ]
    faults = blame.find_faults(len(network.nodes), witnesses)
    for edge in frozenset().union(*faults):
        weights[edge] *= _BLAMED
    return Fit(
        network, offsets, weights, network.fit(offsets, weights) if faults else fit.clocks, faults
    )


class VirtualLink(NamedTuple):
    """A reference that counts."""

    node: int
    ahead: int  # of the references' common time
    doubt: int


def with_references(fit: Fit, references: Sequence[VirtualLink]) -> Fit:
    """References at several sites close loops too, and show the errors of links between them."""
    if len({each.node for each in references}) < 2:
        return fit
    virtual = len(fit.clocks)
    changes = fit_differences(
        virtual + 1,
        [*fit.network.edges, *((virtual, each.node) for each in references)],
        [*fit.residuals, *(each.ahead for each in references)],
        [*fit.weights, *(weight_of(_REFERENCE_DELAY + each.doubt) for each in references)],
    )
    return fit.moved(changes[:virtual])


def eased(fit: Fit, locked: set[int]) -> Fit:
    """A step from the corrections in force towards `fit`.

    Every member that comes or goes opens or closes loops, and so moves the fit all over the
    network. Links between `locked` nodes follow too slowly to be disturbed, unless they have very
    far to go. While missing nodes may hide loops, no link follows.
    """
    network, hidden = fit.network, fit.network.may_hide_loops
    gaps = [new - link.correction for new, link in zip(fit.residuals, network.links, strict=True)]
    # What each link can bear. One that need not be held can bear all of its gap.
    leeways, held = [], set()
    for edge, (link, ends) in enumerate(zip(network.links, network.edges, strict=True)):
        leeway, gap = max(link.delta, link.noise), abs(gaps[edge])
        if locked.issuperset(ends) and gap <= min(CORRECTION_LIMIT * leeway, SLOW_TO_SLEW):
            held.add(edge)
        leeways.append(_EASING * (leeway if edge in held else max(leeway, gap)))
    if not gaps or (not hidden and all(abs(gaps[edge]) <= leeways[edge] for edge in held)):
        return fit
    finest = min(leeways)
    back = network.fit(
        [gap if hidden or edge in held else 0 for edge, gap in enumerate(gaps)],
        [max(_LEAST_WEIGHT, (finest / each) ** 2) for each in leeways],
    )
    if hidden:
        return fit.moved(back)
    ways = [abs(back[first] - back[second]) for first, second in network.edges]
    share = min(leeways[edge] / max(leeways[edge], ways[edge]) for edge in held)
    return fit.moved([(1 - share) * each for each in back])


def within_limits(fit: Fit, level: int) -> Fit:
    """A fit close by, in which no residual exceeds its link's limit. `level` is s0."""
    network, factor = fit.network, CORRECTION_LIMIT * (level + 1)
    # The triggers go by a delta that covers a link's latest move, and so may the limit.
    limits = [factor * max(link.delta, link.noise * link.unsettled) for link in network.links]
    # Pinning a link at its limit hands the excess to the links that can best bear it.
    pins: dict[int, int] = {}
    for attempt in range(_PINNING_ROUNDS + 1):
        residuals = fit.residuals
        beyond = [edge for edge, limit in enumerate(limits) if abs(residuals[edge]) > limit]
        if not beyond:
            return fit
        if attempt == _PINNING_ROUNDS or pins.keys() >= set(beyond):
            break
        pins |= {edge: limits[edge] if residuals[edge] > 0 else -limits[edge] for edge in beyond}
        differences = [residual - pins.get(edge, 0) for edge, residual in enumerate(residuals)]
        weights = [_PINNED if edge in pins else each for edge, each in enumerate(fit.weights)]
        fit = fit.moved(fit_differences(len(fit.clocks), network.edges, differences, weights))
    return fit.moved(_nearest_solution(fit, factor))


def _nearest_solution(fit: Fit, factor: int) -> list[float]:
    """The limits are difference constraints, which have a solution on any level above s0.

    The potentials give the greatest one below the fit, and the least one above it. Their mean is a
    solution too.
    """
    network = fit.network
    links = network.measured(fit.residuals)
    mirrored = [link._replace(offset=-link.offset) for link in links]
    below = potential.potentials(len(fit.clocks), links, factor // 4)
    above = potential.potentials(len(fit.clocks), mirrored, factor // 4)
    return [(up - down) // 2 for up, down in zip(above, below, strict=True)]
