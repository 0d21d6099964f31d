"""What a daemon says of itself in every snapshot. The order of the fields is the wire format.

A node that has nothing to complain of takes 14 bytes, as empty fields at the end are left off.
"""

import functools
import zlib
from typing import Annotated, Any, NamedTuple

from gcsnode.config.keys import FINGERPRINT_BYTES, MAX_KEYS
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.fields import Count
from gcsnode.core.protocol.schema import Within
from gcsnode.core.protocol.snapshot import MAX_DESCRIPTION_BYTES

MAX_COMPLAINTS = 8
MAX_FORGOTTEN = 24

_SHORT_BYTES, LONG_BYTES = 40, 160
_Short = Annotated[str, Within(0, _SHORT_BYTES)]
_Long = Annotated[str, Within(0, LONG_BYTES)]


class Complaint(NamedTuple):
    code: _Short
    subject: _Long = ""
    text: _Long = ""  # "cause; fix", unless the code and the subject say it all


class Forgotten(NamedTuple):
    """A node that was removed on purpose, and could not say so itself."""

    name_hash: Annotated[int, Within(0, 2**32 - 1)]
    age_seconds: Count


class Description(NamedTuple):
    version: _Short
    key_fingerprints: Annotated[
        tuple[Annotated[bytes, Within(FINGERPRINT_BYTES, FINGERPRINT_BYTES)], ...],
        Within(0, MAX_KEYS),
    ]
    complaints: Annotated[tuple[Complaint, ...], Within(0, MAX_COMPLAINTS)] = ()  # worst first
    more_complaints: Count = 0
    forgotten: Annotated[tuple[Forgotten, ...], Within(0, MAX_FORGOTTEN)] = ()  # latest first


def name_hash(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


def encode(description: Description) -> bytes:
    """Shortens the texts, and leaves out the last complaints, until it fits."""
    complaints = [
        _without_defaults(
            Complaint(_cut(code, _SHORT_BYTES), _cut(subject, LONG_BYTES), _cut(text, LONG_BYTES))
        )
        for code, subject, text in description.complaints[:MAX_COMPLAINTS]
    ]
    while True:
        fitted = description._replace(
            version=_cut(description.version, _SHORT_BYTES),
            complaints=tuple(complaints),
            more_complaints=len(description.complaints) - len(complaints),
            forgotten=description.forgotten[:MAX_FORGOTTEN],
        )
        if len(data := schema.pack(_without_defaults(fitted))) <= MAX_DESCRIPTION_BYTES:
            return data
        complaints.pop()


@functools.lru_cache(maxsize=2048)  # most nodes say the same, and what they said before
def decode(data: bytes) -> Description | None:
    """None for a node whose release says nothing, or nothing that is understood."""
    try:
        return schema.decode(Description, data)
    except schema.MalformedError:
        return None


def _cut(text: str, limit: int) -> str:
    data = text.encode(errors="replace")
    return (
        data.decode() if len(data) <= limit else data[: limit - 3].decode(errors="ignore") + "..."
    )


def _without_defaults(record: Complaint | Description) -> Any:
    fields = list(record)
    while len(fields) > len(record) - len(record._field_defaults) and not fields[-1]:
        fields.pop()
    return fields
