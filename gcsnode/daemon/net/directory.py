"""Keeps the addresses of configured peers and listed hosts up to date, without ever blocking."""

import contextlib
import functools
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from typing import Any

import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Configuration, Discovery
from gcsnode.core.discovery.listing import NOBODY_LISTED, Listing
from gcsnode.core.link.neighbourhood import Peer
from gcsnode.core.settings import MAX_PEERS, MAX_REFERENCES, LinkSettings
from gcsnode.daemon.net.binding import WILDCARDS
from gcsnode.daemon.net.discovery import ListedHosts, make_listing
from gcsnode.daemon.net.udp import Address, plain_address

_RETRY_SECONDS = 2
_REFRESH_SECONDS = 30
_DISCOVERY_SECONDS = 10
_LOOKUP_SECONDS = 20
# In trio's shared pool, lookups that hang would take every thread from the root's judge.
_LOOKUP_THREADS = trio.CapacityLimiter(MAX_PEERS + MAX_REFERENCES + 1)

Lookup = Callable[[Endpoint, int], Awaitable[list[Address]]]


async def look_up(endpoint: Endpoint, family: int) -> list[Address]:
    """The endpoint's addresses, or none if its name does not resolve."""
    resolve = functools.partial(
        socket.getaddrinfo, endpoint.host, endpoint.port, family, socket.SOCK_DGRAM
    )
    with trio.move_on_after(_LOOKUP_SECONDS), contextlib.suppress(OSError, UnicodeError):
        if is_literal(endpoint.host):
            found = resolve(flags=socket.AI_NUMERICHOST)
        else:
            found = await trio.to_thread.run_sync(
                resolve, abandon_on_cancel=True, limiter=_LOOKUP_THREADS
            )
        return list(dict.fromkeys(plain_address(entry[4]) for entry in found))  # type: ignore[arg-type]
    return []


class Directory:
    def __init__(
        self,
        own_host: str,
        on_change: Callable[[list[Peer]], None],
        is_answering: Callable[[str], bool],
        log: Any,
        lookup: Lookup = look_up,
        *,
        on_listing: Callable[[Listing, str], None],
    ) -> None:
        """`own_host` is the address that we listen on. `is_answering` takes a peer's label."""
        self._own_host, self._on_change, self._is_answering = own_host, on_change, is_answering
        self._on_listing, self._log, self._lookup = on_listing, log, lookup
        ipv6 = socket.AF_UNSPEC if own_host == "::" else socket.AF_INET6
        self._family = ipv6 if ":" in own_host else socket.AF_INET
        self._configured: dict[str, Peer] = {}
        self._discovery: Discovery | None = None
        self._listed = ListedHosts()
        # Stands for the hosts until they are known, so that the node does not start alone.
        self._awaited: list[Peer] = []

    async def follow(self, configuration: Configuration) -> None:
        """Runs until cancelled. Starting it again keeps the addresses that are known."""
        known = {label: peer.address for label, peer in self._configured.items()}
        self._configured = {
            str(peer.address): Peer(str(peer.address), known.get(str(peer.address)), peer.link)
            for peer in configuration.peers
        }
        discovery = configuration.discovery
        if (discovery and discovery.name) != (self._discovery and self._discovery.name):
            self._listed = ListedHosts()
            self._awaited = [Peer(str(discovery.name), None)] if discovery else []
        if discovery is None:
            self._on_listing(NOBODY_LISTED, "")
        self._discovery = discovery
        self._announce()
        async with trio.open_nursery() as nursery:
            for peer in configuration.peers:
                nursery.start_soon(self._follow_name, peer.address, peer.link)
            if discovery is not None:
                nursery.start_soon(self._discover, discovery, configuration.name)
            await trio.sleep_forever()

    def _announce(self) -> None:
        self._on_change([*self._configured.values(), *self._awaited][:MAX_PEERS])

    async def _resolve(self, endpoint: Endpoint) -> list[Address]:
        addresses = await self._lookup(endpoint, self._family)
        await trio.lowlevel.checkpoint_if_cancelled()  # a reload may have overtaken the answer
        return addresses

    async def _follow_name(self, endpoint: Endpoint, settings: LinkSettings) -> None:
        label, failing = str(endpoint), False
        while True:
            addresses, current = await self._resolve(endpoint), self._configured[label]
            if not addresses and not failing:
                self._log.info("a peer has no usable address", peer=label)
            failing, answering = not addresses, self._is_answering(label)
            # A failed lookup keeps the old address, as the peer may well still be there.
            if addresses and not (answering and current.address in addresses):
                tried = addresses.index(current.address) if current.address in addresses else -1
                chosen = addresses[(tried + 1) % len(addresses)]
                self._configured[label] = Peer(label, chosen, settings)
                self._announce()
            # A zone's interface may come late, or be replaced by one with another index.
            if addresses and is_literal(endpoint.host) and "%" not in endpoint.host:
                return
            for _ in range(_REFRESH_SECONDS // _RETRY_SECONDS):
                await trio.sleep(_RETRY_SECONDS)
                if not self._is_answering(label):
                    break

    async def _discover(self, discovery: Discovery, name: str) -> None:
        listed, failing = self._listed, False
        given: frozenset[str] = frozenset()
        while True:
            addresses = await self._resolve(discovery.name)
            if not addresses and not failing:
                self._log.info("a peer has no usable address", peer=str(discovery.name))
            failing = not addresses
            answer = [host for host, _ in addresses]
            if answer and (hosts := listed.add(answer, trio.current_time())) != given:
                own = self._own_host
                if own in WILDCARDS:
                    found = await trio.to_thread.run_sync(listed.find_own, hosts)
                    own = found or name
                listing = await trio.to_thread.run_sync(make_listing, hosts, discovery)
                await trio.lowlevel.checkpoint_if_cancelled()
                given, self._awaited = hosts, []
                self._on_listing(listing, own)
                self._announce()
            await trio.sleep(_DISCOVERY_SECONDS if len(addresses) > 1 else _RETRY_SECONDS)


def is_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
