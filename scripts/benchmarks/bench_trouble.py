"""Real daemons beside a member or a link that misbehaves, judged by their true clocks."""

import argparse
import contextlib
import multiprocessing
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import attrs
import networkx
import numpy

from gcsnode.client.control import ControlError
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.units import MICROSECOND
from scripts.benchmarks.measuring import epochs, free_port, samples, wait_for, watch
from scripts.benchmarks.measuring import wait_until_synced as until_synced
from scripts.support.chrony_tools import Chronyd, require_chrony
from scripts.support.delayed_links import delayed_cluster
from scripts.support.relay import Relay

_HEADER_BYTES = 28  # of IPv4 and UDP
_CALM_SECONDS = 35  # by then a cluster has locked and slowed down, and any member may be root


def layout_of(topology: str, extra: dict[int, str] | None = None) -> Layout:
    return attrs.evolve(Layout.draw(load_topology(topology)), extra=extra or {})


def ntp_reference(port: int, more: str = "") -> str:
    return f'[[reference]]\nkind = "ntp"\naddress = "127.0.0.1:{port}"\n{more}\n'


@contextlib.contextmanager
def ntp_server(port: int) -> Iterator[None]:
    require_chrony()
    lines = [f"port {port}", "allow 127.0.0.0/8", "local stratum 1"]
    with tempfile.TemporaryDirectory() as folder, Chronyd(Path(folder), lines, seconds=300):
        yield


@contextlib.contextmanager
def behind_tunnel(layout: Layout, largest: int):
    """The second link drops the IP packets that are larger than the value that it yields."""
    limit, relay = multiprocessing.Value("i", largest), Relay()
    delays = dict.fromkeys([(1, 2), (2, 1)], lambda: 0.0)
    cluster = delayed_cluster(
        layout, relay, delays, carries=lambda data: len(data) + _HEADER_BYTES <= limit.value
    )
    with relay, cluster:
        yield cluster, limit


def status(cluster: LocalCluster, node: int) -> dict:
    with contextlib.suppress(ControlError):
        return cluster.ask(node, "status")
    return {"problems": [], "root": None, "condition": "absent"}


def problems(cluster: LocalCluster, code: str) -> list[str]:
    found = [each for node in cluster.nodes for each in status(cluster, node)["problems"]]
    return [each["text"] for each in found if each["code"] == code]


def stop(cluster: LocalCluster, node: int) -> None:
    cluster.processes[node].terminate()


def shrinking_mtu() -> None:
    port = free_port()
    layout = layout_of("line:8", {0: ntp_reference(port, 'poll = "1s"')})
    with contextlib.ExitStack() as server, behind_tunnel(layout, 1500) as (cluster, limit):
        server.enter_context(ntp_server(port))
        until_synced(cluster)
        limit.value = 900
        time.sleep(20)
        server.close()
        took = wait_for(lambda: set(cluster.read_clocks().states) == {"holdover"})
        time.sleep(45 - took)
        print(
            f"shrinking MTU: all in holdover {took:.1f} s after the server died; after 45 s "
            f"{sorted(set(cluster.read_clocks().states))}, and "
            f"{len(problems(cluster, 'no-verdict'))} nodes lack a verdict"
        )


def tunnel() -> None:
    with behind_tunnel(layout_of("line:8"), 1124) as (cluster, _):
        synced = until_synced(cluster)
        named = synced + wait_for(lambda: problems(cluster, "small-mtu"))
        text = problems(cluster, "small-mtu")[-1]
        print(f"tunnel: all synced after {synced:.1f} s; after {named:.1f} s: {text}")


def visitor() -> None:
    """Its name is the lowest, which would make it root."""
    members = range(1, 5)
    with LocalCluster(
        layout_of("ring:5", {0: ntp_reference(free_port())}), start_all=False
    ) as ring:
        for node in members:
            ring.start(node)
        wait_for(lambda: {ring.read_clocks().states[node] for node in members} == {"synced"})
        ring.start(0)
        seen = list(samples(ring, 10))
        own = status(ring, 0)["condition"]
        stop(ring, 0)
        seen += samples(ring, 20)
        states = sorted({clocks.states[node] for clocks in seen for node in members})
        print(f"visitor: it was {own}; the others were {states} during its stay and 20 s after")


