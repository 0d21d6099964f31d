"""The listed hosts, on rings in the order of their hashes."""

import bisect
import hashlib
from collections.abc import Hashable, Mapping
from typing import NamedTuple

from gcsnode.core.link.calls import Peer

CIRCLE = 2**64
MAX_LISTED = 20_000


class Host(NamedTuple):
    peer: Peer
    positions: tuple[int, ...]  # one for each ring


def positions_of(key: str, rings: int) -> tuple[int, ...]:
    """Every release places a host alike, so that an upgrade changes no more links than it must."""
    digests = (hashlib.blake2b(f"{ring} {key}".encode(), digest_size=8) for ring in range(rings))
    return tuple(int.from_bytes(digest.digest()) for digest in digests)


class Listing:
    """It never changes, so a driver can build it in a thread, and simulated nodes can share one."""

    def __init__(self, peers: Mapping[str, Peer], degree: int) -> None:
        """Each key is the text by which all nodes know that host, such as its IP address."""
        self.degree = degree
        hosts = [Host(peer, positions_of(key, degree // 2)) for key, peer in peers.items()]
        self.hosts: Mapping[Hashable, Host] = {host.peer.address: host for host in hosts}
        self._rings = [
            sorted(hosts, key=lambda host: host.positions[ring]) for ring in range(degree // 2)
        ]
        self._positions = [
            [host.positions[number] for host in ring] for number, ring in enumerate(self._rings)
        ]

    def following(self, ring: int, position: int, direction: int, count: int) -> list[Host]:
        """The next hosts beyond `position`, upwards (+1) or downwards (-1), and round the end."""
        hosts, positions = self._rings[ring], self._positions[ring]
        if direction > 0:
            first = bisect.bisect_right(positions, position % CIRCLE)
        else:
            first = bisect.bisect_left(positions, position % CIRCLE) - 1
        steps = range(min(count, len(hosts)))
        return [hosts[(first + direction * step) % len(hosts)] for step in steps]


NOBODY_LISTED = Listing({}, degree=0)
