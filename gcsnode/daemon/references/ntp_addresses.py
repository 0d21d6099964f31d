"""Which of an NTP server's addresses to ask."""

import socket
from collections.abc import Awaitable, Callable

import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.daemon.directory import look_up
from gcsnode.daemon.udp import Address

Resolver = Callable[[Endpoint], Awaitable[list[Address]]]
"""Raises OSError for a name that does not resolve."""

_SHORTEST_GAP_SECONDS = 5.0
_REFRESH_SECONDS = 600.0


async def resolve_with_system(endpoint: Endpoint) -> list[Address]:
    if found := await look_up(endpoint, socket.AF_UNSPEC):
        return found
    raise OSError("the name does not resolve")


class ServerAddresses:
    """Looks the name up in a task of its own, so that slow DNS delays no request."""

    def __init__(self, endpoint: Endpoint, resolve: Resolver) -> None:
        self._endpoint = endpoint
        self._resolve = resolve
        self._known: list[Address] = []  # the one in use comes first
        self._denied: set[Address] = set()
        self._doubted = trio.Event()
        self.first_lookup_ended = trio.Event()

    @property
    def current(self) -> Address | None:
        return next((address for address in self._known if address not in self._denied), None)

    @property
    def why_none(self) -> str:
        if self._known:
            return "the server denies access, and is no longer asked"
        return f"the name {self._endpoint.host} does not resolve"

    def give_up_on(self, address: Address) -> None:
        """Tries the others first, and asks whether the name has moved."""
        self._known.sort(key=lambda known: known == address)
        self._doubted.set()

    def never_ask(self, address: Address) -> None:
        self._denied.add(address)

    async def keep_fresh(self) -> None:
        while True:
            self._doubted = trio.Event()
            await self._look_up()
            self.first_lookup_ended.set()
            await trio.sleep(_SHORTEST_GAP_SECONDS)
            if self._known:
                with trio.move_on_after(_REFRESH_SECONDS):
                    await self._doubted.wait()

    async def _look_up(self) -> None:
        try:
            found = await self._resolve(self._endpoint)
        except OSError:
            return  # the server may well outlive its DNS
        if found:
            kept = [address for address in self._known if address in found]
            self._known = list(dict.fromkeys(kept + found))
