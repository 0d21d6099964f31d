"""Finds the host time at which the system clock showed a recent reading."""

import enum
import itertools
from collections import deque

from gcsnode.core.units import MILLISECOND, SECOND, HostTime
from gcsnode.daemon.clock.host_clock import OWN_STEERING, ClockPair, SteeringHistory

_OLDEST_READING_NS = 2 * SECOND
_REMEMBERED_NS = 3 * SECOND
_LARGEST_ERROR_NS = MILLISECOND


class Refusal(enum.Enum):
    FUTURE = "it is dated in the future"
    STALE = "it is more than 2 s old"
    TOO_SOON = "the system clock has not been watched for long enough"
    UNSTEADY = "the system clock has just been stepped, or its rate changed"


class SystemHistory:
    """A line through the last seconds of the system clock against the host clock.

    A steady slew lies on the line. A step or a change of slew bends it, and the bend bounds the
    error of a conversion. Our own steering is known, and is taken off first.
    """

    def __init__(self, steering: SteeringHistory = OWN_STEERING) -> None:
        self._steering = steering
        self._pairs: deque[ClockPair] = deque()

    def add(self, pair: ClockPair) -> None:
        self._pairs.append(pair._replace(other_ns=self._unsteered(pair.other_ns, pair.host_ns)))
        while pair.host_ns - self._pairs[0].host_ns > _REMEMBERED_NS:
            self._pairs.popleft()

    def _unsteered(self, system_ns: int, host_ns: int) -> int:
        return system_ns - round(self._steering.gained(host_ns))

    def locate(self, shown_ns: int) -> ClockPair | Refusal:
        """Add a pair first, taken after the reading came in."""
        first, last = self._pairs[0], self._pairs[-1]
        system_ns = self._unsteered(shown_ns, last.host_ns)
        for _ in range(2):  # when it was shown is known well enough after one round
            system_ns = self._unsteered(shown_ns, last.host_ns - (last.other_ns - system_ns))
        if system_ns > last.other_ns:
            return Refusal.FUTURE
        if last.other_ns - system_ns > _OLDEST_READING_NS:
            return Refusal.STALE
        span_ns, system_span_ns = last.host_ns - first.host_ns, last.other_ns - first.other_ns
        gaps = (after.host_ns - before.host_ns for before, after in itertools.pairwise(self._pairs))
        # A step inside a gap that is most of the span would pass for a slew.
        if span_ns <= 2 * max(gaps, default=0):
            return Refusal.TOO_SOON
        if system_span_ns <= 0:
            return Refusal.UNSTEADY

        def on_line(reading_ns: int) -> int:
            return first.host_ns + (reading_ns - first.other_ns) * span_ns // system_span_ns

        misses = [on_line(pair.other_ns) - pair.host_ns for pair in self._pairs]
        # With no gap above half the span, at least half of a step shows as a bend.
        bend_ns = max(misses) - min(misses)
        error_ns = 2 * bend_ns + max(pair.uncertainty_ns for pair in self._pairs)
        if error_ns > _LARGEST_ERROR_NS:
            return Refusal.UNSTEADY
        if system_ns < first.other_ns:
            return Refusal.TOO_SOON
        return ClockPair(HostTime(on_line(system_ns)), shown_ns, error_ns)
