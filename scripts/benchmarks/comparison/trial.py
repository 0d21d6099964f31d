"""One run: gcsnode and every configuration of chrony, all at once on the same network."""

import contextlib
import functools
import math
import statistics
import time
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from gcsnode.cluster.layout import Edge, Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.cluster.skews import Skews, percentile
from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.root.least_squares import fit_differences
from gcsnode.core.units import MICROSECOND
from gcsnode.daemon.net.envelope import WARM_UP
from scripts.benchmarks.comparison import without_warm_ups
from scripts.benchmarks.comparison.chrony_cluster import (
    ALL,
    CONFIGURATIONS,
    DEFAULTS,
    PARENT,
    TUNINGS,
    ChronyCluster,
)
from scripts.benchmarks.comparison.impairments import Load, busy, clear, cross_traffic, jitter
from scripts.benchmarks.measuring import free_port
from scripts.support.delayed_links import (
    TWO_SITES,
    TWO_SITES_DELAYS,
    WITHIN_SITES,
    Delays,
    delayed_cluster,
    route,
)
from scripts.support.namespaces import Namespaces
from scripts.support.relay import Relay

LIMIT = "least squares"


class Network(NamedTuple):
    title: str
    topology: Topology
    asymmetry: int = 0
    random_asymmetry: int = 0
    bad_link: int = 0
    delays: Delays | None = None  # real ones, in a relay
    judged: Sequence[Edge] = ()  # the links whose skew counts, if not all
    load: Load | None = None  # through real queues, between namespaces
    chronies: Sequence[str] = CONFIGURATIONS


def _busy_line(size: int, what: str, **impairment) -> Network:
    chronies = (DEFAULTS, PARENT, ALL, *TUNINGS)
    topology = load_topology(f"line:{size}")
    return Network(f"line:{size}, {what}", topology, chronies=chronies, **impairment)


NETWORKS = {
    "sites": Network(
        "two sites, within a site", TWO_SITES, delays=TWO_SITES_DELAYS, judged=WITHIN_SITES
    ),
    "mesh": Network(
        "full mesh of 8, one link off by 100 us",
        load_topology("random:8x7"),
        bad_link=100 * MICROSECOND,
    ),
    "line": Network("line:8, no errors", load_topology("line:8")),
    "cold-line": Network("line:8, without warm-up datagrams", load_topology("line:8")),
    "ring": Network(
        "ring:16, every link +20 us", load_topology("ring:16"), asymmetry=20 * MICROSECOND
    ),
    "grid4": Network(
        "grid:4x4, links within 20 us", load_topology("grid:4x4"), 0, 20 * MICROSECOND
    ),
    "grid6": Network(
        "grid:6x6, links within 20 us", load_topology("grid:6x6"), 0, 20 * MICROSECOND
    ),
    "bad-link": Network(
        "ring:16, one link off by 320 us", load_topology("ring:16"), bad_link=320 * MICROSECOND
    ),
    "load": _busy_line(2, "a real queue of 1 ms one way", load=Load([1])),
    "long-load": _busy_line(8, "such a queue on every link", load=Load([1, 3, 5, 7])),
    "queue": _busy_line(3, "one-way bursts in a real queue", load=Load([1], burst=10, share=0.7)),
    "relay": _busy_line(2, "a drawn queue of 1 ms one way", delays={(0, 1): busy, (1, 0): clear}),
    "jitter": _busy_line(
        3, "1 to 3 ms of jitter", delays=dict.fromkeys([(0, 1), (1, 0), (1, 2), (2, 1)], jitter)
    ),
}


def run_trial(name: str, seed: int, probe_rate: int, warm_up: int, seconds: int) -> dict:
    network = NETWORKS[name]
    layout, lifetime = _layout(network, seed, probe_rate), warm_up + seconds + 120
    size, port, kinds = layout.topology.size, free_port(), len(network.chronies)
    with contextlib.ExitStack() as stack:
        ours, options, relay = LocalCluster(layout), {}, Relay(exact=name == "relay")
        addresses = [[f"127.1.{kind}.{node + 1}" for node in range(size)] for kind in range(kinds)]
        if network.load:
            hosts = stack.enter_context(Namespaces(size + 1))
            stack.enter_context(cross_traffic(hosts, network.load, size, lifetime))
            addresses = [[hosts.address(node) for node in range(size)]] * kinds
            endpoints = [f"{address}:7319" for address in addresses[0]]
            prefixes = {node: hosts.prefix(node) for node in range(size)}
            ours = LocalCluster(layout, endpoints=endpoints, prefixes=prefixes)
            options = {"prefix": hosts.prefix}
        elif name == "cold-line":
            ours = LocalCluster(
                layout, prefixes=dict.fromkeys(range(size), without_warm_ups.PREFIX)
            )
        elif network.delays:
            # The relay is slow to send, so warm-ups just before a probe would hold that up.
            ours = delayed_cluster(layout, relay, network.delays, lambda data: data != WARM_UP)
            options = {"route": functools.partial(route, relay, network.delays)}
        readers = {}
        for number, kind in enumerate(network.chronies):
            theirs = ChronyCluster(
                layout,
                kind,
                addresses[number],
                port + number,
                probe_rate=probe_rate,
                seconds=lifetime,
                **options,
            )
            readers[kind] = stack.enter_context(theirs).times
        if network.delays:
            stack.enter_context(relay)
        stack.enter_context(ours)
        readers["gcsnode"] = lambda: _synced_times(ours)
        time.sleep(warm_up)
        edges = network.judged or layout.topology.edges
        return _measure(edges, readers, seconds) | {LIMIT: _least_squares(layout)}


def _layout(network: Network, seed: int, probe_rate: int) -> Layout:
    layout = Layout.draw(
        network.topology,
        seed=seed,
        asymmetry=network.asymmetry,
        random_asymmetry=network.random_asymmetry,
    )
    asymmetries = dict(layout.asymmetries)
    asymmetries[0, 1] += network.bad_link
    return attrs.evolve(layout, asymmetries=asymmetries, sync=f"probe_rate = {probe_rate}")


def _synced_times(cluster: LocalCluster) -> list[int | None]:
    clocks = cluster.read_clocks()
    pairs = zip(clocks.times, clocks.states, strict=True)
    return [time if state == "synced" else None for time, state in pairs]


def _measure(edges: Sequence[Edge], readers: dict, seconds: int) -> dict:
    skews = {name: Skews(edges) for name in readers}
    unsynced, end = dict.fromkeys(readers, 0), time.monotonic() + seconds
    while time.monotonic() < end:
        for name, read in readers.items():
            times = read()
            skews[name].add(times)
            unsynced[name] += None in times
        time.sleep(0.25)
    return {
        name: {
            "median": statistics.median(each.local),
            "p99": percentile(each.local, 0.99),
            "rms": statistics.median(each.link_rms),
            "unsynced": unsynced[name] / len(each.local),
        }
        for name, each in skews.items()
    }


def _least_squares(layout: Layout) -> dict:
    """The true skews that the best fit to the injected errors leaves."""
    edges, errors = zip(*layout.asymmetries.items(), strict=True)
    clocks = fit_differences(layout.topology.size, edges, errors, [1.0] * len(edges))
    links = [abs(clocks[first] - clocks[second]) for first, second in edges]
    rms = math.hypot(*links) / math.sqrt(len(links))
    return {"median": max(links), "p99": max(links), "rms": rms, "unsynced": 0}
