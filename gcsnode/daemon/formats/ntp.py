"""The 48-byte NTP header (RFC 5905), and the checks on a request and on a reply."""

import enum
import math
import struct
from typing import NamedTuple

from gcsnode.core.units import SECOND

_HEADER = struct.Struct("!BBbbII4sQQQQ")
_TIMESTAMP = struct.Struct("!Q")
_SECONDS_FROM_1900_TO_1970 = 2_208_988_800
_SHORTEST_EXTENSION_BYTES = 16
_LONGEST_SIGNATURE_BYTES = 24

HEADER_BYTES = _HEADER.size
ACTIVE_MODE, PASSIVE_MODE, CLIENT_MODE, SERVER_MODE = 1, 2, 3, 4
UNSYNCHRONIZED = 3
"""The leap indicator of a server that must not be followed."""
LEAP_INDICATORS = {0: 0, 1: 1, -1: 2}
"""From the seconds added at the end of the month to their code."""
HIGHEST_STRATUM = 15
DISTANCE_LIMIT_NS = 3 * SECOND
"""From this root distance on, chrony refuses a source."""
WORTHLESS_DISTANCE_NS = 16 * SECOND
"""RFC 5905's MAXDISP, which stands for an unknown error. We follow any server that states less."""
END_OF_TIME_NS = 2**32 * SECOND
"""Timestamps are read as lying between 1970 and this instant, in 2106."""


class Refusal(enum.Enum):
    """The name suits a counter, and the value a sentence."""

    WRONG_LENGTH = "it has the wrong length"
    WRONG_MODE = "it has the wrong mode"
    WRONG_VERSION = "it has the wrong version"
    BAD_EXTENSION = "it is signed or has a malformed extension"
    UNSOLICITED = "it answers no request of ours, so it is late, replayed or forged"
    NOT_AUTHENTIC = "it fails NTS authentication, so it is forged or damaged"
    UNKNOWN_COOKIE = "the server no longer accepts our NTS cookies"
    SLOW_DOWN = "the server asks for fewer requests"
    DENIED = "the server denies access"
    UNSYNCHRONIZED = "the server is not synchronized"
    MISSING_TIME = "a timestamp is missing"
    IMPOSSIBLE_TIMES = "its timestamps are impossible"
    TOO_DISTANT = "the server's own error is too large"


class Packet(NamedTuple):
    """A header with its fields as on the wire: timestamps 32.32 and durations 16.16 seconds."""

    leap: int = 0
    version: int = 4
    mode: int = CLIENT_MODE
    stratum: int = 0
    poll: int = 0  # log2 seconds
    precision: int = 0  # log2 seconds
    root_delay: int = 0
    root_dispersion: int = 0
    reference_id: bytes = bytes(4)
    reference_time: int = 0
    origin: int = 0
    receive: int = 0
    transmit: int = 0


class Reply(NamedTuple):
    """What a valid reply says. Times are the server's, since 1970."""

    receive_ns: int
    transmit_ns: int
    precision_ns: int
    distance_ns: int
    leap: int  # seconds added at the end of the month
    stratum: int
    reference_id: bytes = bytes(4)
    reference_time: int = 0  # as on the wire


