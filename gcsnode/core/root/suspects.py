"""Names the nodes that others must not follow."""

import statistics
from collections.abc import Sequence

from gcsnode.core.policy import OUT_OF_RANGE
from gcsnode.core.root.network import Network
from gcsnode.core.units import PPM

JUMPY = "its clock keeps jumping"
RESTLESS_MOVES = 3  # in a minute


def restless_nodes(network: Network) -> set[int]:
    """Nodes at which every link keeps jumping, while a neighbour has links that do not."""
    calm: set[int] = set()
    for edge, link in zip(network.edges, network.links, strict=True):
        if link.moves < RESTLESS_MOVES:
            calm.update(edge)
    beside_calm = {node for edge in network.edges if calm.intersection(edge) for node in edge}
    return beside_calm - calm | {index for index, node in enumerate(network.nodes) if node.jumpy}


def suspicions(
    restless: set[int], needs: Sequence[float], deviations: Sequence[float], max_drift: float
) -> list[str]:
    """For each node, what is wrong with it, or "". `needs` are the frequencies that they need."""
    usual = statistics.median(needs)
    if len(needs) == 2:
        usual = needs[0]  # one of the two has to lead
    reasons = []
    for index, (need, deviation) in enumerate(zip(needs, deviations, strict=True)):
        if abs(need - usual) > OUT_OF_RANGE * max_drift + 4 * deviation:
            reasons.append(f"its oscillator is {(usual - need) / PPM:+.0f} ppm off the others")
        else:
            reasons.append(JUMPY if index in restless else "")
    return reasons if "" in reasons else [""] * len(reasons)
