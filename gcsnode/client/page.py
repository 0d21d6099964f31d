"""The clock page's format. docs/clock-page.md specifies it; gcsnode_clock.h is its twin in C.

The page has a header and two slots. The writer fills the slot that is not in use and then names it
by raising the header's sequence number, so wherever the writer stops, the named slot is whole. A
slot repeats its sequence number and ends in a CRC. That exposes a copy that raced with the writer
without needing memory fences, which Python lacks.

Each slot has an appendix and an extension, which a writer may leave out. Their CRCs carry on from
the slot's, so one that was left over from another record does not count.
"""

import struct
from math import ceil
from mmap import mmap
from typing import Any, NamedTuple
from zlib import crc32

from gcsnode.client.boot import Boot
from gcsnode.client.errors import NoTimeError, PageError

PAGE_NAME = "clock"
MAGIC = b"GCSCLOCK"
VERSION = 1

HEADER = struct.Struct("=8sIIQ")  # magic, version, zero, sequence
SEQUENCE_OFFSET = 16
SLOT_OFFSETS = (64, 256)
EXTENSION_OFFSETS = (448, 576)
LEAST_SIZE, PAGE_SIZE = 448, 704
_BODY = struct.Struct("=Q16sqIIQqqddqqdqdq")
_CHECKSUM = struct.Struct("=I")
SLOT_SIZE = _BODY.size + _CHECKSUM.size
_APPENDIX_OFFSET = 136
_APPENDIX = struct.Struct("=q36s")  # the margin to UTC or -1, and the notes
_END = _APPENDIX_OFFSET + _APPENDIX.size + _CHECKSUM.size
_EXTENSION = struct.Struct("=Qqdqdqdqd20s")  # the timeline, two bounds, and more notes

STATES = ("starting", "synced", "holdover")
SOURCES = ("internal", "reference")

FRACTION_BITS = 56
"""Rates are applied in fixed point, so that every language gets the same nanosecond."""
_ONE = 1 << FRACTION_BITS
_LIMIT = 1 << 62
_READ_ATTEMPTS = 100

Curve = tuple[int, int, int, int, int]
"""Two lines that meet at a host time: (that time, base and slope before, base and slope after).

A line's value is (base + slope * host time) >> FRACTION_BITS.
"""


class ErrorBound(NamedTuple):
    """A bound at the record's anchor, and how it grows."""

    error_ns: int
    growth: float
    tight_until_host_ns: int
    late_growth: float

    def curve(self, anchor_host_ns: int) -> Curve:
        # Everything rounds up, as this is a bound.
        early, late = ceil(self.growth * _ONE), ceil(self.late_growth * _ONE)
        start = (self.error_ns << FRACTION_BITS) + _ONE - 1
        return _bend(anchor_host_ns, start, early, self.tight_until_host_ns, late)

    def is_valid(self, anchor_host_ns: int) -> bool:
        return (
            0 <= self.error_ns <= _LIMIT
            and anchor_host_ns <= self.tight_until_host_ns <= _LIMIT
            and 0 <= self.growth <= self.late_growth <= 16
        )


_LEFT_OUT = ErrorBound(-1, 0.0, 0, 0.0)


