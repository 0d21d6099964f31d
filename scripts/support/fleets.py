"""Real daemons that have nothing but `[discovery]`, on hosts that may stand in distant sites."""

import ctypes
import fcntl
import heapq
import itertools
import multiprocessing
import os
import select
import signal
import socket
import struct
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs

from gcsnode.cluster.layout import Edge, Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.topology import Topology
from scripts.support.namespaces import NamespaceError, Namespaces

PORT = 17319

# The files are mounted in a mount namespace that ends with the daemon.
_MOUNT = 'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf && shift 2'
_TUNSETIFF, _BARE_IP_PACKETS = 0x400454CA, 0x1001
_NETWORK_NAMESPACE = 0x40000000


def own_hosts_file(hosts: Path) -> list[str]:
    """The words that go before a command so that it takes all names from this file. Needs root."""
    switch = hosts.with_name("nsswitch.conf")
    switch.write_text("hosts: files\n")
    private = ["unshare", "--mount", "sh", "-c", f'{_MOUNT} && exec "$@"', "sh"]
    return [*private, str(hosts), str(switch), "env", "RESOLV_MULTI=on"]


def discovering_cluster(
    folder: Path, addresses: Sequence[str], live: int, hosts: Namespaces | None = None, **options
) -> LocalCluster:
    """All addresses are listed, and the first `live` of them get a daemon."""
    (folder / "hosts").write_text("".join(f"{address} fleet\n" for address in addresses))
    private = own_hosts_file(folder / "hosts")
    table = f'[discovery]\nname = "fleet:{PORT}"\n'
    layout = Layout.draw(Topology("fleet", live, ()))
    return LocalCluster(
        attrs.evolve(layout, extra=dict.fromkeys(range(live), table)),
        endpoints=[f"{address}:{PORT}" for address in addresses[:live]],
        prefixes={node: [*(hosts.prefix(node) if hosts else ()), *private] for node in range(live)},
        **options,
    )


def links_of(cluster: LocalCluster, nodes: Sequence[int] = ()) -> set[Edge]:
    """Those that either end counts, the lower number first."""
    numbers = {cluster.layout.name(node): node for node in cluster.nodes}
    return {
        (min(node, numbers[peer["name"]]), max(node, numbers[peer["name"]]))
        for node in nodes or cluster.nodes
        for peer in cluster.ask(node, "peers")["peers"]
        if peer["state"] == "up"
    }


class LongRoutes:
    """A context manager. A process holds back the IP packets between some pairs of hosts.

    Unlike a relay, it leaves the addresses as they are, so the hosts can share one list.
    """

    def __init__(self, hosts: Namespaces, delays: Mapping[Edge, float]) -> None:
        """Delays are in seconds, from the first host to the second."""
        self._hosts, self._delays = hosts, delays

    def __enter__(self) -> None:
        context = multiprocessing.get_context("fork")
        ready = context.Event()
        self._process = context.Process(target=self._run, args=(ready,), daemon=True)
        self._process.start()
        while not ready.wait(0.1):
            if not self._process.is_alive():
                raise NamespaceError("cannot make tunnel devices; is there a /dev/net/tun?")

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    def _open_tunnel(self, node: int) -> int:
        with open(f"/run/netns/{self._hosts.prefix(node)[-1]}") as namespace:
            if ctypes.CDLL(None).setns(namespace.fileno(), _NETWORK_NAMESPACE):
                raise NamespaceError("cannot enter a namespace")
        tunnel, address = os.open("/dev/net/tun", os.O_RDWR), self._hosts.address
        fcntl.ioctl(tunnel, _TUNSETIFF, struct.pack("16sH22x", b"far", _BARE_IP_PACKETS))
        routes = [
            f"route add {address(second)} dev far src {address(node)}\n"
            for first, second in self._delays
            if first == node
        ]
        script = "".join(["link set far up\n", *routes])
        subprocess.run(["ip", "-batch", "-"], input=script, text=True, check=True)
        return tunnel

    def _run(self, ready) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        tunnels = {node: self._open_tunnel(node) for node in {first for first, _ in self._delays}}
        ways = {
            (tunnels[first], socket.inet_aton(self._hosts.address(second))): (delay, second)
            for (first, second), delay in self._delays.items()
        }
        orphaned = multiprocessing.parent_process().sentinel
        held, order = [], itertools.count()
        ready.set()
        while True:
            while held and held[0][0] <= time.monotonic():
                *_, packet, node = heapq.heappop(held)
                os.write(tunnels[node], packet)
            pause = max(0, held[0][0] - time.monotonic()) if held else None
            for tunnel in select.select([*tunnels.values(), orphaned], [], [], pause)[0]:
                if tunnel == orphaned:
                    return
                packet = os.read(tunnel, 2048)
                if way := ways.get((tunnel, packet[16:20])):
                    heapq.heappush(held, (time.monotonic() + way[0], next(order), packet, way[1]))
