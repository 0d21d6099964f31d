"""The record of the past: a line in the log, at intervals, on how good the time is and was."""

import math
from collections.abc import Callable

import attrs

from gcsnode.client.page import Record
from gcsnode.core.status import Status
from gcsnode.core.units import PPM, SECOND, HostTime
from gcsnode.daemon.status.control import Answer

_STATES = ("synced", "holdover", "starting")  # from the best
_BOUNDS: dict[str, Callable[[Record, int], int | None]] = {
    "error_ns": Record.error_at,
    "utc_error_ns": Record.utc_error_at,
    "cluster_error_ns": Record.cluster_error_at,
}
_BATCH = 32  # records. One at a time, the same code would always run on cold caches
_FROM_STATUS = ("state", "source", "reference", "root", "epoch", "timeline")


@attrs.define(eq=False)
class Tracking:
    """The worst that any reader was told since the last line. None is the worst of bounds."""

    began_at: HostTime
    _state: str = _STATES[0]
    _bounds: dict[str, int | None] = attrs.Factory(dict)
    _system_offset: int = 0
    _codes: set[str] = attrs.Factory(set)
    _epochs: set[int] = attrs.Factory(set)
    _records: list[tuple[Record, HostTime]] = attrs.Factory(list)

    def note_record(self, record: Record, last_read_at: HostTime) -> None:
        """A record's bounds only grow, so the moment of its replacement is its worst."""
        self._records.append((record, last_read_at))
        if len(self._records) >= _BATCH:
            self._take_records()

    def _take_records(self) -> None:
        records, self._records = self._records, []
        for record, last_read_at in records:
            state = record.state_at(last_read_at)
            self._state = max(self._state, state, key=_STATES.index)
            self._epochs.add(record.epoch)
            if state == "starting":  # readers get no time, and so no wrong one
                continue
            for key, bound_at in _BOUNDS.items():
                worst, bound = self._bounds.get(key, 0), bound_at(record, last_read_at)
                self._bounds[key] = None if worst is None or bound is None else max(worst, bound)

    def note_look(self, system_offset: int, codes: set[str]) -> None:
        self._system_offset = max(self._system_offset, system_offset, key=abs)
        self._codes |= codes

    def worst(self) -> Answer:
        self._take_records()
        return {
            "worst_state": self._state,
            **{f"worst_{key}": self._bounds.get(key) for key in _BOUNDS},
            "worst_system_offset_ns": self._system_offset,
            "steps": len(self._epochs) - 1,
            "problems": sorted(self._codes),
        }

    def line(self, reply: Answer, status: Status, record: Record, now: HostTime) -> Answer:
        """`reply` is that to `status`, from before `now`."""
        self.note_record(record, now)
        self.note_look(reply["system_offset_ns"], {each["code"] for each in reply["problems"]})
        references = [each.neighbour.offset for each in status.references if each.neighbour]
        links = [link for link in status.links if link.state == "up"]
        offsets = references or [link.neighbour.offset for link in links if link.neighbour]
        reading = status.reading
        return {
            "seconds": round((now - self.began_at) / SECOND, 1),
            **{key: reply[key] for key in (*_FROM_STATUS, *_BOUNDS, "system_offset_ns")},
            **self.worst(),
            "stratum": reading.stratum + 1 if reading.source == "reference" else None,
            "leap": reading.leap,
            "distance_ns": reading.distance,
            "frequency_ppm": round(reply["frequency_ppm"], 4),
            "error_growth_ppm": round(record.error_growth / PPM, 4),
            "references": len(references),
            "peers": len(links),
            **_mean_and_deviation(offsets),
        }


def _mean_and_deviation(offsets: list[int]) -> Answer:
    if not offsets:
        return {"offset_ns": None, "offset_deviation_ns": None}
    mean = sum(offsets) // len(offsets)
    variance = sum((offset - mean) ** 2 for offset in offsets) // len(offsets)
    return {"offset_ns": mean, "offset_deviation_ns": math.isqrt(variance)}
