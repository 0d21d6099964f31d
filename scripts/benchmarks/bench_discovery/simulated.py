"""Discovery in simulated fleets."""

import itertools
import random
import statistics
import time
from collections import Counter

import attrs
import networkx
import numpy

from gcsnode.config.topology import Topology
from gcsnode.core.discovery.scout import ROUND
from gcsnode.core.root.judge import judge
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.sim.discovery_model import MeshModel
from gcsnode.sim.reports.fleet import describe_mesh, site_skews
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.fleet import fleet_topology, path_between
from gcsnode.sim.scenarios.scenario import Fleet, Paths, Scenario, Wire
from gcsnode.sim.world.fleet import FleetWorld
from gcsnode.sim.world.world import PACKET_OVERHEAD

SHARES = (30, 20, 15, 10, 8, 6, 5, 3, 2, 1)  # of the hosts, in percent
NEAR = Paths(Wire(delay=50 * MICROSECOND, jitter=MICROSECOND), random_asymmetry=2 * MICROSECOND)
FAR = Paths(Wire(delay=10 * MILLISECOND, jitter=20 * MICROSECOND), random_asymmetry=MILLISECOND)
ROUNDS_A_SECOND = SECOND // ROUND


def make_fleet(hosts: int, shares: tuple[int, ...] = SHARES) -> Fleet:
    ends = [0, *(hosts * total // 100 for total in itertools.accumulate(shares))]
    sizes = [end - start for start, end in itertools.pairwise(ends) if end > start]
    site_of = tuple(site for site, size in enumerate(sizes) for _ in range(size))
    return Fleet(site_of, (NEAR,) * len(sizes), FAR, dead=hosts // 3)


def members_of(fleet: Fleet) -> list[list[int]]:
    hosts = range(len(fleet.site_of))
    return [list(group) for _, group in itertools.groupby(hosts, fleet.site_of.__getitem__)]


def is_whole(model: MeshModel, fleet: Fleet) -> bool:
    """One cluster, in which each site is connected by its own links."""
    graph = model.graph()
    return all(networkx.is_connected(graph.subgraph(part)) for part in [graph, *members_of(fleet)])


def draws(seed: int, hosts: int = 1000, count: int = 100) -> None:
    fleet, took, degrees = make_fleet(hosts), [], []
    for draw in range(seed, seed + count):
        model = MeshModel.of_fleet(fleet, draw)
        while model.rounds < 240 and not is_whole(model, fleet):
            model.run(2)
        if is_whole(model, fleet):
            took.append(model.rounds / ROUNDS_A_SECOND)
            degrees.append(max(links for _, links in model.graph().degree))
        else:
            print(f"seed {draw} was not whole after 2 minutes", flush=True)
    print(
        f"{len(took)} of {count} draws became one cluster with each site connected in itself, "
        f"after {statistics.median(took):g} s in the median and {max(took):g} s at worst. "
        f"The most links at one host were {max(degrees)}"
    )


def rest(seed: int, hosts: int = 1000, seconds: int = 3600) -> None:
    fleet = make_fleet(hosts)
    model = MeshModel.of_fleet(fleet, seed)
    model.settle(quiet=30 * ROUNDS_A_SECOND)
    graph, site_of = model.graph(), fleet.site_of
    print(
        f"last change at {model.last_change / ROUNDS_A_SECOND:g} s; whole: {is_whole(model, fleet)}"
        f"; {len(model.links)} links, {sum(site_of[a] != site_of[b] for a, b in model.links)} "
        f"between sites; diameter {networkx.diameter(graph, usebounds=True)}; hosts by their "
        f"links: {dict(sorted(Counter(links for _, links in graph.degree).items()))}"
    )
    changes, trials = model.changes, model.trials
    model.run(seconds * ROUNDS_A_SECOND)
    print(
        f"in the next {seconds} s: {model.changes - changes} changes, and "
        f"{(model.trials - trials) / hosts / seconds:.2f} trials a second from each host"
    )


def expert_mesh(scenario: Scenario) -> Scenario:
    """Four links for each host within its site, and one from each site to the next two."""
    fleet, generator, edges = scenario.fleet, random.Random(scenario.seed), set()
    sites = members_of(fleet)
    for number, hosts in enumerate(sites):
        inner = networkx.complete_graph(len(hosts))
        if len(hosts) > 5:
            inner = networkx.random_regular_graph(4, len(hosts), seed=generator)
        edges |= {(hosts[min(edge)], hosts[max(edge)]) for edge in inner.edges}
        for other in {(number + 1) % len(sites), (number + 2) % len(sites)} - {number}:
            edges.add(tuple(sorted((generator.choice(hosts), generator.choice(sites[other])))))
    return attrs.evolve(
        scenario,
        topology=Topology("by an expert", len(fleet.site_of), tuple(sorted(edges))),
        special_links=tuple((edge, path_between(fleet, scenario.seed, *edge)) for edge in edges),
        fleet=None,
    )


def full(seed: int, hosts: int = 1000, seconds: int = 75) -> None:
    """Skews are the worst in the last 15 s."""
    fleet, duration = make_fleet(hosts), seconds * SECOND
    found = Scenario(fleet_topology(fleet), seed=seed, duration=duration, fleet=fleet)
    found = attrs.evolve(found, judge_from=duration - 15 * SECOND)
    limit = None
    for scenario in (expert_mesh(found), found):
        result = run(scenario)
        skews, times = site_skews(result, fleet.site_of), numpy.array(result.recording.times)
        worst = skews[times >= scenario.judged_from].max()
        limit = limit or 2 * worst
        print(
            f"{scenario.topology.name}: {worst / 1000:.2f} us within a site, and below "
            f"{limit / 1000:.2f} from {times[skews > limit].max() / SECOND:g} s on; stable from "
            f"{(result.verdict.stable_from or 0) / SECOND:g} s; {len(result.invariants.steps)} "
            f"steps; {describe_mesh(result) or ''} {result.violations[:3]}",
            flush=True,
        )
        del result


class _JobKeeper(FleetWorld):
    def _judge(self, host, node, job):
        self.job = job
        super()._judge(host, node, job)


def traffic(seed: int, hosts: int = 0, seconds: int = 60) -> None:
    """Bytes sent and received, with IP's headers, in the last 20 s. All hosts are in one site."""
    import tracemalloc  # PyPy, which runs the others faster, lacks it

    print("| Hosts | Median host | Busiest host | Root | A verdict takes | Its memory |")
    print("|--:|--:|--:|--:|--:|--:|")
    for size in [hosts] if hosts else [10, 100, 1000]:
        fleet = make_fleet(size, shares=(100,))
        world = _JobKeeper(Scenario(fleet_topology(fleet), seed=seed, fleet=fleet))
        world.run_until((seconds - 20) * SECOND)
        world.through_bytes_until = seconds * SECOND
        world.run_until(seconds * SECOND)
        rates = [(host.bytes + PACKET_OVERHEAD * host.datagrams) / 20_000 for host in world.hosts]
        began = time.process_time()
        judge(world.job)
        took = time.process_time() - began
        tracemalloc.start()
        judge(world.job)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"| {size} | {statistics.median(rates):.1f} kB/s | {max(rates):.1f} kB/s | "
            f"{rates[0]:.1f} kB/s | {took * 1000:.0f} ms | {memory / 1e6:.1f} MB |",
            flush=True,
        )
