"""Chooses a node's neighbours from a list of all hosts.

Hashing the addresses puts the hosts on several rings, each in another order. A host links to the
hosts before and after it on each ring. One ring makes the mesh connected, and two make it shallow.
A host that comes or goes changes only the links beside it.
"""

import bisect
import hashlib
from collections.abc import Iterable


def _position(ring: int, host: str) -> bytes:
    return hashlib.blake2b(f"{ring} {host}".encode(), digest_size=8).digest()


class Mesh:
    def __init__(self, hosts: Iterable[str], degree: int) -> None:
        unique = set(hosts)
        self._rings = [
            sorted((_position(ring, host), host) for host in unique) for ring in range(degree // 2)
        ]

    def neighbours(self, own: str) -> list[str]:
        """`own` need not be listed: a host that is not yet finds its place all the same."""
        chosen = set()
        for number, ring in enumerate(self._rings):
            if ring:
                place = bisect.bisect_left(ring, (_position(number, own), own))
                after = place + (ring[place % len(ring)][1] == own)
                chosen |= {ring[place - 1][1], ring[after % len(ring)][1]}
        return sorted(chosen - {own})
