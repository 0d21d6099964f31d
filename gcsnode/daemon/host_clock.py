"""Reads the host's clocks, and relates them to CLOCK_MONOTONIC_RAW."""

import time
from collections.abc import Callable
from typing import NamedTuple

from gcsnode.core.units import MILLISECOND, PPM, SECOND, HostTime, clamp


def host_now() -> HostTime:
    return HostTime(time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW))


class ClockPair(NamedTuple):
    """Two clocks at one instant."""

    host_ns: HostTime
    other_ns: int
    uncertainty_ns: int


def read_pair(clock_id: int = time.CLOCK_REALTIME) -> ClockPair:
    """Reads a POSIX clock between two host readings, and keeps the tightest of three tries."""
    read, raw = time.clock_gettime_ns, time.CLOCK_MONOTONIC_RAW
    tries = [(read(raw), read(clock_id), read(raw)) for _ in range(3)]
    before, other, after = min(tries, key=lambda readings: readings[2] - readings[0])
    return ClockPair(HostTime((before + after) // 2), other, (after - before + 1) // 2)


class StampConverter:
    """Turns kernel stamps into host time.

    The kernel stamps in CLOCK_REALTIME, which other programs step and slew. A steady slew is
    followed. A stamp from before a step or a change of slew cannot be converted.
    """

    _NOISE_NS = 500
    _RATE_TOLERANCE = 10 * PPM
    _FASTEST_SLEW = 0.11
    _OLDEST_STAMP_NS = 3 * SECOND

    def __init__(self, read: Callable[[], ClockPair] = read_pair) -> None:
        self._read = read
        self._pair = read()
        self._rate = 0.0  # of the system clock against the host clock, minus one
        self._steady_since = self._pair.host_ns

    def refresh(self) -> HostTime:
        """Compares the clocks now. Call it after fetching stamps and before converting them."""
        previous, pair = self._pair, self._read()
        elapsed = max(1, pair.host_ns - previous.host_ns)
        surprise = pair.other_ns - previous.other_ns - elapsed - self._rate * elapsed
        noise = self._NOISE_NS + pair.uncertainty_ns + previous.uncertainty_ns
        if abs(surprise) <= noise + self._RATE_TOLERANCE * elapsed:
            self._rate += surprise / (elapsed + 200 * MILLISECOND)
        else:
            self._rate = clamp(self._rate + surprise / elapsed, self._FASTEST_SLEW)
            self._steady_since = pair.host_ns
        self._pair = pair
        return pair.host_ns

    def to_host(self, stamp_ns: int) -> HostTime | None:
        age = round((self._pair.other_ns - stamp_ns) / (1 + self._rate))
        host_ns = self._pair.host_ns - age
        if 0 <= age < self._OLDEST_STAMP_NS and host_ns >= self._steady_since:
            return HostTime(host_ns)
        return None
