"""Network Time Security (RFC 8915): the records of its key exchange, and its NTP extensions."""

import enum
import re
import struct
from typing import NamedTuple

from gcsnode.daemon.formats.ntp import HEADER_BYTES

APPLICATION_PROTOCOL = b"ntske/1"
KEY_LABEL = b"EXPORTER-network-time-security"
KEY_BYTES = 32
TAG_BYTES = 16
MOST_COOKIES = 8
LONGEST_COOKIE_BYTES = 1024
LONGEST_RESPONSE_BYTES = 65536

_PAIR = struct.Struct("!HH")
_CRITICAL = 0x8000
_NTP, _AES_SIV_CMAC_256 = (0).to_bytes(2), (15).to_bytes(2)
_SHORTEST_FIELD_BYTES = 16
_ROOM_FOR_COOKIES_BYTES = 1080  # keeps a request within the 1,280 bytes that any path carries

SENDING_KEY_CONTEXT = _NTP + _AES_SIV_CMAC_256 + b"\0"
RECEIVING_KEY_CONTEXT = _NTP + _AES_SIV_CMAC_256 + b"\1"


class Record(enum.IntEnum):
    END = 0
    PROTOCOL = 1
    ERROR = 2
    WARNING = 3
    CIPHER = 4
    COOKIE = 5
    SERVER = 6
    PORT = 7


class Field(enum.IntEnum):
    IDENTIFIER = 0x0104
    COOKIE = 0x0204
    PLACEHOLDER = 0x0304
    AUTHENTICATOR = 0x0404


class Refusal(enum.Enum):
    """Why the response to a key request is of no use."""

    INCOMPLETE = "the response is cut short"
    TOO_LONG = "the response is longer than 64 KiB"
    MALFORMED = "the response is malformed"
    REPORTED_ERROR = "the server reports an error"
    UNKNOWN_RECORD = "the server demands a feature that gcsnode lacks"
    NO_AGREEMENT = "the server does not offer NTPv4 with AES-SIV-CMAC-256"
    NO_COOKIES = "the server gave no usable cookie"


class Grant(NamedTuple):
    """What a key exchange gives, beside the keys."""

    cookies: tuple[bytes, ...]
    host: str | None  # of the NTP server, if that is another
    port: int | None


class Sealed(NamedTuple):
    """The parts of an NTP packet. None of them is authenticated yet."""

    identifier: bytes
    covered: bytes = b""  # all that precedes the authenticator; empty if there is none
    nonce: bytes = b""
    ciphertext: bytes = b""


def build_record(kind: int, body: bytes = b"", critical: bool = True) -> bytes:
    return _PAIR.pack(kind | _CRITICAL * critical, len(body)) + body


def build_key_request() -> bytes:
    return (
        build_record(Record.PROTOCOL, _NTP)
        + build_record(Record.CIPHER, _AES_SIV_CMAC_256)
        + build_record(Record.END)
    )


def parse_key_response(data: bytes) -> Grant | Refusal:
    records = _split_records(data)
    if isinstance(records, Refusal):
        return records
    # No warning is defined, and one that is not understood counts as an error.
    if records[Record.ERROR] or records[Record.WARNING]:
        return Refusal.REPORTED_ERROR
    if records[Record.PROTOCOL] != [_NTP] or records[Record.CIPHER] != [_AES_SIV_CMAC_256]:
        return Refusal.NO_AGREEMENT
    hosts, ports = records[Record.SERVER], records[Record.PORT]
    if len(hosts) > 1 or not all(re.fullmatch(rb"[\w.:-]{1,255}", host) for host in hosts):
        return Refusal.MALFORMED
    if len(ports) > 1 or not all(len(port) == 2 and any(port) for port in ports):
        return Refusal.MALFORMED
    if not (cookies := _usable(records[Record.COOKIE])):
        return Refusal.NO_COOKIES
    host = hosts[0].decode() if hosts else None
    return Grant(cookies, host, int.from_bytes(ports[0]) if ports else None)


def _split_records(data: bytes) -> dict[int, list[bytes]] | Refusal:
    records: dict[int, list[bytes]] = {kind: [] for kind in Record}
    position = 0
    while position + _PAIR.size <= len(data):
        flagged_kind, length = _PAIR.unpack_from(data, position)
        kind, start = flagged_kind & ~_CRITICAL, position + _PAIR.size
        position = start + length
        if position > min(len(data), LONGEST_RESPONSE_BYTES):
            break
        if kind == Record.END:
            return records
        if kind in records:
            records[kind].append(data[start:position])
        elif flagged_kind & _CRITICAL:
            return Refusal.UNKNOWN_RECORD
    return Refusal.TOO_LONG if len(data) > LONGEST_RESPONSE_BYTES else Refusal.INCOMPLETE


def _usable(cookies: list[bytes]) -> tuple[bytes, ...]:
    return tuple(each for each in cookies if 0 < len(each) <= LONGEST_COOKIE_BYTES)[:MOST_COOKIES]


def build_field(kind: Field, body: bytes) -> bytes:
    padded = _padded(body).ljust(_SHORTEST_FIELD_BYTES - _PAIR.size, b"\0")
    return _PAIR.pack(kind, _PAIR.size + len(padded)) + padded


def build_request_fields(identifier: bytes, cookie: bytes, missing: int) -> bytes:
    """The reply replaces the cookie that is spent, and brings one more for each placeholder."""
    placeholder = build_field(Field.PLACEHOLDER, bytes(len(cookie)))
    count = min(missing, _ROOM_FOR_COOKIES_BYTES // len(placeholder) - 1)
    fields = build_field(Field.IDENTIFIER, identifier) + build_field(Field.COOKIE, cookie)
    return fields + placeholder * count


def build_authenticator(nonce: bytes, ciphertext: bytes) -> bytes:
    lengths = _PAIR.pack(len(nonce), len(ciphertext))
    return build_field(Field.AUTHENTICATOR, lengths + _padded(nonce) + ciphertext)


def parse_sealed(data: bytes) -> Sealed | None:
    """None if the packet is not NTS. What follows the authenticator is not covered, and ignored."""
    identifier = None
    for start, kind, body in _split_fields(data, HEADER_BYTES):
        if kind == Field.IDENTIFIER and identifier is None:
            identifier = body
        elif kind == Field.AUTHENTICATOR:
            if identifier is None or len(body) < _PAIR.size:
                return None
            nonce_bytes, ciphertext_bytes = _PAIR.unpack_from(body)
            nonce = body[_PAIR.size :][:nonce_bytes]
            ciphertext = body[_PAIR.size + len(_padded(nonce)) :][:ciphertext_bytes]
            if not nonce or len(ciphertext) != ciphertext_bytes or ciphertext_bytes < TAG_BYTES:
                return None
            return Sealed(identifier, data[:start], nonce, ciphertext)
    return None if identifier is None else Sealed(identifier)


def parse_cookies(plaintext: bytes) -> tuple[bytes, ...]:
    return _usable([body for _, kind, body in _split_fields(plaintext, 0) if kind == Field.COOKIE])


def _split_fields(data: bytes, position: int) -> list[tuple[int, int, bytes]]:
    """Each field's position, type and body, up to the first that is malformed."""
    fields = []
    while position + _PAIR.size <= len(data):
        kind, length = _PAIR.unpack_from(data, position)
        if length < _PAIR.size or length % 4 or position + length > len(data):
            break
        fields.append((position, kind, data[position + _PAIR.size : position + length]))
        position += length
    return fields


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