def booting() -> None:
    port, synced = free_port(), {}
    layout = layout_of("random:12x4", dict.fromkeys(range(12), ntp_reference(port)))
    with ntp_server(port), LocalCluster(layout, start_all=False) as cluster:
        began = time.monotonic()
        while len(synced) < 12 and (elapsed := time.monotonic() - began) < 120:
            if (node := len(cluster.processes)) < 12 and elapsed >= 4 * node:
                cluster.start(node)
            for node, state in enumerate(cluster.read_clocks().states):
                if state == "synced":
                    synced.setdefault(node, elapsed)
            time.sleep(0.1)
    slowest = max(at - 4 * node for node, at in synced.items())
    print(
        f"booting: the second host was synced {synced[1]:.1f} s after the first start; "
        f"each of {len(synced)} within {slowest:.1f} s of its own"
    )


def drain() -> None:
    untouched, widest = range(9, 12), 0
    with LocalCluster(layout_of("random:12x11")) as cluster:
        until_synced(cluster)
        time.sleep(_CALM_SECONDS)
        before = epochs(cluster)
        for node in range(12):  # the last three turns only watch
            if node not in untouched:
                stop(cluster, node)
            for clocks in samples(cluster, 2, pause=0.02):
                bounds = [clocks.records[each].error_at(clocks.host_ns) for each in untouched]
                widest = max(widest, *bounds)
        steps = sum(epochs(cluster)[node] != before[node] for node in untouched)
    print(
        f"drain: the widest bound of an untouched host was {format_duration(widest)}; {steps} steps"
    )


def hand_over() -> None:
    with LocalCluster(layout_of("ring:8")) as ring:
        until_synced(ring)
        time.sleep(_CALM_SECONDS)
        before, others = epochs(ring), range(1, 8)
        stop(ring, 0)
        took = wait_for(lambda: {status(ring, node)["root"] for node in others} == {"n7"})
        states = {clocks.states[node] for clocks in samples(ring, 5) for node in others}
        steps = sum(epochs(ring)[node] != before[node] for node in others)
    print(
        f"hand-over: all knew the new root after {took:.2f} s, "
        f"and were {sorted(states)}; {steps} steps"
    )


def ladder() -> None:
    """Two rings of 8 whose errors lean one way, joined by rungs."""
    draw = random.Random(1).uniform
    rings = [(side + at, side + (at + 1) % 8) for side in (0, 8) for at in range(8)]
    errors = {edge: round(draw(5, 25) * MICROSECOND) for edge in rings}
    errors |= {(at, at + 8): round(draw(-10, 10) * MICROSECOND) for at in range(8)}
    incidence = networkx.incidence_matrix(
        networkx.DiGraph(list(errors)), range(16), list(errors), oriented=True
    ).T.toarray()
    clocks = numpy.linalg.lstsq(incidence, list(errors.values()), rcond=None)[0]
    layout = attrs.evolve(Layout.draw(Topology("ladder", 16, tuple(errors))), asymmetries=errors)
    with LocalCluster(layout) as cluster:
        until_synced(cluster)
        time.sleep(_CALM_SECONDS)
        skew, named = statistics.median(watch(cluster, 10)[0].local), problems(cluster, "link-bad")
    print(
        f"ladder: worst link {format_duration(round(skew))}, least squares "
        f"{format_duration(round(max(abs(incidence @ clocks))))}; {len(named)} links named"
    )


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (shrinking_mtu, tunnel, visitor, booting, drain, hand_over, ladder)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    names = parser.parse_args().parts or PARTS
    if unknown := set(names) - PARTS.keys():
        parser.error(f"no part is called {min(unknown)!r}; choose from {', '.join(PARTS)}")
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main()
