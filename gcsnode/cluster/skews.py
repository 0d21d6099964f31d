"""True skews over a run."""

import math
import statistics
from collections.abc import Sequence

import attrs

from gcsnode.cluster.layout import Edge


def percentile(values: Sequence[float], share: float) -> float:
    """By nearest rank, so it is always a value that was measured."""
    return sorted(values)[max(0, math.ceil(share * len(values)) - 1)]


def summary(values: Sequence[float]) -> dict[str, float]:
    return {
        "median": statistics.median(values),
        "p99": percentile(values, 0.99),
        "max": max(values),
    }


@attrs.define(eq=False)
class Skews:
    edges: Sequence[Edge]
    local: list[float] = attrs.Factory(list)  # the worst link at each sample
    overall: list[float] = attrs.Factory(list)  # the paper's global skew
    link_rms: list[float] = attrs.Factory(list)

    def add(self, times: Sequence[float | None]) -> None:
        """Takes all clocks at one instant. Nodes without a time are left out."""
        known = {node: time for node, time in enumerate(times) if time is not None}
        links = [abs(known[v] - known[w]) for v, w in self.edges if v in known and w in known]
        self.local.append(max(links, default=0))
        self.overall.append(max(known.values(), default=0) - min(known.values(), default=0))
        self.link_rms.append(math.hypot(*links) / math.sqrt(len(links) or 1))