def to_timestamp(time_ns: int) -> int:
    """Never 0, which means that a time is missing."""
    return (((time_ns + _SECONDS_FROM_1900_TO_1970 * SECOND) << 32) // SECOND) % 2**64 or 1


def from_timestamp(timestamp: int) -> int:
    """The era comes from a fixed window, as the host's own clock may be decades wrong."""
    since_1970 = (timestamp - (_SECONDS_FROM_1900_TO_1970 << 32)) % 2**64
    return (since_1970 * SECOND + 2**31) >> 32


def to_duration(duration_ns: int) -> int:
    """Rounds up, as durations are error bounds."""
    return min(max(0, -(-duration_ns * 2**16 // SECOND)), 2**32 - 1)


def root_distance_ns(packet: Packet) -> int:
    return -(-(packet.root_delay + 2 * packet.root_dispersion) * SECOND // 2**17)


def stated_error_ns(packet: Packet) -> int:
    return root_distance_ns(packet) + _precision_ns(packet)


def _precision_ns(packet: Packet) -> int:
    return math.ceil(math.ldexp(SECOND, packet.precision))


def build(packet: Packet) -> bytes:
    return _HEADER.pack(packet.leap << 6 | packet.version << 3 | packet.mode, *packet[3:])


def with_transmit(header: bytes, time_ns: int) -> bytes:
    """Fills in the last field, so that a server can read its clock as late as possible."""
    return header[: -_TIMESTAMP.size] + _TIMESTAMP.pack(to_timestamp(time_ns))


def parse(data: bytes) -> Packet | Refusal:
    if len(data) < _HEADER.size:
        return Refusal.WRONG_LENGTH
    first, *rest = _HEADER.unpack_from(data)
    return Packet(first >> 6, first >> 3 & 7, first & 7, *rest)


def parse_request(data: bytes) -> Packet | Refusal:
    """Well-formed extensions are ignored. A signed request is refused: we could not sign back."""
    packet = parse(data)
    if isinstance(packet, Refusal):
        return packet
    # Windows asks as a symmetric peer. Version 1 had no modes, and left those bits zero.
    if packet.mode not in (ACTIVE_MODE, CLIENT_MODE) and (packet.version, packet.mode) != (1, 0):
        return Refusal.WRONG_MODE
    if not 1 <= packet.version <= 4:
        return Refusal.WRONG_VERSION
    if len(data) > _HEADER.size and not (packet.version == 4 and _has_only_extensions(data)):
        return Refusal.BAD_EXTENSION
    return packet


def _has_only_extensions(data: bytes) -> bool:
    position = _HEADER.size
    # A remainder short enough to be a signature is one (RFC 7822).
    while len(data) - position > _LONGEST_SIGNATURE_BYTES:
        length = int.from_bytes(data[position + 2 : position + 4])
        if length < _SHORTEST_EXTENSION_BYTES or length % 4:
            return False
        position += length
    return position == len(data)


def parse_reply(data: bytes, request: Packet) -> Reply | Refusal:
    """Origin comes first: nothing else, least of all a kiss, counts from one who had to guess."""
    packet = parse(data)
    if isinstance(packet, Refusal) or packet.origin != request.transmit:
        return Refusal.UNSOLICITED
    if len(data) != _HEADER.size:
        return Refusal.WRONG_LENGTH
    if packet.mode != SERVER_MODE:
        return Refusal.WRONG_MODE
    if not 1 <= packet.version <= 4:  # an old server answers in its own version
        return Refusal.WRONG_VERSION
    if packet.stratum == 0 and packet.reference_id == b"RATE":
        return Refusal.SLOW_DOWN
    if packet.stratum == 0 and packet.reference_id in (b"DENY", b"RSTR"):
        return Refusal.DENIED
    if packet.leap == UNSYNCHRONIZED or not 1 <= packet.stratum <= HIGHEST_STRATUM:
        return Refusal.UNSYNCHRONIZED
    if not packet.receive or not packet.transmit:
        return Refusal.MISSING_TIME
    reply = Reply(
        receive_ns=from_timestamp(packet.receive),
        transmit_ns=from_timestamp(packet.transmit),
        precision_ns=_precision_ns(packet),
        distance_ns=root_distance_ns(packet),
        leap=(0, 1, -1)[packet.leap],
        stratum=packet.stratum,
        reference_id=packet.reference_id,
        reference_time=packet.reference_time,
    )
    if reply.transmit_ns < reply.receive_ns:
        return Refusal.IMPOSSIBLE_TIMES
    if stated_error_ns(packet) >= WORTHLESS_DISTANCE_NS:
        return Refusal.TOO_DISTANT
    return reply
