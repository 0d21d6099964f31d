"""Discovery between real daemons. All need root."""

import contextlib
import itertools
import random
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from gcsnode.client.control import ControlError
from gcsnode.cluster.processes import LocalCluster
from scripts.support.fleets import LongRoutes, discovering_cluster, links_of
from scripts.support.namespaces import Namespaces


def wait_for(condition: Callable[[], object], limit: float = 300) -> float:
    """Returns the seconds that it took."""
    began = time.monotonic()
    while time.monotonic() - began < limit:
        with contextlib.suppress(ControlError):
            if condition():
                return time.monotonic() - began
        time.sleep(0.25)
    raise SystemExit(f"gave up after {limit} s")


def is_one_cluster(cluster: LocalCluster) -> bool:
    clocks = cluster.read_clocks()
    if set(clocks.states) != {"synced"} or max(clocks.times) - min(clocks.times) > 5_000_000:
        return False
    statuses = (cluster.ask(node, "status") for node in cluster.nodes)
    return all(status["cluster_size"] == len(cluster.nodes) for status in statuses)


def sites(seed: int, seconds: int = 120) -> None:
    """Twelve hosts in three sites 10 ms apart. Each route's ways differ by up to 2 ms."""
    generator, delays = random.Random(seed), {}
    order = generator.sample(range(12), 12)
    members = [order[site::3] for site in range(3)]
    site_of = {node: site for site, nodes in enumerate(members) for node in nodes}
    for first, second in itertools.combinations(range(12), 2):
        if site_of[first] != site_of[second]:
            asymmetry = generator.uniform(-0.001, 0.001)
            delays[first, second], delays[second, first] = 0.01 + asymmetry, 0.01 - asymmetry
    with tempfile.TemporaryDirectory() as folder, Namespaces(12) as hosts:
        addresses = [hosts.address(node) for node in range(12)]
        fleet = discovering_cluster(Path(folder), addresses, 12, hosts)
        with LongRoutes(hosts, delays), fleet:
            print("| Until | Links | Between sites | Within a site: median | Worst |")
            print("|--:|--:|--:|--:|--:|")
            began = time.monotonic()
            wait_for(lambda: is_one_cluster(fleet))
            for end in range(30, seconds + 1, 30):
                skews = []
                while not skews or time.monotonic() - began < end:
                    times = fleet.read_clocks().times
                    groups = ([times[node] for node in nodes] for nodes in members)
                    skews.append(max(max(group) - min(group) for group in groups) / 1000)
                    time.sleep(0.1)
                links = links_of(fleet)
                crossing = sum(site_of[first] != site_of[second] for first, second in links)
                figures = f"{statistics.median(skews):.2f} us | {max(skews):.2f} us"
                print(f"| {end} s | {len(links)} | {crossing} | {figures} |", flush=True)


def dead(seed: int) -> None:
    """Three of ten listed hosts are dead."""
    with tempfile.TemporaryDirectory() as folder, Namespaces(10) as hosts:
        order = random.Random(seed).sample(range(10), 10)
        addresses = [hosts.address(node) for node in range(7)]
        addresses += [hosts.address(20 + 10 * seed + node) for node in order[:3]]
        with discovering_cluster(Path(folder), addresses, 7, hosts) as fleet:
            took = wait_for(lambda: is_one_cluster(fleet))
            problems = {p["code"] for n in fleet.nodes for p in fleet.ask(n, "status")["problems"]}
            print(f"one cluster {took:.1f} s after the start; problems: {sorted(problems)}")


def restarts(seed: int, hosts: int = 64) -> None:
    """Many daemons on loopback are restarted one after another."""
    addresses = [f"127.{20 + seed}.{node // 250}.{node % 250 + 1}" for node in range(hosts)]
    with (
        tempfile.TemporaryDirectory() as folder,
        discovering_cluster(Path(folder), addresses, hosts) as fleet,
    ):
        took = wait_for(lambda: is_one_cluster(fleet))
        print(f"{hosts} daemons were one cluster {took:.0f} s after the start", flush=True)
        time.sleep(30)
        links, began = links_of(fleet), time.monotonic()
        epochs = [record.epoch for record in fleet.read_clocks().records]
        spreads = []

        def is_back(node: int) -> bool:
            clocks = fleet.read_clocks()
            spreads.append((max(clocks.times) - min(clocks.times)) / 1000)
            return fleet.ask(node, "status")["healthy"] and bool(links_of(fleet, [node]))

        for node in fleet.nodes:
            fleet.processes[node].terminate()
            fleet.processes[node].wait()
            fleet.start(node)
            wait_for(lambda node=node: is_back(node))
        took = time.monotonic() - began
        wait_for(lambda: is_one_cluster(fleet))
        time.sleep(15)
        after = [record.epoch for record in fleet.read_clocks().records]
        steps = sum(old != new for old, new in zip(epochs, after, strict=True))
        print(
            f"all were restarted in {took:.0f} s: {steps} stepped, and "
            f"{len(links ^ links_of(fleet))} of {len(links)} links differ. The global skew was "
            f"{statistics.median(spreads):.1f} us in the median, and {max(spreads):.1f} at worst"
        )
