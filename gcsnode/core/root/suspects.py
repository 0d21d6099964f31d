"""Names the nodes that others must not follow."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from gcsnode.core.history import RESTLESS
from gcsnode.core.protocol.policy import JUMPY, OUT_OF_RANGE
from gcsnode.core.root.network import Network
from gcsnode.core.units import PPM


def restless_nodes(network: Network) -> set[int]:
    """Nodes at which every link keeps jumping, while a neighbour has links that do not."""
    calm: set[int] = set()
    for edge, link in zip(network.edges, network.links, strict=True):
        if link.moves < RESTLESS:
            calm.update(edge)
    beside_calm = {node for edge in network.edges if calm.intersection(edge) for node in edge}
    return beside_calm - calm | {index for index, node in enumerate(network.nodes) if node.jumpy}


def suspicions(
    network: Network,
    restless: set[int],
    frequency_offsets: Sequence[float],
    deviations: Sequence[float],
    max_drift: float,
) -> list[str]:
    """For each node, what is wrong with it, or ""."""
    usual = statistics.median(frequency_offsets)
    if len(frequency_offsets) == 2:
        usual = frequency_offsets[0]  # one of the two has to lead
    wild = _out_of_range(
        network, [offset - usual for offset in frequency_offsets], deviations, max_drift
    )
    reasons = []
    for index, offset in enumerate(frequency_offsets):
        if index in wild:
            reasons.append(f"its oscillator is {(usual - offset) / PPM:+.0f} ppm off the others")
        else:
            reasons.append(JUMPY if index in restless else "")
    return reasons if "" in reasons else [""] * len(reasons)


def _out_of_range(
    network: Network, excesses: Sequence[float], deviations: Sequence[float], max_drift: float
) -> set[int]:
    """An asymmetry that changes looks like a frequency, and along a long path those add up.

    So a node is cleared if a path leads to it from a node in range, on which no two neighbours
    differ by more than two sound oscillators can.
    """
    wild = {
        node
        for node, deviation in enumerate(deviations)
        if abs(excesses[node]) > OUT_OF_RANGE * max_drift + 4 * deviation
    }
    if not wild:
        return wild
    plausible = defaultdict(list)
    for first, second in network.edges:
        if abs(excesses[first] - excesses[second]) <= 2 * max_drift:
            plausible[first].append(second)
            plausible[second].append(first)
    cleared = [node for node in plausible if node not in wild]
    for node in cleared:
        reached = wild.intersection(plausible[node])
        wild -= reached
        cleared += reached
    return wild
