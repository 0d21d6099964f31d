"""A UDP socket with kernel send and receive timestamps."""

import array
import contextlib
import errno
import fcntl
import socket
import struct
import termios
from typing import NamedTuple, Self

import trio

from gcsnode.core.units import SECOND, HostTime, is_recent
from gcsnode.daemon.clock.host_clock import EARLIEST, LATEST, StampConverter, host_now
from gcsnode.daemon.net.binding import WILDCARDS, open_bound, socket_address
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.envelope import WARM_UP
from gcsnode.daemon.net.send_stamps import (
    ANCILLARY_BYTES,
    IP_PKTINFO,
    MOST_PER_DRAIN,
    SO_TIMESTAMPING,
    STAMP_RECEIPTS,
    TAIL_BYTES,
    WITH_CARDS,
    Ancillary,
    CardReading,
    SendStamps,
    card_reading,
    software_stamp,
)

__all__ = [
    "TAIL_BYTES",
    "Address",
    "Arrival",
    "CardReading",
    "Departure",
    "StampedSocket",
    "plain_address",
]

Address = tuple[str, int]
_Datagram = tuple[bytes, Address, int, CardReading | None]  # a missing stamp is 0

_LONGEST_READ = 2048
_BUFFER_BYTES = 1 << 20
_QUIET_FLOOD = 200
_ALERT_FOR = 10 * SECOND
_ARP_PATIENCE = 3 * SECOND  # the kernel holds a datagram this long for a host that is off
_MOST_ADDRESSES = 256
_NO_SUCH_SOURCE = (errno.EINVAL, errno.ENETUNREACH, errno.EADDRNOTAVAIL)

# From the kernel's headers; Python has no constants for these.
_SO_ATTACH_REUSEPORT_CBPF = 51
_MAPPED = "::ffff:"


class _Caller(tuple[str, int]):
    """A sender's address that remembers which of our addresses it called, and equals the plain one.

    What is sent to it leaves from there: the address that the kernel would pick may not be routed,
    and a firewall or an NTP client takes replies only from the address that was asked.
    """

    source: Ancillary


class Arrival(NamedTuple):
    data: bytes
    address: Address  # reply to this very object
    host_ns: HostTime
    kernel: bool  # if not, host_ns is only when we read the datagram
    card: CardReading | None = None


class Departure(NamedTuple):
    """The kernel's send stamp for the datagram that ends in `tail`."""

    tail: bytes
    host_ns: HostTime


