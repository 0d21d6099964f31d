"""Reads the host's clocks, and relates them to CLOCK_MONOTONIC_RAW."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from gcsnode.core.units import MILLISECOND, PPM, SECOND, HostTime

# The side to which a converted stamp may err. An arrival that seems late, or a departure that
# seems early, looks like a queue on the way, and no bound suffers from that.
EARLIEST, LATEST = -1, 1
# The kernel lets a program change the tick by a tenth, and has smaller means on top.
FASTEST_SLEW = 0.11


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


class SteeringHistory:
    """What this process has lately done to the system clock's rate, which is then no surprise."""

    _KEPT = 64  # changes; those of more than ten seconds

    def __init__(self) -> None:
        self._bends: deque[tuple[int, float, float]] = deque(maxlen=self._KEPT)

    def __bool__(self) -> bool:
        return bool(self._bends)

    def note(self, host_ns: int, rate: float) -> None:
        """From `host_ns` on, the system clock runs faster than the host clock by `rate`."""
        if self._bends:
            host_ns = max(host_ns, self._bends[-1][0])
        self._bends.append((host_ns, self.gained(host_ns), rate))

    def gained(self, host_ns: int) -> float:
        """The nanoseconds that the system clock has gained by then, from an arbitrary start."""
        gained = 0.0
        for since, gained, rate in reversed(self._bends):
            if since <= host_ns:
                return gained + rate * (host_ns - since)
        return gained


OWN_STEERING = SteeringHistory()
"""A process has one system clock, so all its sockets share this."""


class StampConverter:
    """Turns kernel stamps into host time.

    The kernel stamps in CLOCK_REALTIME, which other programs step and slew. We see that clock only
    when we look, and predict each look from the last one and a steady rate. A surprise may have
    come at any moment between the two, so it is also how wrong a stamp from that span may convert.
    A small one moves the stamp to the safe side, and a large one drops it.

    A surprise also leaves the rate in doubt for as long again: a slew that began before one look
    and ended after it can pass for a slower, steady one.
    """

    _NOISE_NS = 500
    _RATE_TOLERANCE = 10 * PPM
    _OLDEST_STAMP_NS = 3 * SECOND

    def __init__(
        self, read: Callable[[], ClockPair] = read_pair, steering: SteeringHistory = OWN_STEERING
    ) -> None:
        self._read, self._steering = read, steering
        self._pair = read()
        self._rate = 0.0  # of the system clock against the host clock, beyond our own steering
        self._rate_doubt, self._rate_doubt_until = 0.0, 0
        self._doubt_ns = 0  # of stamps since the look before the last
        self._steady_since = self._pair.host_ns  # earlier stamps are dropped

    def refresh(self) -> HostTime:
        """Compares the clocks now. Call it after fetching stamps and before converting them."""
        previous, pair = self._pair, self._read()
        self._pair, elapsed = pair, max(1, pair.host_ns - previous.host_ns)
        surprise = pair.other_ns - previous.other_ns - elapsed - self._rate * elapsed
        if self._steering:
            surprise -= self._steered_since(previous.host_ns)
        noise = self._NOISE_NS + pair.uncertainty_ns + previous.uncertainty_ns
        excess, tolerated = max(0.0, abs(surprise) - noise), self._RATE_TOLERANCE * elapsed
        if self._doubt_ns:
            self._steady_since = previous.host_ns
        self._doubt_ns = round(excess + self._rate_doubt * elapsed)
        if self._doubt_ns > noise + tolerated:
            self._steady_since = pair.host_ns
        if pair.host_ns >= self._rate_doubt_until:
            self._rate_doubt = 0.0
        if not excess or abs(self._rate + surprise / elapsed) <= FASTEST_SLEW:  # or a step
            smoothing = 200 * MILLISECOND if excess <= tolerated else 0
            self._rate += surprise / (elapsed + smoothing)
            if excess:
                until = pair.host_ns + min(elapsed, self._OLDEST_STAMP_NS)
                self._rate_doubt = max(self._rate_doubt, excess / elapsed)
                self._rate_doubt_until = max(self._rate_doubt_until, until)
        return pair.host_ns

    def to_host(self, stamp_ns: int, side: int) -> HostTime | None:
        """`side` is EARLIEST or LATEST."""
        now, system_age = self._pair.host_ns, self._pair.other_ns - stamp_ns
        if not 0 <= system_age < self._OLDEST_STAMP_NS:
            return None
        host_ns = now - round(system_age / (1 + self._rate))
        if self._steering:
            for _ in range(3):  # each round leaves only the steering's rate times the last error
                unsteered_age = system_age - self._steered_since(host_ns)
                host_ns = now - round(unsteered_age / (1 + self._rate))
        if host_ns < self._steady_since:
            return None
        return HostTime(min(now, host_ns + side * self._doubt_ns))

    def _steered_since(self, host_ns: int) -> float:
        return self._steering.gained(self._pair.host_ns) - self._steering.gained(host_ns)
