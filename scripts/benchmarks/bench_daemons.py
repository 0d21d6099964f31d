"""Figures from real daemons on loopback at their defaults, judged by their true clocks."""

import argparse
import contextlib
import multiprocessing
import os
import random
import signal
import socket
import statistics
import subprocess
import sys
import time
from pathlib import Path

import attrs

from gcsnode.client.control import ControlError
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.cluster.skews import Skews, percentile
from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import load_topology
from gcsnode.core.units import MICROSECOND, PPM
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.net.envelope import WARM_UP
from scripts.benchmarks import measuring
from scripts.benchmarks.measuring import samples, spread, wait_for, wait_until_synced, watch


@contextlib.contextmanager
def running(topology: str, settle: float = 15, *, sync: str = "", extra=None, **draw):
    """By default it waits until probes have slowed down, as they have for most of a node's life."""
    layout = attrs.evolve(
        Layout.draw(load_topology(topology), **draw), sync=sync, extra=extra or {}
    )
    began = time.monotonic()
    with LocalCluster(layout) as cluster:
        wait_until_synced(cluster)
        print(f"{topology}: all synced after {time.monotonic() - began:.1f} s")
        time.sleep(settle)
        yield cluster


def report(label: str, cluster: LocalCluster, seconds: float) -> None:
    skews, steps = watch(cluster, seconds)
    p95 = format_duration(percentile(skews.local, 0.95))
    print(f"{label}: local skew {spread(skews.local)}, p95 {p95}; {steps} steps", flush=True)


def soak() -> None:
    with running("ring:16", 0, asymmetry=20 * MICROSECOND) as cluster:
        for label, seconds in (("first minute", 60), ("next 270 s", 270), ("last 270 s", 270)):
            report(label, cluster, seconds)
            memory = [measuring.resident_megabytes(each.pid) for each in cluster.processes.values()]
            print(f"  memory: root {memory[0]:.1f} MB, others at most {max(memory[1:]):.1f} MB")


def reference() -> None:
    with running(
        "line:6", 30, drift=90 * PPM, extra={5: '[[reference]]\nkind = "system"'}
    ) as cluster:
        errors, rates, bounds = [], [], []
        for clocks in samples(cluster, 15):
            host, system, _ = read_pair()
            errors.append(max(abs(record.time_at(host) - system) for record in clocks.records))
            bounds.append(clocks.records[0].error_at(host))
            frequencies = [record.frequency for record in clocks.records]
            rates.append(max(frequencies) - min(frequencies))
        deltas = [p["delta_ns"] for n in cluster.nodes for p in cluster.ask(n, "peers")["peers"]]
        print(f"worst node against the system clock: {spread(errors)}")
        print(f"error bound 5 hops from the reference: {spread(bounds)}")
        print(f"frequencies within {max(rates) / PPM:.3f} ppm; delta at most {max(deltas)} ns")


def bound() -> None:
    with running("line:8") as cluster:
        errors = [each.records[7].error_at(each.host_ns) for each in samples(cluster, 20, 0.01)]
        print(f"error bound 7 hops from the root: {spread(errors)}")
        slack = []
        for node, stop in ((3, signal.SIGSTOP), (0, signal.SIGSTOP), (5, signal.SIGKILL)):
            cluster.processes[node].send_signal(stop)
            slack += _slack(cluster, 2, cluster.nodes) + _slack(cluster, 4, [node])
            cluster.processes[node].send_signal(signal.SIGCONT)
            if stop == signal.SIGKILL:
                cluster.start(node)
            wait_for(lambda: _roots(cluster, cluster.nodes) == {"n0"})
            time.sleep(4)
        print(
            f"SIGSTOP and kill -9: {sum(each < 0 for each in slack)} of {len(slack)} bounds broken"
        )


def _slack(cluster: LocalCluster, seconds: float, nodes) -> list[int]:
    return [
        clocks.records[node].error_at(clocks.host_ns) - abs(clocks.times[node] - clocks.times[0])
        for clocks in samples(cluster, seconds, 0.01)
        for node in nodes
    ]


def _roots(cluster: LocalCluster, nodes) -> set[str]:
    try:
        return {cluster.ask(node, "status")["root"] for node in nodes}
    except ControlError:
        return set()


