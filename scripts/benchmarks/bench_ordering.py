"""Bounds and commit-wait with real daemons.

    rack      four nodes, whose server is 10 ms away
    sites     three sites 10 ms apart, each with a server next door
    history   two sites with servers 1 ms early and late, through a partition, a rolling restart,
              a crash of the root and a change of reference

Exits with 1 if a stamp is out of order, a bound to UTC is broken, or two intervals do not overlap.
"""

import argparse
import signal
import sys

from gcsnode.core.units import MILLISECOND
from scripts.benchmarks.measuring import samples, spread, wait_for
from scripts.support.commits import SCOPES, Commits
from scripts.support.served_sites import Server, Sites, served_sites

SCENES = {
    "rack": (4, [Server(away=0.01)]),
    "sites": (2, [Server()] * 3),
    "history": (2, [Server(error_ns=-MILLISECOND), Server(error_ns=MILLISECOND)]),
}


def is_locked(sites: Sites) -> bool:
    cluster = sites.cluster
    statuses = (cluster.ask(node, "status") for node in cluster.nodes)
    return sites.is_whole() and all(
        status["locked"] and status["cluster_size"] == len(cluster.nodes) for status in statuses
    )


def partition(sites: Sites, commits: Commits) -> None:
    def is_split() -> bool:
        first, *_, last = sites.timelines()
        return first and last and first != last

    sites.switch("long links", False)
    commits.until(is_split)
    commits.run(4)
    sites.switch("long links", True)


def rolling_restart(sites: Sites, commits: Commits) -> None:
    for node in sites.cluster.nodes:
        _restart(sites, commits, node, signal.SIGTERM, down_seconds=0)
        commits.run(2)
        commits.until(sites.is_whole)


def crash(sites: Sites, commits: Commits) -> None:
    root = int(sites.cluster.ask(0, "status")["root"].removeprefix("n"))
    _restart(sites, commits, root, signal.SIGKILL, down_seconds=4)


def change_of_reference(sites: Sites, commits: Commits) -> None:
    def followed() -> str:
        return sites.cluster.ask(0, "status")["reference"]

    before = followed()
    sites.switch(0 if before.endswith("n1") else 1, False)
    commits.until(lambda: followed() != before)


TROUBLES = (partition, rolling_restart, crash, change_of_reference)


def _restart(sites: Sites, commits: Commits, node: int, how: int, down_seconds: float) -> None:
    process = sites.cluster.processes[node]
    process.send_signal(how)
    commits.until(lambda: process.poll() is not None)
    commits.run(down_seconds)
    starts = sites.cluster.log(node).count('"started"')
    sites.cluster.start(node)
    commits.until(lambda: sites.cluster.log(node).count('"started"') > starts)


def overlaps(sites: Sites, seconds: float) -> list[bool]:
    """At each look, whether all nodes' intervals within the cluster have a time in common."""
    found = []
    for clocks in samples(sites.cluster, seconds, pause=0.005):
        errors = [record.cluster_error_at(clocks.host_ns) for record in clocks.records]
        intervals = list(zip(clocks.times, errors, strict=True))
        earliest = max(time - error for time, error in intervals)
        found.append(earliest <= min(time + error for time, error in intervals))
    return found


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scene", choices=SCENES)
    parser.add_argument("--seconds", type=float, default=30, help="of commits, after any troubles")
    options = parser.parse_args()
    with served_sites(*SCENES[options.scene]) as sites:
        wait_for(lambda: is_locked(sites), 240)
        commits = Commits(sites.clocks)
        commits.run(0.5)
        for trouble in TROUBLES if options.scene == "history" else ():
            before = len(commits.timelines)
            trouble(sites, commits)
            commits.until(sites.is_whole)
            commits.run(3)
            print(f"{trouble.__name__}: {len(commits.timelines) - before} new timelines")
        commits.run(options.seconds)
        looks = overlaps(sites, options.seconds / 3)
    for scope in SCOPES:
        name = scope or "no scope"
        print(f"{name}: {commits.disorder[scope]} of {commits.pairs[scope]} out of order")
        print(f"  bound  {spread(commits.errors_ns[scope])}")
        print(f"  wait   {spread(commits.waits_ns[scope])}")
    print(f"across timelines: {commits.disorder['apart']} of {commits.pairs['apart']} out of order")
    print(f"{len(commits.timelines)} timelines; {commits.off_utc} broken bounds to UTC")
    print(f"the intervals within the cluster overlapped at {sum(looks)} of {len(looks)} looks")
    disorder = any(commits.disorder[scope] for scope in SCOPES)
    return int(disorder or commits.off_utc > 0 or not all(looks))


if __name__ == "__main__":
    sys.exit(main())
