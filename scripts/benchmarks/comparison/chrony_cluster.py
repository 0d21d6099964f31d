"""A cluster of real `chronyd -x` on the same links, with the same injected errors."""

import contextlib
import math
import random
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import networkx

from gcsnode.cluster.layout import Layout
from scripts.support.chrony_tools import Chronyd
from scripts.support.relay import Address

PARENT, ALL, DEFEATED = "parent only", "all neighbours", "all, no loop detection"
CONFIGURATIONS = (PARENT, ALL, DEFEATED)
DEFAULTS = "defaults"
# For busy links. Each polls its parent, with these options too.
TUNINGS = ("filter 4", "filter 16", "maxdelayquant 0.1", "maxdelayquant 0.25 filter 4")


class ChronyCluster:
    """Node 0 is the source of time. `route` may send a node's polls through a relay."""

    def __init__(
        self,
        layout: Layout,
        configuration: str,
        addresses: Sequence[str],
        port: int,
        *,
        probe_rate: int,
        seconds: int,
        prefix: Callable[[int], Sequence[str]] = lambda node: (),
        route: Callable[[int, int, Address], Address] = lambda node, other, address: address,
    ) -> None:
        self._layout, self._configuration = layout, configuration
        self._addresses, self._port, self._poll = addresses, port, -round(math.log2(probe_rate))
        self._seconds, self._prefix, self._route = seconds, prefix, route

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.daemons, self._consoles = [], []
            for node in range(self._layout.topology.size):
                lines = self._lines(node, folder / f"{node}.drift")
                daemon = Chronyd(folder / str(node), lines, self._seconds, self._prefix(node))
                self.daemons.append(stack.enter_context(daemon))
                self._consoles.append(stack.enter_context(daemon.open_console()))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _lines(self, node: int, drift_file: Path) -> list[str]:
        own = self._addresses[node]
        # Loops are detected by address, so polling from a second one defeats that.
        source = own.replace("127.1.", "127.2.") if self._configuration == DEFEATED else own
        lines = [f"bindaddress {own}", f"bindacqaddress {source}", f"port {self._port}", "allow"]
        if node == 0:
            return [*lines, "local stratum 1"]
        # All share one oscillator, so a wrong frequency keeps them from starting out perfect.
        drift_file.write_text(
            f"{self._layout.drifts[node] * 1e6:.3f} {random.uniform(5, 10):.3f}\n"
        )
        errors = {
            (second, first): error for (first, second), error in self._layout.asymmetries.items()
        }
        errors |= {edge: -error for edge, error in self._layout.asymmetries.items()}
        sources = [other for poller, other in errors if poller == node]
        options = f"iburst minpoll {self._poll} maxpoll {self._poll}"
        if self._configuration not in (ALL, DEFEATED):
            graph = networkx.Graph(self._layout.topology.edges)
            sources = [dict(networkx.bfs_predecessors(graph, 0))[node]]
        if self._configuration != DEFAULTS:
            options += " xleave"
        if self._configuration in (PARENT, *TUNINGS):
            options += " extfield F323"
        if self._configuration in TUNINGS:
            options += f" {self._configuration}"
        for other in sources:
            host, port = self._route(node, other, (self._addresses[other], self._port))
            lines.append(
                f"server {host} port {port} {options} offset {errors[node, other] / 1e9:.9f}"
            )
        return [*lines, f"driftfile {drift_file}"]

    def times(self) -> list[float | None]:
        return true_errors(self._consoles)


def true_errors(consoles: Sequence[subprocess.Popen[str]]) -> list[float | None]:
    """Each clock's true error in nanoseconds, or None if it is not synchronized."""
    for console in consoles:
        console.stdin.write("tracking\n")
        console.stdin.flush()
    rows = [console.stdout.readline().strip().split(",") for console in consoles]
    return [float(row[4]) * 1e9 if row[-1] == "Normal" else None for row in rows]
