"""What busy local clients cost a cluster's precision.

A ring of real daemons is left alone and then asked by many clients at one node, in turns. The skew
is that of the true clocks, on the worse of that node's two links.
"""

import argparse
import statistics

from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.cluster.skews import Skews
from gcsnode.config.topology import load_topology
from scripts.benchmarks.measuring import processor_seconds, samples, spread, wait_for
from scripts.support.busy_clients import BusyClients

_ASKED = 1
_SETTLING_SECONDS = 15


def measure(nodes: int, clients: int, operation: str, seconds: int, turns: int) -> None:
    with LocalCluster(Layout.draw(load_topology(f"ring:{nodes}"))) as cluster:
        wait_for(lambda: set(cluster.read_clocks().states) == {"synced"})
        wait_for(lambda: cluster.ask(_ASKED, "status")["locked"])
        list(samples(cluster, _SETTLING_SECONDS))
        edges = [edge for edge in cluster.layout.topology.edges if _ASKED in edge]
        skews, used = {False: Skews(edges), True: Skews(edges)}, {False: 0.0, True: 0.0}
        replies = errors = 0
        for busy in [False, True] * turns:
            before = processor_seconds(pid := cluster.processes[_ASKED].pid)
            with BusyClients(cluster.run_dir(_ASKED), operation, clients * busy) as asking:
                for clocks in samples(cluster, seconds):
                    skews[busy].add(clocks.times)
            used[busy] += processor_seconds(pid) - before
            replies += asking.outcomes.pop("", 0)
            errors += asking.outcomes.total()
        drops = sum(cluster.log(node).count('"link down"') for node in cluster.nodes)
    for busy, name in ((False, "Alone"), (True, f"{clients} clients")):
        share = used[busy] / seconds / turns
        print(f"{name}: skew {spread(skews[busy].local)}; {share:.0%} of a core")
    ratio = statistics.median(skews[True].local) / statistics.median(skews[False].local)
    print(f"Median skew against its usual: {ratio:.2f}. Links that dropped: {drops}.")
    print(f"Replies a second: {replies / seconds / turns:.0f}. Errors: {errors}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=6)
    parser.add_argument("--clients", type=int, default=120)
    parser.add_argument("--operation", default="network")
    parser.add_argument("--seconds", type=int, default=15, help="of each turn")
    parser.add_argument("--turns", type=int, default=3)
    measure(**vars(parser.parse_args()))
