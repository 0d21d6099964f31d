"""Asks the kernel when datagrams left, and tells which datagram each answer is about.

The kernel numbers the datagrams that it stamps. It could hand the datagram itself back instead, but
not under `net.core.tstamp_allow_data=0`, and through a tunnel it would come back encrypted.
Only with the datagram does it say which card took a stamp, so we ask for it where cards are used.
"""

import contextlib
import socket
import struct
from typing import NamedTuple

from gcsnode.core.units import SECOND, is_recent
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.net.envelope import WARM_UP

Ancillary = list[tuple[int, int, bytes]]

TAIL_BYTES = 16
MOST_PER_DRAIN = 256
ANCILLARY_BYTES = 256

# From the kernel's headers; Python has no constants for these.
SO_TIMESTAMPING = 37
STAMP_RECEIPTS = 0x08 | 0x10  # in software, and report such stamps
_STAMP_SENDS, _NUMBERED, _WITHOUT_PAYLOAD = 0x02, 0x80, 0x800
_REQUEST = [(socket.SOL_SOCKET, SO_TIMESTAMPING, struct.pack("I", _STAMP_SENDS))]
_CARD_STAMPS_SENDS = 0x01
_CARD_REQUEST = [
    (socket.SOL_SOCKET, SO_TIMESTAMPING, struct.pack("I", _STAMP_SENDS | _CARD_STAMPS_SENDS))
]
# Cards stamp receipts; report their stamps; name the card of a send and of a receipt; and give the
# kernel's send stamp as well as the card's.
WITH_CARDS = 0x04 | 0x40 | 0x400 | 0x2000 | 0x4000
IP_PKTINFO = 8
_SCM_TIMESTAMPING_PKTINFO = 58
_INTERFACE = struct.Struct("i")
_ERROR_MESSAGES = ((socket.IPPROTO_IP, 11), (socket.IPPROTO_IPV6, 25))
_NUMBER = struct.Struct("12xI")  # the last field of sock_extended_err
_NUMBER_LIMIT = 1 << 32
_TIMESPEC = struct.Struct("ll")
_ERROR_QUEUE = int(socket.MSG_ERRQUEUE)

_MOST_AWAITED = 1024
_ASK_AGAIN_AFTER = 60 * SECOND


class CardReading(NamedTuple):
    """A stamp on the clock of the network card with this interface index."""

    interface: int
    card_ns: int


