"""Sends a message as its difference from the one before, as most of a round repeats the last.

Each receipt names the message that its sender holds, by a digest, and only that one is built upon.
So nothing is assumed of what arrived, and a peer that does not know differences never gets one.

A difference is a byte that msgpack never uses, the digests of the old and the new message, and then
the new in blocks, each deflated with the same region of the old for a dictionary.
"""

import struct
import zlib

import attrs

from gcsnode.core.link.channel import MAX_MESSAGE_BYTES

_HEAD = struct.Struct(">BII")
_MARK = 0xC1
_BLOCK = 8192  # its dictionary reaches a block further each way, and all fits deflate's window
_BARE = -zlib.MAX_WBITS  # no header and no checksum
_LEVEL = 4
_LEAST_WINDOW = 512


def _digest(message: bytes) -> int:
    return zlib.crc32(message) or 1


def _region(old: bytes, start: int) -> bytes:
    return old[max(0, start - _BLOCK) : start + 2 * _BLOCK]


def difference(old: bytes, new: bytes) -> bytes:
    parts = [_HEAD.pack(_MARK, _digest(old), _digest(new))]
    # Clearing a full window would cost more than all else for a short message.
    bits = min(zlib.MAX_WBITS, (len(old) + len(new) + _LEAST_WINDOW).bit_length())
    for start in range(0, len(new), _BLOCK):
        region = _region(old, start)
        deflater = zlib.compressobj(_LEVEL, wbits=-bits, memLevel=bits - 7, zdict=region)
        parts += deflater.compress(new[start : start + _BLOCK]), deflater.flush()
    return b"".join(parts)


def patched(old: bytes, data: bytes) -> bytes | None:
    """None unless `data` is a sound difference from `old`."""
    if len(data) < _HEAD.size:
        return None
    (_, old_digest, new_digest), new, read = _HEAD.unpack_from(data), bytearray(), _HEAD.size
    if old_digest != _digest(old):
        return None
    while read < len(data):
        if len(new) % _BLOCK or len(new) >= MAX_MESSAGE_BYTES:
            return None
        inflater = zlib.decompressobj(_BARE, zdict=_region(old, len(new)))
        deflated = data[read : read + 2 * _BLOCK]
        try:
            block = inflater.decompress(deflated, _BLOCK + 1)
        except zlib.error:
            return None
        if not inflater.eof or not 0 < len(block) <= _BLOCK:
            return None
        new += block
        read += len(deflated) - len(inflater.unused_data)
    return bytes(new) if new_digest == _digest(bytes(new)) else None


@attrs.define(eq=False)
class Differences:
    """Of one link, by topic."""

    _sent: dict[int, bytes] = attrs.Factory(dict)
    _peer_holds: dict[int, int] = attrs.Factory(dict)
    _received: dict[int, bytes] = attrs.Factory(dict)
    _held: dict[int, int] = attrs.Factory(dict)

    def shorten(self, topic: int, message: bytes) -> bytes:
        old, self._sent[topic] = self._sent.get(topic, b""), message
        if self._peer_holds.pop(topic, 0) != _digest(old):
            return message
        return min(message, difference(old, message), key=len)

    def restore(self, topic: int, data: bytes) -> bytes | None:
        """None if we lack what it builds on. The next message then comes whole."""
        old = self._received.get(topic, b"")
        message = patched(old, data) if data[:1] == bytes([_MARK]) else data
        self._received[topic] = message or b""
        self._held[topic] = _digest(message) if message else 0
        return message

    def held(self, topic: int) -> int:
        """For a receipt."""
        return self._held.get(topic, 0) % 2**32

    def note_held(self, topic: int, digest: int) -> None:
        self._peer_holds[topic] = digest
