"""The authenticated wrapping of every datagram. It is the same in all versions of the wire format.

"GCS" | version and routine flag | payload | 16 bytes of keyed BLAKE2b over all before them
"""

import enum
import hashlib
import hmac
from collections.abc import Sequence

from gcsnode.config.keys import fingerprint
from gcsnode.core.protocol import schema, wire
from gcsnode.core.protocol.messages import Packet, is_routine

MAX_DATAGRAM_BYTES = 1200

_MAGIC = b"GCS"
_ROUTINE = 0x80
_TAG_BYTES = 16
_PLAIN_MARK = _MAGIC + bytes([wire.VERSION])
ROUTINE_MARK = _MAGIC + bytes([wire.VERSION | _ROUTINE])
WARM_UP = ROUTINE_MARK  # a datagram of these bytes alone means nothing, and is ignored


class Refusal(enum.StrEnum):
    OVERSIZED = "oversized"
    FOREIGN = "foreign"
    UNAUTHENTICATED = "unauthenticated"
    OTHER_VERSION = "other_version"
    MALFORMED = "malformed"


class Envelope:
    """The first key signs, and any of them verifies. That is how keys rotate."""

    def __init__(self, secrets: Sequence[bytes]) -> None:
        self._hashers = [hashlib.blake2b(key=key, digest_size=_TAG_BYTES) for key in secrets]
        self.fingerprints = tuple(map(fingerprint, secrets))

    def seal(self, packet: Packet) -> bytes:
        mark = ROUTINE_MARK if is_routine(packet.body) else _PLAIN_MARK
        return self.sign(mark + wire.encode(packet))

    def sign(self, content: bytes) -> bytes:
        return content + _tag(self._hashers[0], content)

    def open(self, data: bytes) -> Packet | Refusal:
        if len(data) > MAX_DATAGRAM_BYTES:
            return Refusal.OVERSIZED
        if len(data) < len(_PLAIN_MARK) + _TAG_BYTES or not data.startswith(_MAGIC):
            return Refusal.FOREIGN
        content, tag = data[:-_TAG_BYTES], data[-_TAG_BYTES:]
        for hasher in self._hashers:
            if hmac.compare_digest(tag, _tag(hasher, content)):
                break
        else:
            return Refusal.UNAUTHENTICATED
        if version_of(data) != wire.VERSION:
            return Refusal.OTHER_VERSION
        try:
            return wire.decode(content[len(_PLAIN_MARK) :])
        except schema.MalformedError:
            return Refusal.MALFORMED


def version_of(data: bytes) -> int:
    return data[len(_MAGIC)] & ~_ROUTINE


def _tag(hasher: hashlib.blake2b, content: bytes) -> bytes:
    copy = hasher.copy()
    copy.update(content)
    return copy.digest()
