"""What one node costs at rest, by its number of neighbours: today's, the released one and chrony.

All three run at the same time. The node is the middle of a star, and not the root. gcsnode has its
defaults. chrony exchanges 8 probes a second each way on each link; its node follows one neighbour
and serves the others.
"""

import argparse
import compileall
import time
from typing import NamedTuple

import attrs

from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.topology import Topology
from scripts.benchmarks.comparison.chrony_cluster import PARENT, ChronyCluster
from scripts.benchmarks.measuring import (
    free_port,
    processor_seconds,
    resident_megabytes,
    wait_until_synced,
)
from scripts.support import release
from scripts.support.chrony_tools import require_chrony

_MIDDLE = 1
_HEADER_BYTES = 28  # of IPv4 and UDP
_SETTLING_SECONDS = 45  # a calm link's filter takes that long to come out of its start
_COLUMNS = (
    "Neighbours",
    "Program",
    "Of a core",
    "Against released",
    "Memory",
    "Datagrams a second",
    "Bytes a second",
    "Against released",
    "With headers",
)


class _Traffic(NamedTuple):
    datagrams: int
    payload: int

    @property
    def with_headers(self) -> int:
        return self.payload + _HEADER_BYTES * self.datagrams

    def since(self, before: "_Traffic") -> "_Traffic":
        return _Traffic(self.datagrams - before.datagrams, self.payload - before.payload)


def _sent(cluster: LocalCluster) -> _Traffic:
    traffic = cluster.ask(_MIDDLE, "status")["traffic"]
    return _Traffic(traffic["sent"], traffic["sent_bytes"])


def measure(neighbours: int, seconds: int, sync: str) -> None:
    nodes = range(neighbours + 1)
    edges = tuple((_MIDDLE, other) for other in nodes if other != _MIDDLE)
    layout = attrs.evolve(Layout.draw(Topology("star", len(nodes), edges)), sync=sync)
    addresses = [f"127.1.0.{node + 1}" for node in nodes]
    as_released = dict.fromkeys(nodes, release.importing_from(release.LATEST.site))
    with (
        LocalCluster(layout) as today,
        LocalCluster(layout, prefixes=as_released) as released,
        ChronyCluster(
            layout, PARENT, addresses, free_port(), probe_rate=8, seconds=seconds + 300
        ) as chrony,
    ):
        clusters = {"today": today, "released": released}
        for cluster in clusters.values():
            wait_until_synced(cluster)
        time.sleep(_SETTLING_SECONDS)
        pids = {name: cluster.processes[_MIDDLE].pid for name, cluster in clusters.items()}
        pids["chrony"] = chrony.daemons[_MIDDLE].pid
        sent = {name: _sent(cluster) for name, cluster in clusters.items()}
        used = {name: processor_seconds(pid) for name, pid in pids.items()}
        time.sleep(seconds)
        used = {name: processor_seconds(pid) - used[name] for name, pid in pids.items()}
        sent = {name: _sent(cluster).since(sent[name]) for name, cluster in clusters.items()}
        memory = {name: resident_megabytes(pid) for name, pid in pids.items()}
    for name in pids:
        cells = [str(neighbours), name, f"{used[name] / seconds:.2%}"]
        cells += [f"{used[name] / used['released']:.2f}", f"{memory[name]:.1f} MB"]
        if traffic := sent.get(name):
            cells += [f"{traffic.datagrams / seconds:.0f}", f"{traffic.payload / seconds:.0f}"]
            cells += [f"{traffic.payload / sent['released'].payload:.2f}"]
            cells += [f"{traffic.with_headers / sent['released'].with_headers:.2f}"]
        cells += [""] * (len(_COLUMNS) - len(cells))
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("neighbours", type=int, nargs="*", default=[2, 5, 10, 20])
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--full-rate", action="store_true", help="set probe_rate = 8")
    options = parser.parse_args()
    try:
        release.LATEST.install()
    except release.UnavailableError as error:
        parser.exit(1, f"{error}\n")
    require_chrony()
    # As pip does for the release. Compiling at the start would count as memory.
    compileall.compile_dir(release.PROJECT / "gcsnode", quiet=1)
    print(f"| {' | '.join(_COLUMNS)} |")
    print("|--:|---|" + "--:|" * (len(_COLUMNS) - 2))
    for count in options.neighbours:
        measure(count, options.seconds, "probe_rate = 8" if options.full_rate else "")
