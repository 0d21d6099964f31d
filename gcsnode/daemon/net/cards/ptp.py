"""Dresses a datagram as a PTP event message, for cards that stamp nothing else.

The message is a unicast Delay_Req of PTP version 2, in a domain that is not meant for PTP clocks,
which therefore ignore it. Its one extension (a TLV) holds the datagram's length, the datagram and
padding. Nothing outside the datagram is authenticated, and so nothing outside it is used.
"""

import struct

EVENT_PORT = 319
DOMAIN = 123  # chrony carries NTP in it, so networks have only one domain to keep free

_DELAY_REQUEST, _VERSION, _UNICAST = 1, 2, 0x0400
_DELAY_REQUEST_CONTROL, _NO_INTERVAL = 1, 0x7F
_EXTENSION = 0x202F  # from the standard's experimental range
# Type, version, length, domain, flags, sequence number, control and interval; after the empty
# origin timestamp, the extension's type and length, and the datagram's length.
_PREFIX = struct.Struct(">BBHBxH22xHBB10xHHH")
_BEFORE_EXTENSION_VALUE = _PREFIX.size - 2
# A switch takes in a whole frame before it passes it on, so only frames of equal length take
# equally long both ways.
_BLOCK_BYTES = 512
# The sender tells its datagrams apart by their ends, so the message ends as the datagram does.
# That is a copy, as over IPv6 a PTP switch may overwrite the last two bytes to mend the checksum.
_REPEATED_BYTES = 16

PREFIX_BYTES = _PREFIX.size
MARK = bytes([_DELAY_REQUEST, _VERSION])  # how a wrapped datagram begins


def wrap(datagram: bytes, sequence: int) -> bytes:
    """Some cards pair a stamp with its message by `sequence`, so it should count up."""
    blocks = -(-(PREFIX_BYTES + len(datagram) + _REPEATED_BYTES) // _BLOCK_BYTES)
    length = blocks * _BLOCK_BYTES
    prefix = _PREFIX.pack(
        _DELAY_REQUEST,
        _VERSION,
        length,
        DOMAIN,
        _UNICAST,
        sequence & 0xFFFF,
        _DELAY_REQUEST_CONTROL,
        _NO_INTERVAL,
        _EXTENSION,
        length - _BEFORE_EXTENSION_VALUE,
        len(datagram),
    )
    ending = datagram[-_REPEATED_BYTES:]
    return (prefix + datagram).ljust(length - len(ending), b"\0") + ending


def unwrap(message: bytes) -> bytes | None:
    """The datagram inside, or None if the message is not one of ours."""
    if len(message) < PREFIX_BYTES or not message.startswith(MARK):
        return None
    _, _, length, domain, _, _, _, _, extension, extension_length, size = _PREFIX.unpack_from(
        message
    )
    if domain != DOMAIN or extension != _EXTENSION:
        return None
    if length > len(message) or _BEFORE_EXTENSION_VALUE + extension_length != length:
        return None
    if PREFIX_BYTES + size > length:
        return None
    return message[PREFIX_BYTES : PREFIX_BYTES + size]
