"""Which of a name's servers to ask. A name with one server is a pool of one."""

import math
import socket
from collections.abc import Awaitable, Callable

import attrs
import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.daemon.net.directory import look_up
from gcsnode.daemon.net.udp import Address
from gcsnode.daemon.references.ntp_exchange import Protection
from gcsnode.daemon.references.ntp_schedule import Schedule

Resolver = Callable[[Endpoint], Awaitable[list[Address]]]
"""Gives no address for a name that does not resolve."""

_SHORTEST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 5.0, 64.0
_MOST_LISTED, _MOST_REMEMBERED = 32, 256


async def resolve_with_system(endpoint: Endpoint) -> list[Address]:
    return await look_up(endpoint, socket.AF_UNSPEC)


@attrs.define(eq=False)
class Server:
    address: Address
    schedule: Schedule
    protection: Protection
    version: int = 4  # of our requests
    refused: int = 0  # replies
    denied: bool = False  # it has told us to stop
    contradicted_at: float = math.inf  # since when it has been voted out
    named_address: Address | None = None  # NTS may send us to another host or port for the time

    @property
    def time_address(self) -> Address:
        return self.named_address or self.address

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.address[0]


class Pool:
    """Deals servers out to a fixed number of places. A server that answers keeps its place.

    The name is looked up only while a place lacks such a server, and in a task of its own, so
    that slow DNS delays no request.
    """

    def __init__(
        self, name: Endpoint, size: int, resolve: Resolver, create: Callable[[Address], Server]
    ) -> None:
        self._name, self._resolve, self._create = name, resolve, create
        self._held: list[Server | None] = [None] * size
        self._listed: list[Server] = []  # by the latest answer
        self._known: dict[Address, Server] = {}  # the longest unlisted first
        self._wanted, self._changed = trio.Event(), trio.Event()
        self.first_lookup_ended = trio.Event()

    def choose(self, place: int) -> Server | None:
        """Until one answers, the servers take turns, each at its own polite pace."""
        held = self._held[place]
        if held is not None and self._may_use(held, place):
            if held.schedule.is_answering:
                return held
            candidates = [held, *self._spares(place)]
        else:
            candidates = self._spares(place)
        self._wanted.set()
        return self._give(place, min(candidates, key=_due_at, default=None))

    def replace(self, place: int) -> None:
        """Gives the place to a spare server. If there is none, it asks for one for next time."""
        if spares := self._spares(place):
            self._give(place, min(spares, key=_due_at))
        self._wanted.set()

    async def changed(self) -> None:
        """Returns when `choose` may have something better."""
        await self._changed.wait()

    @property
    def why_none(self) -> str:
        if not self._listed:
            return f"the name {self._name.host} does not resolve; check it, and the name server"
        if all(server.denied for server in self._listed):
            return (
                "the server denies access, and is no longer asked; "
                "have its operator allow this host and restart the daemon, or name another server"
            )
        return f"the name {self._name.host} lists too few servers; lower pool"

    def _spares(self, place: int) -> list[Server]:
        free = (server for server in self._listed if server not in self._held)
        return [server for server in free if self._may_use(server, place)]

    def _may_use(self, server: Server, place: int) -> bool:
        """A pool keeps to IPv4 or to IPv6, as a server that has both must not count twice."""
        others = self._held[:place] if server.schedule.is_answering else self._held
        leader = next((each for each in others if each and each.schedule.is_answering), server)
        return not server.denied and server.is_ipv6 == leader.is_ipv6

    def _give(self, place: int, server: Server | None) -> Server | None:
        if server is not self._held[place]:
            self._held[place] = server
            self._announce_change()
        return server

    def _announce_change(self) -> None:
        self._changed.set()
        self._changed = trio.Event()

    async def keep_filled(self) -> None:
        gap = _SHORTEST_GAP_SECONDS
        while True:
            # A failed lookup changes nothing, as the servers may well outlive their DNS.
            if found := await self._resolve(self._name):
                self._list(found[:_MOST_LISTED])
            self.first_lookup_ended.set()
            await trio.sleep(gap)
            if all(each and each.schedule.is_answering for each in self._held):
                gap, self._wanted = _SHORTEST_GAP_SECONDS, trio.Event()
                await self._wanted.wait()
            elif self._listed:
                gap = min(2 * gap, _LONGEST_GAP_SECONDS)

    def _list(self, addresses: list[Address]) -> None:
        known = self._known
        for server in filter(None, self._held):
            known[server.address] = known.pop(server.address)
        for address in addresses:
            known[address] = known.pop(address) if address in known else self._create(address)
        for address in list(known)[:-_MOST_REMEMBERED]:
            del known[address]
        self._listed = [known[address] for address in addresses]
        self._announce_change()


def _due_at(server: Server) -> float:
    return server.schedule.due_at
