"""How long a polite NTP client waits between its requests to one server."""

import math

import attrs

# A reference needs four samples. After them the gap doubles, so that it never gets much longer
# than the span over which the frequency has been measured.
_BURST_REQUESTS, _BURST_SECONDS = 4, 2.0
_LAST_STAGE = 16
_MISSES_BEFORE_LEAVING = 3
_MISSES_BEFORE_BACKING_OFF = 8
_LONGEST_BACK_OFF_SECONDS = 64.0
_SHORTEST_AFTER_KISS_SECONDS, _LONGEST_AFTER_KISS_SECONDS = 2.0, 1024.0
_REPLIES_TO_FORGET_A_KISS = 64
# Waiting long for a lost reply would hold up a fast poll. So only a server that is known to be slow
# gets more than the usual, and now and then one that never answers in time.
_USUAL_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 1.0, 5.0
_MISSES_BETWEEN_LONG_WAITS = 16


@attrs.define(eq=False)
class Schedule:
    """Tell it when each request was made, and its outcome. The next is for `due_at`."""

    poll_seconds: float
    asked_at: float = -math.inf
    misses: int = 0  # requests in a row that gave no sample
    reach: int = 0  # RFC 5905's register of the last eight requests
    _round_trip_seconds: float = 0.0  # of the last answer
    _stage: int = 0
    _demanded_seconds: float = 0.0  # by RATE kisses
    _replies_since_kiss: int = 0

    @property
    def is_answering(self) -> bool:
        return self.reach != 0 and self.misses < _MISSES_BEFORE_LEAVING

    @property
    def wait_seconds(self) -> float:
        """For the reply to the next request."""
        if self.misses % _MISSES_BETWEEN_LONG_WAITS == _MISSES_BEFORE_LEAVING:
            return _LONGEST_WAIT_SECONDS
        return min(max(_USUAL_WAIT_SECONDS, 2 * self._round_trip_seconds), _LONGEST_WAIT_SECONDS)

    def answered(self, round_trip_seconds: float = 0.0) -> None:
        self._round_trip_seconds = round_trip_seconds
        self._stage = min(self._stage + 1, _LAST_STAGE) if self.is_answering else 1
        self.reach = (self.reach << 1 | 1) & 0xFF
        self.misses = 0
        self._replies_since_kiss += 1
        # A server that was busy once should not be polled slowly for ever.
        if self._replies_since_kiss % _REPLIES_TO_FORGET_A_KISS == 0:
            self._demanded_seconds /= 2

    def missed(self) -> None:
        if not self.is_answering:
            self._stage = min(self._stage + 1, _LAST_STAGE)
        self.reach = self.reach << 1 & 0xFF
        self.misses += 1

    def told_to_slow_down(self) -> None:
        slower = max(2 * self.interval_seconds, self.poll_seconds, _SHORTEST_AFTER_KISS_SECONDS)
        self._demanded_seconds = min(slower, _LONGEST_AFTER_KISS_SECONDS)
        self._replies_since_kiss = 0
        self.missed()

    @property
    def interval_seconds(self) -> float:
        settled = self.poll_seconds
        if self.misses >= _MISSES_BEFORE_BACKING_OFF:
            settled = max(settled, min(4 * settled, _LONGEST_BACK_OFF_SECONDS))
        ramp = math.ldexp(_BURST_SECONDS, max(0, self._stage - _BURST_REQUESTS + 1))
        return max(min(ramp, settled), self._demanded_seconds)

    @property
    def due_at(self) -> float:
        return self.asked_at + self.interval_seconds
