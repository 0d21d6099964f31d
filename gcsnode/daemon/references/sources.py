"""Tells where an NTP server has its time from, so that no source votes twice and we never do."""

import ipaddress
import os
import socket
from collections.abc import Callable
from typing import NamedTuple

import attrs
import trio

from gcsnode.config.configuration import Serve
from gcsnode.config.references import NTP_PORT
from gcsnode.daemon.formats import ntp, ntp_identity
from gcsnode.daemon.net.udp import Address

# While a cluster changes its origin, one of its nodes can look like a stranger for a moment.
_STAYS_OURS_SECONDS = 30.0
_STAYS_KNOWN_SECONDS = 4096.0  # four of the longest polls
_MOST_REMEMBERED = 64


class Cluster(NamedTuple):
    """What this node knows of its own cluster."""

    origin: int = 0  # of the error bounds
    stratum: int | None = None  # that its NTP servers give, if they give a time
    neighbours: frozenset[str] = frozenset()  # their IP addresses


class Loop(NamedTuple):
    """The server's time is the cluster's own."""

    reason: str


class _Heard(NamedTuple):
    stratum: int
    source: str | Loop
    at: float


@attrs.define(eq=False)
class Sources:
    """One for all the references of a node."""

    _serve: Serve = attrs.Factory(Serve)
    _cluster: Callable[[], Cluster] = Cluster
    _heard: dict[Address, _Heard] = attrs.Factory(dict)  # the longest silent first
    _served_stratum: int | None = None

    @property
    def feeds_chrony(self) -> bool:
        return self._serve.chrony_socket is not None

    def identify(self, server: Address, reply: ntp.Reply) -> str | Loop:
        """A name that all servers with the same source get, on this node and on others."""
        source = self._find_loop(server, reply) or self._trace(server, reply)
        now, before = trio.current_time(), self._heard.get(server)
        was_ours = before and isinstance(before.source, Loop)
        if (
            before
            and was_ours
            and isinstance(source, str)
            and now - before.at < _STAYS_OURS_SECONDS
        ):
            return before.source
        self._heard.pop(server, None)
        self._heard[server] = _Heard(reply.stratum, source, now)
        if len(self._heard) > _MOST_REMEMBERED:
            del self._heard[next(iter(self._heard))]
        return source

    def _find_loop(self, server: Address, reply: ntp.Reply) -> Loop | None:
        cluster, mark = self._cluster(), ntp_identity.mark_of(reply)
        # A follower of ours keeps our time for a while after we have stopped giving it.
        self._served_stratum = cluster.stratum or self._served_stratum
        cluster = cluster._replace(stratum=self._served_stratum)
        if mark is not None:
            is_older_neighbour = mark == 0 and server[0] in cluster.neighbours
            if mark == ntp_identity.cluster_mark(cluster.origin) or is_older_neighbour:
                return Loop("it is a node of this cluster; name a server outside it")
            return None
        upstream = ntp_identity.upstream_id(reply)
        if upstream is None:
            # chronyd calls a SOCK reference clock SOC0 and so on, unless it is given a name.
            unnamed = self.feeds_chrony and reply.reference_id.startswith(b"SOC")
            if reply.reference_id.startswith(b"GCS") or (unnamed and _is_this_host(server)):
                return Loop("it is a chronyd that gcsnode feeds; name a server outside the cluster")
        elif self._is_our_server(upstream, server, reply.stratum, cluster):
            return Loop("it follows this cluster's serve.ntp; name a server that does not")
        return None

    def _is_our_server(
        self, upstream: bytes, follower: Address, stratum: int, cluster: Cluster
    ) -> bool:
        """An ID names a host and no port, so the stratum settles what the address leaves open."""
        is_below_us = cluster.stratum is not None and stratum > cluster.stratum
        if served := self._serve.ntp:
            is_one_address = served.host not in ("::", "0.0.0.0", "localhost")
            own = served.host if is_one_address else _own_host_towards(follower)
            if own and upstream == ntp_identity.id_of_host(own):
                return served.port == NTP_PORT or is_below_us
        return is_below_us and upstream in map(ntp_identity.id_of_host, cluster.neighbours)

    def _trace(self, server: Address, reply: ntp.Reply) -> str | Loop:
        upstream = ntp_identity.upstream_id(reply)
        own_id = ntp_identity.id_of_host(server[0])
        if upstream is None or (_is_loopback(upstream) and not _is_loopback(own_id)):
            return _name(own_id, server[1])
        for other, heard in self._heard.items():
            is_above = other != server and heard.stratum == reply.stratum - 1
            is_current = trio.current_time() - heard.at < _STAYS_KNOWN_SECONDS
            if is_above and is_current and ntp_identity.id_of_host(other[0]) == upstream:
                return heard.source
        return _name(upstream, NTP_PORT)


def _name(host_id: bytes, port: int) -> str:
    name = f"{ipaddress.IPv4Address(host_id)}:{port}"
    return f"{name} on {os.uname().nodename}" if _is_loopback(host_id) else name


def _is_loopback(host_id: bytes) -> bool:
    return host_id[0] == 127 or host_id == ntp_identity.id_of_host("::1")


def _is_this_host(server: Address) -> bool:
    return _is_loopback(ntp_identity.id_of_host(server[0])) or (
        _own_host_towards(server) == server[0]
    )


def _own_host_towards(server: Address) -> str | None:
    """Our address as the server sees it. This asks the routing table, and sends nothing."""
    family = socket.AF_INET6 if ":" in server[0] else socket.AF_INET
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(server)
            return str(probe.getsockname()[0])
    except OSError:
        return None
