"""What a daemon leaves on the clock page for its next run, beyond what readers need."""

import struct

from gcsnode.client.page import Record
from gcsnode.core.bounds.reading import Condition, History, Lineages, Origin, Reading
from gcsnode.core.protocol.leap import Smear

# By their numbers on the page, so a new one goes at the end.
_CONDITIONS: tuple[Condition, ...] = (
    "starting",
    "unverified",
    "disputed",
    "coasting",
    "isolated",
    "synced",
)
_NOTES = struct.Struct("=QqqbbBB??6x")
_MORE_NOTES = struct.Struct("=QQ4x")


def write_notes(reading: Reading) -> bytes:
    history, smear = reading.history, reading.history.smear
    try:
        return _NOTES.pack(
            reading.origin.identity,
            history.tenure,
            smear.start if smear else 0,
            smear.leap if smear else 0,
            reading.leap,
            reading.stratum,
            _CONDITIONS.index(reading.condition),
            history.on_reference,
            history.expects_reference,
        )
    except struct.error:  # corrupt state, which the core notices by itself
        return b""


def write_more_notes(reading: Reading) -> bytes:
    try:
        return _MORE_NOTES.pack(*reading.lineages)
    except struct.error:
        return b""


def with_notes(reading: Reading, record: Record) -> Reading:
    """`reading` is what the rest of `record` says."""
    if record.more_notes:
        reading = reading._replace(lineages=Lineages(*_MORE_NOTES.unpack(record.more_notes)))
    if record.notes:
        origin, tenure, smear_start, smear_leap, leap, stratum, condition, on_reference, expects = (
            _NOTES.unpack(record.notes)
        )
        if condition < len(_CONDITIONS):
            smear = Smear(smear_leap, smear_start) if smear_leap else None
            return reading._replace(
                condition=_CONDITIONS[condition],
                origin=Origin(origin),
                leap=leap,
                stratum=stratum,
                history=History(tenure, on_reference, expects, smear),
            )
    # An older daemon may have left none.
    return reading._replace(
        condition="synced" if record.state == "synced" else "coasting",
        history=History(on_reference=record.source == "reference"),
    )
