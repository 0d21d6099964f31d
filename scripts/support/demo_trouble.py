"""A ring of five real daemons, which two troubled members join after a while.

n0 is killed every few seconds, and comes back with a wrong date. Its name would make it root.
n6 is behind a link with 20 ms of jitter that loses a fifth of its datagrams.
"""

import argparse
import itertools
import json
import random
import sys
import time
from collections.abc import Callable

import attrs

from gcsnode.cli.output.tables import duration, show, table
from gcsnode.client.page import PAGE_NAME
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import Clocks, LocalCluster
from gcsnode.cluster.skews import Skews, summary
from gcsnode.config.topology import Topology
from gcsnode.core.units import SECOND
from scripts.support.delayed_links import delayed_cluster
from scripts.support.demo_sites import catch_endings, introduce, seconds_of
from scripts.support.relay import Relay

_HEALTHY, _CRASHING, _REMOTE = range(1, 6), 0, 6
_RING = ((1, 2), (2, 3), (3, 4), (4, 5), (5, 1))
_TOPOLOGY = Topology("troubled ring", 7, (*_RING, (_CRASHING, 1), (_CRASHING, 3), (4, _REMOTE)))
_JITTER_SECONDS, _LOSS = 0.020, 0.2
_SAMPLE_SECONDS, _LIFE_SECONDS, _QUIET_SECONDS, _LONGEST_START_SECONDS = 0.1, 5, 10, 60


def figures(samples: list[Clocks]) -> dict:
    """Of the healthy nodes."""
    skews = Skews(_RING)
    for clocks in samples:
        skews.add(clocks.times)
    looks = list(itertools.product(samples, _HEALTHY))
    epochs = {(node, clocks.records[node].epoch) for clocks, node in looks}
    return {
        "skew_ns": summary(skews.local),
        "widest_bound_ns": max(c.records[node].error_at(c.host_ns) for c, node in looks),
        "always_synced": all(clocks.states[node] == "synced" for clocks, node in looks),
        "steps": len(epochs) - len(_HEALTHY),
    }


def watch(cluster: LocalCluster, seconds: float, note: str) -> list[Clocks]:
    samples, end = [cluster.read_clocks()], time.monotonic() + seconds
    while time.monotonic() < end:
        time.sleep(_SAMPLE_SECONDS)
        samples.append(cluster.read_clocks())
    ring = figures(samples)
    print(
        f"the ring: true skew {duration(ring['skew_ns']['max'])}, "
        f"bound {duration(ring['widest_bound_ns'])}, "
        f"{'synced' if ring['always_synced'] else 'NOT SYNCED'}  | {note}",
        file=sys.stderr,
    )
    return samples


def reboot(cluster: LocalCluster, node: int) -> None:
    if process := cluster.processes.get(node):
        process.kill()
        process.wait()
        (cluster.run_dir(node) / PAGE_NAME).unlink(missing_ok=True)
    cluster.start(node)


def run(cluster: LocalCluster, seconds: float, interrupted: Callable[[], bool]) -> dict:
    def is_ready() -> bool:
        states = cluster.read_clocks().states
        return all(
            states[node] == "synced" and cluster.ask(node, "status")["locked"] for node in _HEALTHY
        )

    for node in _HEALTHY:
        cluster.start(node)
    deadline = time.monotonic() + _LONGEST_START_SECONDS
    while not is_ready():
        if interrupted() or time.monotonic() > deadline:
            sys.exit("The ring was not synced yet.")
        time.sleep(_SAMPLE_SECONDS)
    watch(cluster, _QUIET_SECONDS, "settling")
    before, troubled = watch(cluster, _QUIET_SECONDS, "on its own"), []
    cluster.start(_REMOTE)
    for life in range(1, max(1, round(seconds / _LIFE_SECONDS)) + 1):
        reboot(cluster, _CRASHING)
        troubled += watch(cluster, _LIFE_SECONDS, f"n0 is in its life {life}, n6 on its bad link")
        if interrupted():
            break
    nodes = cluster.ask(_HEALTHY[0], "network")["nodes"]
    named = {node["name"]: [each["code"] for each in node["problems"]] for node in nodes}
    return {"before": figures(before), "troubled": figures(troubled), "problems": named}


def print_result(result: dict) -> None:
    rows = [
        (
            label,
            *map(duration, (*ring["skew_ns"].values(), ring["widest_bound_ns"])),
            str(ring["steps"]),
        )
        for label, ring in (("on its own", result["before"]), ("beside them", result["troubled"]))
    ]
    show(
        "",
        "The ring's worst link by the true clocks:",
        table(("", "median>", "p99>", "max>", "widest bound>", "steps>"), rows),
        "The problems that `gcsnode network` shows:",
        *(f"  {name}: {', '.join(codes)}" for name, codes in result["problems"].items() if codes),
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo trouble", description=__doc__)
    parser.add_argument("--duration", type=seconds_of, default="30s", help="of the trouble")
    parser.add_argument("--seed", type=int, default=1, help="for the oscillators and the links")
    parser.add_argument("--json", action="store_true", help="print the result for programs")
    options = parser.parse_args()
    layout, relay = Layout.draw(_TOPOLOGY, seed=options.seed), Relay()
    layout = attrs.evolve(layout, offsets=(3600 * SECOND, *layout.offsets[1:]))
    draw = random.Random(options.seed)
    delays = dict.fromkeys(
        [(4, _REMOTE), (_REMOTE, 4)], lambda: draw.expovariate(1 / _JITTER_SECONDS)
    )
    cluster = delayed_cluster(
        layout, relay, delays, carries=lambda _: draw.random() > _LOSS, start_all=False
    )
    interrupted = catch_endings()
    with relay, cluster:
        introduce(__doc__, cluster.run_dir(1))
        result = run(cluster, options.duration, interrupted)
    if options.json:
        print(json.dumps(result))
    else:
        print_result(result)
    return 0


if __name__ == "__main__":
    sys.exit(main())
