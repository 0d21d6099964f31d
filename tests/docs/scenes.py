"""The situations in which the manual's examples are run, on real daemons.

A scene yields the variables for its commands, which are typed on host-a.
"""

import contextlib
import signal
import socket
import struct
import threading
import time

import attrs

from gcsnode.cluster.layout import Layout
from gcsnode.config.keys import generate_key_file
from gcsnode.core.units import SECOND
from tests.cluster.harness import Cluster

NTP_ERA = 2_208_988_800 * SECOND


class Hosts(Layout):
    def name(self, node):
        return f"host-{'abcdefgh'[node]}"


@contextlib.contextmanager
def ntp_server(answers=True):
    """A server of stratum 1 that tells this machine's time. Yields a `[[reference]]` for it."""

    def serve():
        while (received := server.recvfrom(2048))[0]:
            request, sender = received
            now = ((time.time_ns() + NTP_ERA) << 32) // SECOND % 2**64
            header = struct.pack("!BBbbII4sQ", 0x24, 1, 0, -20, 0, 16, b"GPS", now)
            if answers:
                server.sendto(header + request[40:48] + struct.pack("!QQ", now, now), sender)

    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            port = server.getsockname()[1]
            yield f'[[reference]]\nkind = "ntp"\naddress = "127.0.0.1:{port}"\n'
        finally:
            server.sendto(b"", server.getsockname())
            thread.join()


def hosts(topology="ring:3", **changes):
    cluster = Cluster(topology, **changes)
    cluster.layout = Hosts(**attrs.asdict(cluster.layout, recurse=False))
    return cluster


def on_host_a(cluster):
    return {"GCSNODE_CONFIG": str(cluster.configuration_path(0))}


def simulator(folder):
    """An empty folder."""
    yield {}


def mistyped_key(folder):
    """A configuration with a slip in it."""
    (folder / "gcsnode.toml").write_text('key_file = "key"\nprority = 1\n')
    yield {}


def healthy(folder):
    """Three hosts in a triangle, of which host-a follows an NTP server."""
    with ntp_server() as reference, hosts(extra={0: reference}) as cluster:
        yield on_host_a(cluster.settle())


def silent_reference(folder):
    """The same, but the server never answers."""
    with ntp_server(answers=False) as reference, hosts(extra={0: reference}) as cluster:
        cluster.launch()
        yield on_host_a(cluster)


def wrong_key(folder):
    """Three hosts in a triangle, of which host-c has another key."""
    with hosts() as cluster:
        generate_key_file(cluster.folder / "other")
        cluster.edit(2, "../key", "../other")
        cluster.launch().until_together(0, 1)
        yield on_host_a(cluster)


def missing_node(folder):
    """Three hosts in a triangle, of which host-c has died."""
    with hosts() as cluster:
        cluster.settle().stop(2, signal.SIGKILL)
        yield on_host_a(cluster)


def _off_between_a_and_b(topology):
    with hosts(topology) as cluster:
        cluster.edit(0, f'{cluster.endpoints[1]}"', f'{cluster.endpoints[1]}"\nasymmetry = "300us"')
        cluster.settle()
        yield on_host_a(cluster)


def shared_error(folder):
    """Three hosts in a triangle, with one link off by 300 us."""
    yield from _off_between_a_and_b("ring:3")


def bad_link(folder):
    """Five hosts, each linked to all others, with the link from host-a to host-b off by 300 us."""
    (folder / "mesh").write_text("".join(f"{a} {b}\n" for b in range(5) for a in range(b)))
    yield from _off_between_a_and_b(str(folder / "mesh"))


SCENES = {
    scene.__name__.replace("_", "-"): contextlib.contextmanager(scene)
    for scene in (
        simulator,
        mistyped_key,
        healthy,
        silent_reference,
        wrong_key,
        missing_node,
        shared_error,
        bad_link,
    )
}
