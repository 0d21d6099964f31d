"""Turns the answers for the name in `[discovery]` into the list from which the core chooses."""

import itertools
from collections.abc import Collection, Iterable

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Discovery
from gcsnode.core.discovery.listing import MAX_LISTED, Listing
from gcsnode.core.link.neighbourhood import Peer
from gcsnode.daemon.net.binding import is_local

_MEMORY_SECONDS = 600


class ListedHosts:
    """An answer may hold only some of the hosts, so those of recent answers stay listed."""

    def __init__(self) -> None:
        self._listed_at: dict[str, float] = {}  # the latest come first
        self._own: str | None = None

    def add(self, answer: Iterable[str], now: float) -> frozenset[str]:
        """Returns all hosts."""
        listed_at = dict.fromkeys(itertools.islice(answer, MAX_LISTED), now)
        for host, then in self._listed_at.items():
            if len(listed_at) < MAX_LISTED and now - then < _MEMORY_SECONDS:
                listed_at.setdefault(host, then)
        self._listed_at = listed_at
        # A host with both kinds of address must count once.
        return frozenset([host for host in listed_at if ":" not in host] or listed_at)

    def find_own(self, hosts: frozenset[str]) -> str | None:
        """This host's address. Its place on the rings must not move when the list lacks it."""
        if self._own is None or not is_local(self._own):
            self._own = next(filter(is_local, sorted(hosts)), None)
        return self._own


def make_listing(hosts: Collection[str], discovery: Discovery) -> Listing:
    port = discovery.name.port
    peers = {host: Peer(str(Endpoint(host, port)), (host, port)) for host in hosts}
    return Listing(peers, discovery.degree)
