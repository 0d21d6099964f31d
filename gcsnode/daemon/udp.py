"""A UDP socket with kernel send and receive timestamps."""

import array
import contextlib
import socket
import struct
from typing import NamedTuple, Self

import trio

from gcsnode.core.units import SECOND, HostTime
from gcsnode.daemon.host_clock import StampConverter

Address = tuple[str, int]
_Datagram = tuple[bytes, Address, int]  # a missing stamp is 0, which never converts

TAIL_BYTES = 16
_LONGEST_READ = 2048
_MOST_PER_DRAIN = 256
_RECEIVE_BUFFER_BYTES = 1 << 20
_QUIET_FLOOD = 200
_ALERT_FOR = 10 * SECOND

# From the kernel's headers; Python has no constants for these.
_SO_TIMESTAMPING = 37
_SO_ATTACH_REUSEPORT_CBPF = 51
_STAMP_SENDS, _STAMP_RECEIPTS, _REPORT_STAMPS = 0x02, 0x08, 0x10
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
        self._quiet: socket.socket | None = None
        self._quiet_mark = 0
        self._alert_since: int | None = None
        self._converter = StampConverter()
        self._is_ipv6 = bound.family == socket.AF_INET6
        self.host: str = bound.getsockname()[0]
        self.port: int = bound.getsockname()[1]
        self.last_send_error: str | None = None
        self._stamp_request = _ASK_FOR_STAMP if _prepare(bound) else []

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
        if self._quiet is not None:
            self._quiet.close()

    def sleep_through(self, mark: bytes) -> bool:
        """Datagrams that begin with these four bytes no longer wake us, and wait for a drain.

        Wake-ups are most of a daemon's cost, and the kernel has stamped the datagram already.
        They go to a second socket on the same port, which nothing waits on.
        """
        quiet = socket.socket(self._socket.family, socket.SOCK_DGRAM)
        try:
            if self._is_ipv6:
                quiet.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            # The first socket was bound without this, so a port in use has been refused.
            for each in (self._socket, quiet):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            quiet.bind(self._socket.getsockname())
            self._quiet_mark = int.from_bytes(mark)
            self._sort_datagrams(to_quiet=True)
        except OSError:
            quiet.close()
            return False
        _prepare(quiet)
        self._quiet = quiet
        return True

    def _sort_datagrams(self, to_quiet: bool) -> None:
        """Attaches a classic BPF program that returns the index of the receiving socket."""
        load_word, jump_if_equal, give = 0x20, 0x15, 0x06
        steps = [(load_word, 0, 0, 0), (jump_if_equal, 0, 1, self._quiet_mark)]
        steps += [(give, 0, 0, int(to_quiet)), (give, 0, 0, 0)]
        code = array.array("B", b"".join(struct.pack("HBBI", *step) for step in steps))
        program = struct.pack("HP", len(steps), code.buffer_info()[0])
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_REUSEPORT_CBPF, program)

    def _guard_quiet_socket(self, now: int, waiting: list[_Datagram]) -> None:
        """Waiting is only harmless while the kernel's stamps serve, and the buffer has room."""
        stamped = all(self._converter.to_host(stamp_ns) for _, _, stamp_ns in waiting)
        with contextlib.suppress(OSError):
            if len(waiting) > _QUIET_FLOOD or not stamped:
                self._alert_since = now
                self._sort_datagrams(to_quiet=False)
            elif self._alert_since is not None and now - self._alert_since > _ALERT_FOR:
                self._alert_since = None
                self._sort_datagrams(to_quiet=True)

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
        returned = _read_queue(self._socket, _ERROR_QUEUE)
        received = _read_queue(self._socket, 0)
        waiting = _read_queue(self._quiet, 0) if self._quiet else []
        now = self._converter.refresh()
        if waiting or self._alert_since:
            self._guard_quiet_socket(now, waiting)
            received = sorted(received + waiting, key=lambda datagram: datagram[2])
        arrivals = []
        for data, address, stamp_ns in received:
            host_ns = self._converter.to_host(stamp_ns)
            arrivals.append(Arrival(data, address, host_ns or now, host_ns is not None))
            if host_ns is None and self._alert_since is not None:
                self._alert_since = now
        return arrivals, self._departures(returned)

    def drain_departures(self) -> list[Departure]:
        returned = _read_queue(self._socket, _ERROR_QUEUE)
        self._converter.refresh()
        return self._departures(returned)

    def _departures(self, returned: list[_Datagram]) -> list[Departure]:
        return [
            Departure(data[-TAIL_BYTES:], host_ns)
            for data, _, stamp_ns in returned
            if (host_ns := self._converter.to_host(stamp_ns)) is not None
        ]


def _prepare(bound: socket.socket) -> bool:
    """Returns whether the kernel will stamp datagrams."""
    bound.setblocking(False)
    try:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        bound.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, _STAMP_RECEIPTS | _REPORT_STAMPS)
    except OSError:
        return False
    return True


def _read_queue(source: socket.socket, flags: int) -> list[_Datagram]:
    datagrams = []
    for _ in range(_MOST_PER_DRAIN):
        try:
            data, ancillary, _, sender = source.recvmsg(_LONGEST_READ, 256, flags)
        except OSError:
            break
        stamp_ns = 0
        for level, kind, value in ancillary:
            if kind == _SO_TIMESTAMPING and level == socket.SOL_SOCKET:
                seconds, nanoseconds = _TIMESPEC.unpack_from(value)
                stamp_ns = seconds * SECOND + nanoseconds
        datagrams.append((data, ("", 0) if flags else plain_address(sender), stamp_ns))
    return datagrams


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