def failover() -> None:
    with running("ring:8") as cluster:
        skews, before, took = Skews(cluster.layout.topology.edges), measuring.epochs(cluster), None
        cluster.processes[0].kill()
        began = time.monotonic()
        for clocks in samples(cluster, 15, 0.05):
            skews.add([None, *clocks.times[1:]])
            if took is None and _roots(cluster, range(1, 8)) == {"n1"}:
                took = time.monotonic() - began
        stepped = before != measuring.epochs(cluster)
        print(
            f"a new root after {took:.1f} s; stepped: {stepped}; local skew {spread(skews.local)}"
        )


def flood() -> None:
    """The replay is of real traffic to and from the node, which a packet socket records."""
    with running("ring:4") as cluster, socket.socket(type=socket.SOCK_DGRAM) as sender:
        target, pid = (
            ("127.0.0.1", int(cluster.endpoints[1].split(":")[1])),
            cluster.processes[1].pid,
        )
        sender.bind(("127.0.0.1", 0))
        junk = [os.urandom(random.randrange(1400)) for _ in range(1000)]
        for label, datagrams in (("junk", junk), ("replay", _capture(target[1]))):
            memory, log = measuring.resident_megabytes(pid), len(cluster.log(1))
            process = multiprocessing.Process(target=_send, args=(sender, datagrams, target))
            process.start()
            report(f"100,000 datagrams of {label} in 10 s", cluster, 10)
            process.join()
            growth, replies = measuring.resident_megabytes(pid) - memory, 0
            with contextlib.suppress(BlockingIOError):
                while sender.recv(2048, socket.MSG_DONTWAIT):
                    replies += 1
            print(
                f"  {replies} replies, {growth:.2f} MB more, {len(cluster.log(1)) - log} B of log"
            )
        print(f"  counted: {cluster.ask(1, 'status')['drops']}")


def _capture(port: int) -> list[bytes]:
    datagrams, wanted = [], port.to_bytes(2)
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        tap.bind(("lo", 0x0800))
        while len(datagrams) < 200:
            packet = tap.recv(2048)
            if packet[9] == socket.IPPROTO_UDP and (packet[20:22] == wanted) != (
                packet[22:24] == wanted
            ):
                datagrams += [packet[28:]] if packet[28:] != WARM_UP else []
    return datagrams


def _send(sender: socket.socket, datagrams: list[bytes], target: tuple[str, int]) -> None:
    began = time.monotonic()
    for batch in range(1000):
        for number in range(100 * batch, 100 * batch + 100):
            sender.sendto(datagrams[number % len(datagrams)], target)
        time.sleep(max(0, began + (batch + 1) / 100 - time.monotonic()))


def busy() -> None:
    with running("ring:8") as cluster:
        spin = [
            sys.executable,
            "-c",
            "import time\nend = time.time() + 31\nwhile time.time() < end: 0",
        ]
        spinners = [
            subprocess.Popen(spin, start_new_session=True) for _ in range(2 * os.cpu_count())
        ]
        report("with two spinning processes on each core", cluster, 30)
        for spinner in spinners:
            spinner.wait()


def queries() -> None:
    with running("line:3") as cluster:
        report("idle", cluster, 10)
        process = multiprocessing.Process(
            target=_query, args=(cluster.run_dir(1) / "control.sock",)
        )
        process.start()
        report("under queries", cluster, 10)
        process.join()
        command = [
            Path(sys.executable).with_name("gcsnode"),
            "now",
            "--run-dir",
            cluster.run_dir(1),
        ]
        pairs = [(_timed([sys.executable, "-c", ""]), _timed(command)) for _ in range(30)]
        bare, ours = (statistics.median(column) for column in zip(*pairs, strict=True))
        print(
            f"gcsnode now: {ours * 1e3:.0f} ms, {ours / bare:.1f} times a bare Python", flush=True
        )
        subprocess.run(
            [sys.executable, "-m", "scripts.benchmarks.bench_read", "--run-dir", cluster.run_dir(1)]
        )


def _query(path: Path) -> None:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(path))
        count, end = 0, time.monotonic() + 10
        while time.monotonic() < end:
            connection.sendall(b'{"op":"now"}\n')
            count += connection.recv(4096).endswith(b"\n")
    print(f"{count / 10:.0f} queries a second, one at a time on one connection", flush=True)


def _timed(command: list) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def many() -> None:
    with running("grid:8x8", 15) as cluster:
        report("64 daemons", cluster, 40)
        print(f"states at the end: {set(cluster.read_clocks().states)}")


if __name__ == "__main__":
    every = (soak, reference, bound, failover, flood, busy, queries, many)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        parts[name]()
