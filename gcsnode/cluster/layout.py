"""What each daemon of a local cluster is given."""

import random
from collections.abc import Mapping

import attrs

from gcsnode.config.topology import Topology
from gcsnode.core.units import PPM, SECOND

Edge = tuple[int, int]


@attrs.frozen
class Layout:
    topology: Topology
    drifts: tuple[float, ...]
    offsets: tuple[int, ...]
    asymmetries: Mapping[Edge, int]  # the error of the first node's estimate of the second
    # More lines of TOML: for the `[sync]` table of all nodes, and for the end of one node's file.
    sync: str = ""
    extra: Mapping[int, str] = attrs.Factory(dict)

    @classmethod
    def draw(
        cls,
        topology: Topology,
        *,
        seed: int = 1,
        drift: float = 50 * PPM,
        offset: int = 2 * SECOND,
        asymmetry: int = 0,
        random_asymmetry: int = 0,
    ) -> "Layout":
        generator, nodes = random.Random(seed), range(topology.size)

        def either_way(limit: float) -> float:
            return generator.uniform(-limit, limit)

        return cls(
            topology,
            tuple(either_way(drift) for _ in nodes),
            tuple(round(either_way(offset)) for _ in nodes),
            {edge: asymmetry + round(either_way(random_asymmetry)) for edge in topology.edges},
        )

    def name(self, node: int) -> str:
        return f"n{node:0{len(str(self.topology.size - 1))}}"

    def configuration(self, node: int, endpoints: list[str]) -> str:
        """Paths are relative to the node's own folder, which is also its run folder."""
        lines = [
            f'name = "{self.name(node)}"',
            f'listen = "{endpoints[node]}"',
            'key_file = "../key"\nrun_dir = "."\nstate_dir = "."',
            f"\n[sync]\n{self.sync}",
            f'[emulate]\ndrift = "{self.drifts[node] / PPM:.6f}ppm"',
            f'offset = "{self.offsets[node]}ns"',
        ]
        for (first, second), asymmetry in self.asymmetries.items():
            if node in (first, second):
                lines.append(f'\n[[peer]]\naddress = "{endpoints[first + second - node]}"')
                lines += [f'asymmetry = "{asymmetry}ns"'] if node == first and asymmetry else []
        return "\n".join([*lines, "", self.extra.get(node, ""), ""])

    def tree_local_skew(self) -> int:
        """The worst skew that these link errors leave if each node copies its BFS parent."""
        errors = {edge: -error for edge, error in self.asymmetries.items()}
        errors |= {edge[::-1]: error for edge, error in self.asymmetries.items()}
        clocks, order = {0: 0}, [0]
        for parent in order:
            for (child, other), error in errors.items():
                if other == parent and child not in clocks:
                    clocks[child] = clocks[parent] + error
                    order.append(child)
        return max((abs(clocks[first] - clocks[second]) for first, second in errors), default=0)