class Record(NamedTuple):
    """The logical clock and its error bound as functions of host time (CLOCK_MONOTONIC_RAW)."""

    state: str
    source: str
    epoch: int
    anchor_host_ns: int
    anchor_time_ns: int
    frequency: float
    """The logical clock's rate over the host clock's, minus one."""
    steer: float
    """Added to `frequency` until `steer_until_host_ns`, so a dead daemon stops steering."""
    steer_until_host_ns: int
    error_ns: int
    """The bound at the anchor."""
    error_growth: float
    tight_until_host_ns: int
    late_error_growth: float
    """Replaces `error_growth` after `tight_until_host_ns`."""
    fresh_until_host_ns: int
    """After this, "synced" reads as "holdover"."""
    utc_margin_ns: int | None = None
    """Added to the error, it bounds the distance to UTC."""
    notes: bytes = b""
    """For the next run of the daemon."""
    timeline: int | None = None
    """Names the clocks that the bounds refer to. Without it, the record has no extension."""
    cluster: ErrorBound | None = None
    """On the cluster's clock, unless that is the one that `error_ns` refers to."""
    utc: ErrorBound | None = None
    """On UTC, in place of the error plus the margin."""
    more_notes: bytes = b""

    @property
    def origin_bound(self) -> ErrorBound:
        return ErrorBound(
            self.error_ns, self.error_growth, self.tight_until_host_ns, self.late_error_growth
        )

    @property
    def cluster_bound(self) -> ErrorBound | None:
        return None if self.timeline is None else self.cluster or self.origin_bound

    @property
    def utc_bound(self) -> ErrorBound | None:
        if self.utc is not None or self.utc_margin_ns is None:
            return self.utc
        return self.origin_bound._replace(error_ns=self.error_ns + self.utc_margin_ns)

    def time_at(self, host_ns: int) -> int:
        return evaluate(self.time_curve(), host_ns)

    def error_at(self, host_ns: int) -> int:
        return evaluate(self.error_curve(), host_ns)

    def cluster_error_at(self, host_ns: int) -> int | None:
        bound = self.cluster_bound
        return bound and evaluate(bound.curve(self.anchor_host_ns), host_ns)

    def utc_error_at(self, host_ns: int) -> int | None:
        bound = self.utc_bound
        return bound and evaluate(bound.curve(self.anchor_host_ns), host_ns)

    def state_at(self, host_ns: int) -> str:
        if self.state == "synced" and host_ns > self.fresh_until_host_ns:
            return "holdover"
        return self.state

    def time_curve(self) -> Curve:
        free = _ONE + int(self.frequency * _ONE)
        steered = free + int(self.steer * _ONE)
        start = self.anchor_time_ns << FRACTION_BITS
        return _bend(self.anchor_host_ns, start, steered, self.steer_until_host_ns, free)

    def error_curve(self) -> Curve:
        return self.origin_bound.curve(self.anchor_host_ns)

    def is_valid(self) -> bool:
        """Whether every field is in the range that readers' arithmetic is safe for. NaN is not."""
        return (
            self.state in STATES
            and self.source in SOURCES
            and 0 <= self.epoch <= 1 << 32
            and -_LIMIT <= self.anchor_host_ns <= self.steer_until_host_ns <= _LIMIT
            and abs(self.fresh_until_host_ns) <= _LIMIT
            and abs(self.anchor_time_ns) <= _LIMIT
            and abs(self.frequency) <= 0.25
            and abs(self.steer) <= 0.25
            and self.origin_bound.is_valid(self.anchor_host_ns)
            and (self.cluster is None or self.cluster.is_valid(self.anchor_host_ns))
            and (self.utc is None or self.utc.is_valid(self.anchor_host_ns))
            and (self.timeline is None or 0 < self.timeline < 1 << 64)
            and 0 <= (self.utc_margin_ns or 0) <= _LIMIT
        )


def _bend(anchor: int, start: int, slope: int, corner: int, later_slope: int) -> Curve:
    base = start - slope * anchor
    return corner, base, slope, base + (slope - later_slope) * corner, later_slope


def line_at(curve: Curve, host_ns: int) -> tuple[int, int]:
    return curve[3:] if host_ns > curve[0] else curve[1:3]


def evaluate(curve: Curve, host_ns: int) -> int:
    base, slope = line_at(curve, host_ns)
    return (base + slope * host_ns) >> FRACTION_BITS


def encode_header(sequence: int) -> bytes:
    """Sequence 0 says that nothing has been published."""
    return HEADER.pack(MAGIC, VERSION, 0, sequence)


def encode_slot(sequence: int, boot: Boot, record: Record) -> bytes:
    state, source = STATES.index(record.state), SOURCES.index(record.source)
    body = _BODY.pack(
        sequence,
        boot.boot_id,
        boot.offset_ns,
        state,
        source,
        record.epoch,
        record.anchor_host_ns,
        record.anchor_time_ns,
        record.frequency,
        record.steer,
        record.steer_until_host_ns,
        record.error_ns,
        record.error_growth,
        record.tight_until_host_ns,
        record.late_error_growth,
        record.fresh_until_host_ns,
    )
    margin, checksum = -1 if record.utc_margin_ns is None else record.utc_margin_ns, crc32(body)
    appendix = _APPENDIX.pack(margin, record.notes)
    slot = (body + _CHECKSUM.pack(checksum)).ljust(_APPENDIX_OFFSET, b"\0")
    return slot + appendix + _CHECKSUM.pack(crc32(appendix, checksum))


def encode_extension(slot: bytes, record: Record) -> bytes:
    """`slot` is the same record's. A timeline of 0 says that there is no extension."""
    cluster, utc = record.cluster or _LEFT_OUT, record.utc or _LEFT_OUT
    extension = _EXTENSION.pack(record.timeline or 0, *cluster, *utc, record.more_notes)
    (checksum,) = _CHECKSUM.unpack_from(slot, _BODY.size)
    return extension + _CHECKSUM.pack(crc32(extension, checksum))


