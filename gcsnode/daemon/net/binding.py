"""Binds addresses of this host, which may come late, vanish, or return on a new interface."""

import contextlib
import errno
import socket
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from ipaddress import IPv6Address
from typing import Generic, Self, TypeVar

import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.config.errors import ConfigurationError
from gcsnode.daemon.clock.chores import until_next_chores
from gcsnode.daemon.net.cards.ptp import EVENT_PORT

WILDCARDS = ("::", "0.0.0.0")

_IP_FREEBIND = 15  # from the kernel's headers; it serves IPv6 sockets too
_LOOPBACK_INTERFACE = 1
_ANY_PORT = 9

Bound = TypeVar("Bound", bound=AbstractContextManager[object])


def open_bound(host: str, port: int, kind: int, *options: int) -> socket.socket:
    """Raises OSError. "::" takes IPv4 too, and only IPv4 on a host without IPv6.

    An address that the host lacks is bound all the same, and works from when it appears.
    `options` are those of the socket level to turn on first.
    """
    if host == "::" and not socket.has_dualstack_ipv6():
        host = "0.0.0.0"
    created = socket.socket(_family(host), kind)
    with contextlib.ExitStack() as on_error:
        on_error.enter_context(created)
        for option in options:
            created.setsockopt(socket.SOL_SOCKET, option, 1)
        if ":" in host:
            created.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        try:
            created.bind(socket_address(host, port))
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
            with contextlib.suppress(OSError):  # the second failure then names the real cause
                created.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
            created.bind(socket_address(host, port))
        on_error.pop_all()
    return created


def socket_address(host: str, port: int) -> tuple[object, ...]:
    """What the socket calls take. They do not understand a zone, as in fe80::1%eth0."""
    if "%" not in host:
        return host, port
    return host.partition("%")[0], port, 0, _interface(host)


def _interface(host: str) -> int:
    """The index of the address's zone. Loopback stands in for an interface that is absent."""
    if not (zone := host.partition("%")[2]):
        return 0
    if zone.isdecimal() and int(zone) < 1 << 31:
        return int(zone)
    try:
        return socket.if_nametoindex(zone)
    except OSError:
        return _LOOPBACK_INTERFACE


def _family(host: str) -> int:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def is_local(host: str) -> bool:
    """Whether this host has the address now. Nothing is sent.

    A successful bind proves nothing under `ip_nonlocal_bind`, so this asks for a route as well.
    """
    address = socket_address(host, _ANY_PORT)
    try:
        with socket.socket(_family(host), socket.SOCK_DGRAM) as trial:
            if trial.family == socket.AF_INET:  # it has no route from a foreign address
                trial.bind((host, 0))
                return trial.connect_ex(address) == 0
            trial.connect(address)  # IPv6 reaches an address of its own from that very address
            source = trial.getsockname()[0].partition("%")[0]
            return IPv6Address(source) == IPv6Address(address[0])
    except OSError:
        return False


class Binding(Generic[Bound]):
    """The socket for one key of the configuration. Raises ConfigurationError.

    A socket outlives the loss of its address, but one with a zone is tied to that interface's
    index. So it is bound anew, and served anew, when an interface of that name is created.
    """

    def __init__(self, key: str, endpoint: Endpoint, bind: Callable[[Endpoint], Bound]) -> None:
        self._key, self._endpoint, self._bind = key, endpoint, bind
        self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.__exit__(None, None, None)

    async def keep(
        self, serve: Callable[[Bound], Awaitable[None]], trouble: Callable[[str, str | None], None]
    ) -> None:
        """Serves until cancelled. Calls `trouble` with the key and each new problem, or None."""
        if self._endpoint.host in WILDCARDS:
            return await serve(self.socket)
        reported = None
        while True:
            with (served := self.socket):
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(serve, served)
                    while self.socket is served:
                        if (problem := self._mend()) != reported:
                            trouble(self._key, reported := problem)
                        await (until_next_chores() if self.socket is served else trio.sleep(0))
                    nursery.cancel_scope.cancel()

    def _mend(self) -> str | None:
        host = self._endpoint.host
        if not is_local(host):
            return f"{self._key}: waiting for the address {host}, which this host does not have"
        try:
            if _interface(host) != self._interface:
                self._open()
        except ConfigurationError as error:
            return str(error)
        return None

    def _open(self) -> None:
        interface = _interface(self._endpoint.host)
        try:
            self.socket = self._bind(self._endpoint)
        except OSError as error:
            fix = f"stop what holds the port, or set {self._key} to a free port on an address of "
            fix += "this host"
            if self._endpoint.port == EVENT_PORT and self._endpoint.host in WILDCARDS:
                fix = f"to share the port with ptp4l, give {self._key} one address of this host"
            if isinstance(error, PermissionError):
                fix = "use a port above 1023, or grant CAP_NET_BIND_SERVICE, as the package's "
                fix += "drop-in /usr/share/gcsnode/low-ports.conf does"
            cause = f"cannot bind {self._endpoint} ({error.strerror}); {fix}"
            raise ConfigurationError(self._key, cause) from None
        self._interface = interface