class StampedSocket:
    """Never blocks, and never raises once bound: a network that is down only loses datagrams."""

    def __init__(self, bound: socket.socket) -> None:
        self._socket = bound
        self._quiet: socket.socket | None = None
        self._quiet_mark = 0
        self.warm_ups = 0  # that have arrived. A drain only counts them
        self._with_cards = False
        self._alert_since: int | None = None
        self._converter = StampConverter()
        self._is_ipv6 = bound.family == socket.AF_INET6
        self.host, self.port = plain_address(bound.getsockname())
        self.last_send_error: str | None = None
        self.send_errors: dict[Address, str] = {}  # where the latest datagram could not be sent
        self._called_at: dict[Address, HostTime] = {}  # while crowded, and unanswered since
        _prepare(bound)
        self._send_stamps = SendStamps(bound)

    @classmethod
    def bind(cls, host: str, port: int) -> Self:
        """Binds an IP address, as `open_bound` does."""
        return cls(open_bound(host, port, socket.SOCK_DGRAM, *_sharing(host, port)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()
        if self._quiet is not None:
            self._quiet.close()

    @property
    def stamp_refusal(self) -> str | None:
        """The error with which the kernel refuses to stamp what we send, if it does."""
        return self._send_stamps.refusal

    def use_cards(self) -> None:
        """From now on, the stamps of network cards are reported too."""
        if not self._with_cards:
            self._with_cards = True
            for each in filter(None, (self._socket, self._quiet)):
                _prepare(each, with_cards=True)
            self._send_stamps.use_cards()

    def sleep_through(self, mark: bytes) -> bool:
        """Datagrams that begin with these four bytes no longer wake us, and wait for a drain.

        Wake-ups are most of a daemon's cost, and the kernel has stamped the datagram already.
        They go to a second socket on the same port, which nothing waits on.
        """
        self._quiet_mark = int.from_bytes(mark)
        with contextlib.suppress(OSError), contextlib.ExitStack() as on_error:
            # The first socket was bound without this, so a port in use has been refused.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            options = socket.SO_REUSEPORT, *_sharing(self.host, self.port)
            quiet = open_bound(self.host, self.port, socket.SOCK_DGRAM, *options)
            _prepare(on_error.enter_context(quiet), self._with_cards)
            self._sort_datagrams(to_quiet=True)
            on_error.pop_all()
            self._quiet = quiet
        return self._quiet is not None

    def _sort_datagrams(self, to_quiet: bool) -> None:
        """Attaches a classic BPF program that returns the index of the receiving socket."""
        load_word, jump_if_equal, give = 0x20, 0x15, 0x06
        steps = [(load_word, 0, 0, 0), (jump_if_equal, 2, 0, self._quiet_mark)]
        steps += [(load_word, 0, 0, ptp.PREFIX_BYTES), (jump_if_equal, 0, 1, self._quiet_mark)]
        steps += [(give, 0, 0, int(to_quiet)), (give, 0, 0, 0)]
        code = array.array("B", b"".join(struct.pack("HBBI", *step) for step in steps))
        program = struct.pack("HP", len(steps), code.buffer_info()[0])
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_REUSEPORT_CBPF, program)

    def _guard_quiet_socket(self, now: int, waiting: list[_Datagram], warm_ups: int) -> None:
        """Waiting is only harmless while the kernel's stamps serve, and the buffer has room."""
        stamped = all(self._converter.to_host(stamp_ns, LATEST) for _, _, stamp_ns, _ in waiting)
        with contextlib.suppress(OSError):
            if len(waiting) + warm_ups > _QUIET_FLOOD or not stamped:
                self._alert_since = now
                self._sort_datagrams(to_quiet=False)
            elif self._alert_since is not None and now - self._alert_since > _ALERT_FOR:
                self._alert_since = None
                self._sort_datagrams(to_quiet=True)

    async def wait_readable(self) -> None:
        """Returns when a datagram or a send stamp waits. Drain before waiting again."""
        await trio.lowlevel.wait_readable(self._socket)

    def send(
        self, data: bytes, address: Address, stamped: bool = False, by_card: bool = False
    ) -> bool:
        request = self._send_stamps.request(by_card) if stamped else []
        error = self._send_from_called(data, address, request)
        if error and request and error.errno == errno.EINVAL:
            refusal, error = error, self._send_from_called(data, address, [])
            if error is None:
                self._send_stamps.refused(refusal)
        if error:
            self.last_send_error = self.send_errors[address] = error.strerror or str(error)
            _forget_oldest(self.send_errors)
        elif self.send_errors:
            self.send_errors.pop(address, None)
        return error is None

    def _send_from_called(
        self, data: bytes, address: Address, request: Ancillary
    ) -> OSError | None:
        if type(address) is _Caller:
            error = self._transmit(data, address, address.source, request)
            if error is None or error.errno not in _NO_SUCH_SOURCE:
                return error
        return self._transmit(data, address, [], request)

    def _transmit(
        self, data: bytes, address: Address, source: Ancillary, request: Ancillary
    ) -> OSError | None:
        host, port = address
        if self._is_ipv6 and ":" not in host:
            host = _MAPPED + host
        try:
            self._socket.sendmsg([data], source + request, 0, socket_address(host, port))
        except OSError as error:
            if request:
                self._send_stamps.failed()
            return error
        if request:
            self._send_stamps.sent(data, request)
        return None

    def may_call(self, address: Address) -> bool:
        """Ask before sending to a host that may be off. If not, leave the datagram out.

        Such datagrams wait for ARP in our send buffer, which live links need. So once a quarter
        of it is taken, each silent host has only one waiting at a time.
        """
        try:
            taken = struct.unpack("i", fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))[0]
            crowded = 4 * taken > self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
        except (OSError, ValueError):  # a sandbox, or a socket that has been replaced
            crowded = False
        if not crowded:
            self._called_at.clear()
            return True
        now = host_now()
        if address in self._called_at and is_recent(self._called_at[address], now, _ARP_PATIENCE):
            return False
        self._called_at[address] = now
        _forget_oldest(self._called_at)
        return True

    def drain(self) -> tuple[list[Arrival], list[Departure]]:
        left = self._send_stamps.fetch()
        received, counted = self._read_queue(self._socket), self.warm_ups
        waiting = self._read_queue(self._quiet) if self._quiet else []
        now = self._converter.refresh()
        if waiting or self._alert_since or self.warm_ups > counted:
            self._guard_quiet_socket(now, waiting, self.warm_ups - counted)
            received = sorted(received + waiting, key=lambda datagram: datagram[2])
        arrivals = []
        for data, address, stamp_ns, card in received:
            host_ns = self._converter.to_host(stamp_ns, LATEST)
            arrivals.append(Arrival(data, address, host_ns or now, host_ns is not None, card))
            if host_ns is None and self._alert_since is not None:
                self._alert_since = now
            if self._called_at:
                self._called_at.pop(address, None)
        return arrivals, self._departures(left)

    def _read_queue(self, source: socket.socket) -> list[_Datagram]:
        datagrams = []
        for _ in range(MOST_PER_DRAIN):
            try:
                data, ancillary, _, sender = source.recvmsg(_LONGEST_READ, ANCILLARY_BYTES)
            except OSError:
                break
            if data == WARM_UP:
                self.warm_ups += 1
            else:
                datagrams.append(_parse(data, ancillary, plain_address(sender), self._with_cards))
        return datagrams

    def drain_departures(self) -> list[Departure]:
        left = self._send_stamps.fetch()
        self._converter.refresh()
        return self._departures(left)

    def card_departures(self) -> list[tuple[bytes, CardReading]]:
        """The cards' send stamps that the last drain found, with their datagrams' tails."""
        return self._send_stamps.take_from_cards()

    def _departures(self, left: list[tuple[bytes, int]]) -> list[Departure]:
        return [
            Departure(tail, host_ns)
            for tail, stamp_ns in left
            if (host_ns := self._converter.to_host(stamp_ns, EARLIEST)) is not None
        ]


