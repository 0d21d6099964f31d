"""A UDP socket with kernel send and receive timestamps."""

import contextlib
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple, Self

import trio

from gcsnode.core.units import SECOND, HostTime
from gcsnode.daemon.host_clock import StampConverter

Address = tuple[str, int]

TAIL_BYTES = 16
_LONGEST_READ = 2048
_MOST_PER_DRAIN = 256
_RECEIVE_BUFFER_BYTES = 1 << 20

# From linux/net_tstamp.h; Python has no constants for these.
_SO_TIMESTAMPING = 37
_STAMP_SENDS, _STAMP_RECEIPTS, _REPORT_SOFTWARE_STAMPS = 0x02, 0x08, 0x10
_ASK_FOR_STAMP = [(socket.SOL_SOCKET, _SO_TIMESTAMPING, struct.pack("I", _STAMP_SENDS))]
_TIMESPEC = struct.Struct("ll")
_ERROR_QUEUE = int(socket.MSG_ERRQUEUE)
_MAPPED = "::ffff:"


class Arrival(NamedTuple):
    data: bytes
    address: Address
    host_ns: HostTime
    kernel: bool  # if not, host_ns is only when we read the datagram


class Departure(NamedTuple):
    """The kernel's send stamp for the datagram that ends in `tail`.

    The kernel hands the datagram back with its stamp. Matching on content needs no guess about
    which failed sends the kernel has counted.
    """

    tail: bytes
    host_ns: HostTime


class StampedSocket:
    """Never blocks, and never raises once bound: a network that is down only loses datagrams."""

    def __init__(self, bound: socket.socket) -> None:
        self._socket = bound
        self._converter = StampConverter()
        self._is_ipv6 = bound.family == socket.AF_INET6
        self.host: str = bound.getsockname()[0]
        self.port: int = bound.getsockname()[1]
        self.last_send_error: str | None = None
        bound.setblocking(False)
        # Without the option, arrivals and departures say that they have no kernel stamp.
        with contextlib.suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        try:
            flags = _STAMP_RECEIPTS | _REPORT_SOFTWARE_STAMPS
            bound.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, flags)
            self._stamp_request = _ASK_FOR_STAMP
        except OSError:
            self._stamp_request = []

    @classmethod
    def bind(cls, host: str, port: int) -> Self:
        """Binds an IP address. "::" takes IPv4 too, and only IPv4 on a host without IPv6."""
        try:
            created = socket.socket(
                socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
            )
        except OSError:
            if host != "::":
                raise
            return cls.bind("0.0.0.0", port)
        try:
            if ":" in host:
                created.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            created.bind(_socket_address((host, port)))
        except OSError:
            created.close()
            raise
        return cls(created)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    async def wait_readable(self) -> None:
        """Returns when a datagram or a send stamp waits. Drain before waiting again."""
        await trio.lowlevel.wait_readable(self._socket)

    def send(self, data: bytes, address: Address, stamped: bool = False) -> bool:
        if self._is_ipv6 and ":" not in address[0]:
            address = (_MAPPED + address[0], address[1])
        try:
            request = self._stamp_request if stamped else []
            self._socket.sendmsg([data], request, 0, _socket_address(address))
        except OSError as error:
            self.last_send_error = error.strerror
            return False
        return True

    def drain(self) -> tuple[list[Arrival], list[Departure]]:
        returned = list(self._read_queue(_ERROR_QUEUE))
        received = list(self._read_queue(0))
        now = self._converter.refresh()
        departures = [
            Departure(data[-TAIL_BYTES:], host_ns)
            for data, _, stamp_ns in returned
            if (host_ns := self._converter.to_host(stamp_ns)) is not None
        ]
        arrivals = []
        for data, address, stamp_ns in received:
            host_ns = self._converter.to_host(stamp_ns)
            arrivals.append(Arrival(data, address, host_ns or now, host_ns is not None))
        return arrivals, departures

    def _read_queue(self, flags: int) -> Iterator[tuple[bytes, Address, int]]:
        """Yields data, sender and stamp. A missing stamp is 0, which never converts."""
        for _ in range(_MOST_PER_DRAIN):
            try:
                data, ancillary, _, sender = self._socket.recvmsg(_LONGEST_READ, 256, flags)
            except OSError:
                return
            stamp_ns = 0
            for level, kind, value in ancillary:
                if level == socket.SOL_SOCKET and kind == _SO_TIMESTAMPING:
                    seconds, nanoseconds = _TIMESPEC.unpack_from(value)
                    stamp_ns = seconds * SECOND + nanoseconds
            yield data, plain_address(sender) if sender else ("", 0), stamp_ns


def plain_address(address: tuple[str, int] | tuple[str, int, int, int]) -> Address:
    """One spelling for each socket address: IPv4 unmapped, and an IPv6 scope after a `%`."""
    host = address[0].removeprefix(_MAPPED) if "." in address[0] else address[0]
    if len(address) == 4 and address[3]:
        host = f"{host.partition('%')[0]}%{address[3]}"
    return host, address[1]


def _socket_address(address: Address) -> tuple[object, ...]:
    if "%" not in address[0]:
        return address
    return socket.getaddrinfo(*address, flags=socket.AI_NUMERICHOST)[0][4]
