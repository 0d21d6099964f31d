"""Stands in for ClockBound's daemon.

Its clients read the system clock, so the bound is our bound to UTC plus that clock's distance from
ours. Nothing renews it after we die, so it grows as fast as anything may be moving that clock.
"""

import contextlib
import time
from collections.abc import Callable
from math import ceil
from pathlib import Path

import attrs
import trio

from gcsnode.client.page import Record
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.units import SECOND
from gcsnode.daemon.clock import clockbound_segment as segments
from gcsnode.daemon.clock.clockbound_segment import ClockErrorBound, InUseError, Segment
from gcsnode.daemon.clock.host_clock import FASTEST_SLEW, ClockPair, read_pair
from gcsnode.daemon.clock.system_clock.steering import Steering

_CLOCK_MONOTONIC_COARSE = 6
_INTERVAL_SECONDS, _RETRY_SECONDS = 0.1, 1.0
_WATCH_SECONDS = 2.5  # ClockBound's daemon writes every second
_VOID_AFTER = 60 * SECOND
# For a client that ignores the status: ten years are no short wait, and overflow nothing.
_NO_BOUND = 10 * 365 * 86_400 * SECOND

_NO_UTC = (
    "ClockBound's clients get no time, as no bound to UTC is known; "
    "give the cluster a reference that states its error"
)

ClockReader = Callable[[], tuple[Record, Reading]]


@attrs.define(eq=False)
class SystemClockBound:
    _read: ClockReader
    _steering: Steering | None
    _max_slew: float | None  # of other programs, if the operator knows it
    _read_pair: Callable[[], ClockPair] = read_pair
    _last: ClockPair | None = None

    def measure(self) -> tuple[ClockErrorBound, str | None]:
        """The record to write now, and the problem if there is one."""
        as_of = time.clock_gettime_ns(_CLOCK_MONOTONIC_COARSE)
        (record, reading), pair = self._read(), self._read_pair()
        utc, error = record.utc_bound, record.utc_error_at(pair.host_ns)
        slew = self._slew(pair, record)
        if not reading.vouches or utc is None or error is None:
            unknown = ClockErrorBound(as_of, as_of, _NO_BOUND, 0, segments.UNKNOWN)
            return unknown, _NO_UTC if reading.vouches else None
        # Clients measure the record's age with a clock that is slewed too, and is a tick behind.
        drift = min(0.999, (utc.late_growth + slew) / (1 - slew))
        lag = ceil(drift * 2 * time.clock_getres(_CLOCK_MONOTONIC_COARSE) * SECOND)
        offset = abs(pair.other_ns - record.time_at(pair.host_ns)) + pair.uncertainty_ns
        synced = record.state_at(pair.host_ns) == "synced"
        bound = ClockErrorBound(
            as_of_ns=as_of,
            void_after_ns=as_of + _VOID_AFTER,
            bound_ns=error + offset + lag,
            drift_ppb=ceil(drift * 1e9),
            status=segments.SYNCHRONIZED if synced else segments.FREE_RUNNING,
        )
        return bound, None

    def _slew(self, pair: ClockPair, record: Record) -> float:
        """How fast the system clock can part from ours: as it does now, and a new slew on top."""
        last, self._last = self._last, pair
        limit = self._steering and self._steering.fastest_slew(pair.host_ns)
        limit = limit or self._max_slew
        if limit is None or last is None or pair.host_ns <= last.host_ns:
            return FASTEST_SLEW
        elapsed = pair.host_ns - last.host_ns
        gained = abs(pair.other_ns - last.other_ns - elapsed * (1 + record.frequency))
        return min(FASTEST_SLEW, limit + gained / elapsed)


async def serve_clockbound(
    folder: Path, clock: SystemClockBound, trouble: Callable[[str | None], None]
) -> None:
    """Runs until cancelled. Calls `trouble` on each change, with None when all is well again."""
    reported = None

    def report(problem: str | None) -> None:
        nonlocal reported
        if problem != reported:
            trouble(reported := problem)

    while True:
        try:
            await _write_segments(folder, clock, report)
        except InUseError:
            report(
                f"another program writes ClockBound's segments in {folder}; "
                "stop its daemon or the other gcsnode, or choose another folder"
            )
        except OSError as error:
            report(
                f"ClockBound's segments in {folder} cannot be written ({error.strerror}); "
                "create the folder for this user, as the package's drop-in clockbound.conf does"
            )
        await trio.sleep(_RETRY_SECONDS)


async def _write_segments(
    folder: Path, clock: SystemClockBound, report: Callable[[str | None], None]
) -> None:
    """Returns if a file has been removed or replaced."""
    with contextlib.ExitStack() as stack:
        both = [
            stack.enter_context(contextlib.closing(Segment(folder, version)))
            for version in segments.NAMES
        ]
        if not all(segment.is_new for segment in both):
            await trio.sleep(_WATCH_SECONDS)
        while not any(segment.is_replaced() for segment in both):
            for segment in both:
                segment.require_unchanged()
            bound, problem = clock.measure()
            for segment in both:
                segment.write(bound)
            report(problem)
            await trio.sleep(_INTERVAL_SECONDS)