def _forget_oldest(table: dict[Address, str] | dict[Address, HostTime]) -> None:
    if len(table) > _MOST_ADDRESSES:
        del table[next(iter(table))]


def _sharing(host: str, port: int) -> tuple[int, ...]:
    """ptp4l takes its port on all addresses, and lets others take it on one.

    What is sent to that address then comes to us, and ptp4l keeps its multicast messages.
    """
    return (socket.SO_REUSEADDR,) if port == ptp.EVENT_PORT and host not in WILDCARDS else ()


def _prepare(bound: socket.socket, with_cards: bool = False) -> None:
    """A sandbox may refuse any of these options, and we do without."""
    bound.setblocking(False)
    options = [
        (socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES),
        (socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES),
        (socket.SOL_SOCKET, SO_TIMESTAMPING, STAMP_RECEIPTS | (WITH_CARDS if with_cards else 0)),
    ]
    if with_cards or bound.getsockname()[0] in WILDCARDS:  # say the interface, and the address
        if bound.family == socket.AF_INET6:
            options.append((socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1))
        else:
            options.append((socket.IPPROTO_IP, IP_PKTINFO, 1))
    for option in options:
        with contextlib.suppress(OSError):
            bound.setsockopt(*option)


def _parse(data: bytes, ancillary: Ancillary, address: Address, with_cards: bool) -> _Datagram:
    stamp_ns = 0
    for level, kind, value in ancillary:
        if kind == SO_TIMESTAMPING and level == socket.SOL_SOCKET:
            stamp_ns = software_stamp(value)
        # Both forms name an interface too. It is left out, so that the routes choose one.
        elif kind == IP_PKTINFO and level == socket.IPPROTO_IP:
            address = _caller(address, (level, kind, bytes(4) + value[4:]))
        elif kind == socket.IPV6_PKTINFO and level == socket.IPPROTO_IPV6:
            address = _caller(address, (level, kind, value[:16] + bytes(4)))
    return data, address, stamp_ns, card_reading(ancillary) if with_cards else None


def _caller(address: Address, source: tuple[int, int, bytes]) -> _Caller:
    caller = _Caller(address)
    caller.source = [source]
    return caller


def plain_address(address: tuple[str, int] | tuple[str, int, int, int]) -> Address:
    """One spelling for each socket address: IPv4 unmapped, and an IPv6 scope after a `%`."""
    host = address[0].removeprefix(_MAPPED) if "." in address[0] else address[0]
    if len(address) == 4 and address[3]:
        host = f"{host.partition('%')[0]}%{address[3]}"
    return host, address[1]
