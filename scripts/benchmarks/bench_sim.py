"""The speed of the simulator and of the root, and the traffic of large clusters."""

import argparse
import math
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gcsnode.config.topology import load_topology
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.policy import Policy, snapshot_period
from gcsnode.core.protocol.snapshot import LinkRecord, NodeRecord
from gcsnode.core.root.job import Job, Streaks
from gcsnode.core.root.judge import judge
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import SECOND
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.scenario import Scenario
from gcsnode.sim.world.world import World
from scripts.support import release

_ENVELOPE_AND_HEADERS = 20 + 28  # ours, and UDP over IPv4
_WARM_UP_KILOBYTES = 4 * 2 * 8 * 2 * (4 + 28) / 1000  # a second: links, ways, probes, datagrams


def grid() -> None:
    costs = []
    for shape in ("grid:10x10", "grid:32x32"):
        began = time.monotonic()
        result = run(Scenario(load_topology(shape), duration=60 * SECOND))
        took, messages = time.monotonic() - began, result.world.messages
        costs.append(took / messages)
        print(
            f"{shape}, 60 s: {took:.0f} s, {messages} messages, {costs[-1] * 1e6:.0f} us each, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB, "
            f"local skew {result.verdict.local_skew:.0f} ns, {len(result.violations)} violations"
        )
    print(f"cost of a message at 1,024 nodes over that at 100: {costs[1] / costs[0]:.2f}")


def against_release() -> None:
    """Today's `gcsnode sim` and the latest release's take turns, and each one's best counts."""
    release.LATEST.install()
    prefixes = {"today": (), "released": release.importing_from(release.LATEST.site)}
    least = dict.fromkeys(prefixes, math.inf)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.toml").write_text('topology = "grid:6x6"\nduration = "120s"\n')
        for name, prefix in [*prefixes.items()] * 3:
            before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
            command = [*prefix, sys.executable, "-m", "gcsnode", "sim", "grid.toml"]
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            took = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
            least[name] = min(least[name], took)
    today, released = least.values()
    print(f"grid:6x6, 120 s: {today:.1f} s, and {released:.1f} s released ({today / released:.2f})")


def _snapshot(shape: str, spread: int) -> tuple[bytes, ...]:
    """Links err by up to 20 us, and clocks lie within `spread`."""
    topology, generator = load_topology(shape), random.Random(1)
    led, peers = [[] for _ in range(topology.size)], [[] for _ in range(topology.size)]
    for first, second in topology.edges:
        line = Line(0, generator.randint(-20_000, 20_000), generator.gauss(0, 1e-8))
        led[first].append(LinkRecord(second + 1, line, 1e-8, 0, 0, 1000, 100, 500, 0, False))
        peers[first].append(second + 1)
        peers[second].append(first + 1)
    flags = True, True, SECOND, False, False, False, False
    return tuple(
        schema.pack(
            NodeRecord(
                *(node + 1, f"n{node}", 0, 0, generator.randint(0, spread), 0.0, 0),
                *(*flags, "synced", 1000, 1, tuple(peers[node]), tuple(led[node]), ()),
            )
        )
        for node in range(topology.size)
    )


def root() -> None:
    settings = SyncSettings()
    in_plain_python = ("grid:20x20", "ring:1000", "grid:32x32", "random:1000x4")
    for shape in (*in_plain_python, "grid:100x100", "ring:10000", "random:10000x4"):
        for clocks, spread in (("agree", 1000), ("are seconds apart", 10 * SECOND)):
            records = _snapshot(shape, spread)
            job = Job(1, records, Policy.initial(settings), settings, False, Streaks())
            began = time.monotonic()
            decision = judge(job).view.decision
            print(f"{shape}, clocks {clocks}: {time.monotonic() - began:.2f} s ({decision})")


def traffic() -> None:
    print(
        "| Nodes | Snapshot every | Median node | Root | Snapshot bytes a node |\n|--:|--:|--:|--:|--:|"
    )
    for size in (100, 1000):
        world = World(Scenario(load_topology(f"random:{size}x4")), through_bytes=True)
        world.run_until(10 * SECOND)
        before = [(host.datagrams, host.bytes) for host in world.hosts]
        span = 2 * snapshot_period(size) + SECOND // 2
        world.run_until(10 * SECOND + span)
        rates = [
            (host.bytes - used + (host.datagrams - count) * _ENVELOPE_AND_HEADERS) / span * 1e6
            for host, (count, used) in zip(world.hosts, before, strict=True)
        ]
        rates = [rate + _WARM_UP_KILOBYTES for rate in rates]
        median = statistics.median(rates)
        print(
            f"| {size} | {snapshot_period(size) / SECOND:.0f} s | {median:.1f} kB/s | {rates[0]:.1f} kB/s "
            f"| {(rates[0] - median) * span / 1e6 / 2 / size:.0f} |"
        )


if __name__ == "__main__":
    parts = {"grid": grid, "release": against_release, "root": root, "traffic": traffic}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