def check_size(size: int, path: str) -> None:
    if size < LEAST_SIZE:
        raise PageError(
            f"{path} is truncated or not a clock page ({size} of {LEAST_SIZE} bytes); "
            "check the run folder, or restart the daemon to repair it"
        )


class OtherBootError(NoTimeError):
    def __init__(self, path: str, boot_id: bytes) -> None:
        super().__init__(path, boot_id)
        self.path, self.boot_id = path, boot_id

    def __str__(self) -> str:
        return (
            f"{self.path} is from another boot or another host; start the daemon, "
            "and give a container the whole run folder"
        )


def read_page(page: bytes | mmap, boot: Boot, path: str) -> tuple[int, Record]:
    """The current sequence number and record, with host times as `boot` counts them."""
    check_size(len(page), path)
    for _ in range(_READ_ATTEMPTS):
        magic, version, _zero, sequence = header = HEADER.unpack_from(page)
        if magic != MAGIC:
            raise PageError(f"{path} is not a gcsnode clock page; check the run folder")
        if version != VERSION:
            raise PageError(
                f"{path} has format version {version} and this client reads version {VERSION}; "
                "install the same gcsnode release as the daemon"
            )
        if sequence == 0:
            raise NoTimeError(f"{path} holds no time yet; wait for the daemon with `gcsnode wait`")
        start, further = SLOT_OFFSETS[sequence & 1], EXTENSION_OFFSETS[sequence & 1]
        slot = page[start : start + _END]
        body = slot[: _BODY.size]
        checksum = crc32(body)
        if slot[_BODY.size : SLOT_SIZE] != _CHECKSUM.pack(checksum):
            continue
        if _BODY.unpack(body)[0] != sequence:
            continue
        appendix = _checked(slot[_APPENDIX_OFFSET:], _APPENDIX, checksum)
        extension = _checked(page[further:PAGE_SIZE], _EXTENSION, checksum)
        # One that does not fit was left out, unless the copy raced with the writer.
        if (appendix and extension) or HEADER.unpack_from(page) == header:
            return sequence, _decode(body, appendix, extension, boot, path)
    # The other slot is no fallback: the daemon may have withdrawn what it says.
    raise _damaged(path)


def _checked(data: bytes, layout: struct.Struct, checksum: int) -> tuple[Any, ...]:
    """The fields at the start of `data`, or none if the CRC after them differs."""
    fields, rest = data[: layout.size], data[layout.size :]
    return layout.unpack(fields) if rest.startswith(_CHECKSUM.pack(crc32(fields, checksum))) else ()


def _decode(
    body: bytes, appendix: tuple[Any, ...], extension: tuple[Any, ...], boot: Boot, path: str
) -> Record:
    _sequence, boot_id, offset_ns, state, source, *numbers = _BODY.unpack(body)
    if boot_id != boot.boot_id:
        raise OtherBootError(path, boot_id)
    if state >= len(STATES) or source >= len(SOURCES):
        raise _damaged(path)
    record = Record(STATES[state], SOURCES[source], *numbers)
    if appendix:
        margin, notes = appendix
        record = record._replace(
            utc_margin_ns=margin if 0 <= margin <= _LIMIT else None,
            notes=notes if any(notes) else b"",
        )
    if extension and extension[0]:
        cluster, utc, notes = ErrorBound(*extension[1:5]), ErrorBound(*extension[5:9]), extension[9]
        record = record._replace(
            timeline=extension[0],
            cluster=cluster if cluster.error_ns >= 0 else None,
            utc=utc if utc.error_ns >= 0 else None,
            more_notes=notes if any(notes) else b"",
        )
    if not record.is_valid():
        raise _damaged(path)
    shift = boot.offset_ns - offset_ns
    if shift == 0:
        return record
    return record._replace(
        anchor_host_ns=record.anchor_host_ns + shift,
        steer_until_host_ns=record.steer_until_host_ns + shift,
        tight_until_host_ns=record.tight_until_host_ns + shift,
        fresh_until_host_ns=record.fresh_until_host_ns + shift,
        cluster=_shifted(record.cluster, shift),
        utc=_shifted(record.utc, shift),
    )


def _shifted(bound: ErrorBound | None, shift: int) -> ErrorBound | None:
    return bound and bound._replace(tight_until_host_ns=bound.tight_until_host_ns + shift)


def _damaged(path: str) -> PageError:
    return PageError(f"{path} is damaged; restart the daemon to repair it")
