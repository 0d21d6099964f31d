"""A snapshot as a graph."""

import contextlib
import functools
from collections.abc import Sequence

import attrs

from gcsnode.core.protocol import schema
from gcsnode.core.protocol.policy import STARTED_TOGETHER
from gcsnode.core.protocol.snapshot import LinkRecord, NodeRecord
from gcsnode.core.root.least_squares import Edge, fit_differences
from gcsnode.core.root.potential import MeasuredLink


@attrs.frozen
class Network:
    """The nodes that measured links connect to the root, which is node 0."""

    nodes: list[NodeRecord]
    positions: list[int]  # of each node in the report
    edges: list[Edge]  # the leader first
    links: list[LinkRecord]  # one for each edge
    branches: list[tuple[int, int]]  # a spanning tree from the root down, as (node, edge)
    loose_ends: list[int]  # for each link to a node that is missing, that node's instance

    @property
    def complete(self) -> bool:
        return not self.loose_ends

    @property
    def may_hide_loops(self) -> bool:
        return len(self.loose_ends) > 1

    @functools.cached_property
    def age(self) -> int:
        """For how long its oldest node has run."""
        return max(node.uptime for node in self.nodes)

    @functools.cached_property
    def awaited(self) -> list[NodeRecord]:
        """Hosts that start together wait for each other's links and references. Others don't."""
        oldest = self.age - STARTED_TOGETHER
        return [node for node in self.nodes if node.waiting and node.uptime > oldest]

    @classmethod
    def from_records(cls, encoded: Sequence[bytes]) -> "Network":
        records: dict[int, tuple[int, NodeRecord]] = {}
        for position, data in enumerate(encoded):
            with contextlib.suppress(schema.MalformedError):
                record = schema.decode(NodeRecord, data)
                records.setdefault(record.instance, (position, record))
        touching: dict[int, list[tuple[int, LinkRecord]]] = {instance: [] for instance in records}
        for instance, (_, record) in records.items():
            for link in record.links:
                if link.peer in records and link.peer != instance:
                    touching[instance].append((instance, link))
                    touching[link.peer].append((instance, link))

        if not records:
            raise schema.MalformedError("no record can be read")
        order = [next(iter(records))]
        index = {order[0]: 0}
        edges: list[Edge] = []
        links, branches = [], []
        for instance in order:
            for leader, link in touching[instance]:
                other = link.peer if leader == instance else leader
                if other not in index:
                    index[other] = len(order)
                    order.append(other)
                    branches.append((index[other], len(edges)))
                if index[other] > index[instance]:
                    edges.append((index[leader], index[link.peer]))
                    links.append(link)
        nodes = [records[instance][1] for instance in order]
        loose_ends = [peer for node in nodes for peer in node.peers if peer not in index]
        positions = [records[instance][0] for instance in order]
        return cls(nodes, positions, edges, links, branches, loose_ends)

    def measured(self, offsets: Sequence[int]) -> list[MeasuredLink]:
        return [
            MeasuredLink(first, second, offset, link.delta)
            for (first, second), offset, link in zip(self.edges, offsets, self.links, strict=True)
        ]

    def sums_along_tree(self, differences: Sequence[int]) -> list[int]:
        values = [0] * len(self.nodes)
        for node, edge in self.branches:
            first, second = self.edges[edge]
            if node == first:
                values[node] = values[second] + differences[edge]
            else:
                values[node] = values[first] - differences[edge]
        return values

    def fit(self, differences: Sequence[int], weights: Sequence[float]) -> list[int]:
        """Least squares in whole numbers.

        Clocks can be decades apart, which a float cannot hold to the nanosecond. So exact sums
        along the tree come first, and only what the loops leave over is solved for.
        """
        rough = self.sums_along_tree(differences)
        if len(self.edges) < len(self.nodes):
            return rough
        rest = [
            float(difference - rough[first] + rough[second])
            for (first, second), difference in zip(self.edges, differences, strict=True)
        ]
        fine = fit_differences(len(self.nodes), self.edges, rest, weights)
        return [whole + round(part) for whole, part in zip(rough, fine, strict=True)]

    @functools.cached_property
    def lags(self) -> list[int]:
        """For each link, how long after its peer the leader was read, by the link's line."""
        hardware = [node.hardware for node in self.nodes]
        return [
            hardware[first] - link.line.at(hardware[first]) - hardware[second]
            for (first, second), link in zip(self.edges, self.links, strict=True)
        ]

    def offsets(self, frequencies: Sequence[float]) -> list[int]:
        """Each link's offset before loop correction, as if all nodes were read at one instant.

        Taking the lags out makes steering during the flood cancel round every loop.
        """
        times = [node.time for node in self.nodes]
        return [
            times[first] - times[second] - round(lag * (1 + frequencies[second])) + link.asymmetry
            for (first, second), link, lag in zip(self.edges, self.links, self.lags, strict=True)
        ]