class SendStamps:
    def __init__(self, bound: socket.socket) -> None:
        self._socket = bound
        self._next_number = 0
        self._awaited: dict[int, bytes] = {}  # each datagram's tail, by its number
        self._fetched: list[tuple[bytes, int]] = []
        self._awaited_from_cards: dict[int, bytes] = {}
        self._from_cards: list[tuple[bytes, CardReading]] = []
        self._options = _WITHOUT_PAYLOAD
        self._refused_at = 0
        self.refusal: str | None = None  # the error with which the kernel last refused to stamp
        self._is_supported = True
        try:
            self._count_from_zero()
        except OSError as error:
            self._is_supported, self.refusal = False, error.strerror

    def use_cards(self) -> None:
        self._options = WITH_CARDS
        self.failed()  # which counts anew, with the new options

    def request(self, from_card: bool = False) -> Ancillary:
        """What to send with a datagram. Unless it is empty, call `sent` or `failed` next."""
        if self.refusal and (
            not self._is_supported or is_recent(self._refused_at, host_now(), _ASK_AGAIN_AFTER)
        ):
            return []
        return _CARD_REQUEST if from_card else _REQUEST

    def sent(self, data: bytes, request: Ancillary) -> None:
        number, self._next_number = self._next_number, (self._next_number + 1) % _NUMBER_LIMIT
        self.refusal = None
        if data == WARM_UP:
            return
        if request is _CARD_REQUEST:
            self._awaited_from_cards[number] = data[-TAIL_BYTES:]
        self._awaited[number] = data[-TAIL_BYTES:]
        for awaited in (self._awaited, self._awaited_from_cards):
            if len(awaited) > _MOST_AWAITED:
                del awaited[next(iter(awaited))]

    def failed(self) -> None:
        """Whether a failed send used up a number depends on the kernel and on the error.

        A datagram that still waits in a queue may now share its number with a later one. Only the
        first stamp counts, so the later one can seem to have left early, but never late.
        """
        self._fetched = self.fetch()
        self._awaited.clear()
        self._awaited_from_cards.clear()
        with contextlib.suppress(OSError):
            self._count_from_zero()

    def refused(self, error: OSError) -> None:
        """A datagram went out only without the request, as happens in gVisor."""
        self.refusal, self._refused_at = error.strerror, host_now()

    def fetch(self) -> list[tuple[bytes, int]]:
        """The tail of each datagram that has left, and when that was on the system clock."""
        fetched, self._fetched = self._fetched, []
        for _ in range(MOST_PER_DRAIN):
            try:
                _, ancillary, _, _ = self._socket.recvmsg(1, ANCILLARY_BYTES, _ERROR_QUEUE)
            except OSError:
                break
            number, stamp_ns = -1, 0
            for level, kind, value in ancillary:
                if kind == SO_TIMESTAMPING and level == socket.SOL_SOCKET:
                    stamp_ns = software_stamp(value)
                elif (level, kind) in _ERROR_MESSAGES:
                    number = _NUMBER.unpack_from(value)[0]
            if stamp_ns:
                if (tail := self._awaited.pop(number, None)) is not None:
                    fetched.append((tail, stamp_ns))
            elif number in self._awaited_from_cards and (reading := card_reading(ancillary)):
                self._from_cards.append((self._awaited_from_cards.pop(number), reading))
        return fetched

    def take_from_cards(self) -> list[tuple[bytes, CardReading]]:
        """The cards' stamps that `fetch` has come across, with their datagrams' tails."""
        taken, self._from_cards = self._from_cards, []
        return taken

    def _count_from_zero(self) -> None:
        self._next_number = 0
        for numbered in (0, _NUMBERED):
            flags = STAMP_RECEIPTS | self._options | numbered
            self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, flags)


def software_stamp(message: bytes) -> int:
    """The first of the three times in the control message. 0, which never converts, if none."""
    seconds, nanoseconds = _TIMESPEC.unpack_from(message)
    return int(seconds * SECOND + nanoseconds)


def card_reading(ancillary: Ancillary) -> CardReading | None:
    """The card's stamp among a datagram's control messages, if it is there."""
    card_ns = interface = physical = 0
    for level, kind, value in ancillary:
        if level == socket.SOL_SOCKET and kind == SO_TIMESTAMPING:
            seconds, nanoseconds = _TIMESPEC.unpack_from(value, 2 * _TIMESPEC.size)
            card_ns = seconds * SECOND + nanoseconds
        elif level == socket.SOL_SOCKET and kind == _SCM_TIMESTAMPING_PKTINFO:
            physical = _INTERFACE.unpack_from(value)[0]  # beneath a bond or a VLAN; 0 if unknown
        elif level == socket.IPPROTO_IP and kind == IP_PKTINFO:
            interface = _INTERFACE.unpack_from(value)[0]
        elif level == socket.IPPROTO_IPV6 and kind == socket.IPV6_PKTINFO:
            interface = _INTERFACE.unpack_from(value, 16)[0]
    return CardReading(physical or interface, card_ns) if card_ns else None


def withholds_payloads() -> bool:
    """Whether this process gets send stamps only without their datagrams. Tried on loopback."""

    def is_stamped(options: int) -> bool:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as trial:
            try:
                trial.bind(("127.0.0.1", 0))
                trial.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, STAMP_RECEIPTS | options)
                trial.sendmsg([b""], _REQUEST, 0, trial.getsockname())
                trial.recvmsg(1, ANCILLARY_BYTES, _ERROR_QUEUE)
            except OSError:
                return False
            return True

    return not is_stamped(0) and is_stamped(_WITHOUT_PAYLOAD)
