"""Sites of real daemons, each with an NTP server, whose long links can be cut.

The servers read the host's system clock, so that clock is true UTC here.
"""

import contextlib
import itertools
import multiprocessing
import socket
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from gcsnode import Clock, ClockError
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.topology import Topology
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp
from scripts.support.delayed_links import delayed_cluster
from scripts.support.relay import Address, Relay

_FOR_EVER = 1e6  # seconds
_FORK = multiprocessing.get_context("fork")


class Server(NamedTuple):
    away: float = 0.0  # seconds, each way
    error_ns: int = 0  # it states that it may be this wrong


@attrs.define(eq=False)
class Sites:
    cluster: LocalCluster
    clocks: list[Clock]
    _switches: dict

    def switch(self, what: str | int, on: bool) -> None:
        """The "long links", or the server of the site with that number."""
        self._switches[what].value = on

    def timelines(self) -> list[int | None]:
        """None for a node that is not synced."""
        try:
            readings = [clock.now() for clock in self.clocks]
        except ClockError:
            return [None] * len(self.clocks)
        return [each.timeline if each.state == "synced" else None for each in readings]

    def is_whole(self) -> bool:
        timelines = set(self.timelines())
        return len(timelines) == 1 and None not in timelines


@contextlib.contextmanager
def served_sites(size: int, servers: Sequence[Server], apart: float = 0.01) -> Iterator[Sites]:
    """Each site is a ring, whose last node asks its server. Two links join it to the next."""
    sites = [range(start, start + size) for start in range(0, len(servers) * size, size)]
    within = [edge for site in sites for edge in itertools.pairwise(site)]
    within += [(site[-1], site[0]) for site in sites if size > 2]
    between = [(one[end], two[end]) for one, two in itertools.pairwise(sites) for end in (0, -1)]
    switches = {what: _FORK.RawValue("b", 1) for what in ("long links", *range(len(sites)))}

    def long_link() -> float:
        return apart if switches["long links"].value else _FOR_EVER

    with contextlib.ExitStack() as stack:
        relay, extra = Relay(), {}
        for number, (site, server) in enumerate(zip(sites, servers, strict=True)):
            address = stack.enter_context(_server(number, server.error_ns, switches[number]))
            if server.away:
                address = relay.route(address, *[lambda away=server.away: away] * 2)
            table = '[[reference]]\nkind = "ntp"\naddress = "{}:{}"\npoll = "1s"\n'
            extra[site[-1]] = table.format(*address)
        topology = Topology("sites", len(sites) * size, tuple(within + between))
        delays = {way: long_link for edge in between for way in (edge, edge[::-1])}
        cluster = delayed_cluster(attrs.evolve(Layout.draw(topology), extra=extra), relay, delays)
        stack.enter_context(relay)
        stack.enter_context(cluster)
        yield Sites(cluster, [Clock(cluster.run_dir(node)) for node in cluster.nodes], switches)


@contextlib.contextmanager
def _server(number: int, error_ns: int, switch) -> Iterator[Address]:
    def serve() -> None:
        dispersion = -(-abs(error_ns) * 2**16 // SECOND)
        while multiprocessing.parent_process().is_alive():
            with contextlib.suppress(TimeoutError):
                data, client = listener.recvfrom(2048)
                now = ntp.to_timestamp(time.time_ns() + error_ns)
                reply = ntp.Packet(0, 4, ntp.SERVER_MODE, 1, 0, -20, 0, dispersion, b"GPS\0", now)
                reply = reply._replace(origin=ntp.parse(data).transmit, receive=now, transmit=now)
                if switch.value:
                    listener.sendto(ntp.build(reply), client)

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((f"127.4.0.{number + 1}", 0))
        listener.settimeout(1)
        process = _FORK.Process(target=serve, daemon=True)
        process.start()
        try:
            yield listener.getsockname()
        finally:
            process.kill()
            process.join()
