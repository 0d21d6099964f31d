"""How long a polite NTP client waits between requests."""

import attrs

_BURST_REPLIES, _BURST_REQUESTS, _BURST_SECONDS = 4, 8, 2.0
_MISSES_BEFORE_BACKING_OFF = 8
_LONGEST_BACK_OFF_SECONDS = 64.0
_SHORTEST_AFTER_KISS_SECONDS, _LONGEST_AFTER_KISS_SECONDS = 2.0, 1024.0
_REPLIES_TO_FORGET_A_KISS = 64


@attrs.define(eq=False)
class Schedule:
    """Tell it the outcome of each request, then wait for `interval_seconds`."""

    poll_seconds: float
    misses: int = 0  # requests in a row that gave no sample
    _requests: int = 0
    _replies: int = 0
    _demanded_seconds: float = 0.0  # by RATE kisses
    _replies_since_kiss: int = 0

    def answered(self) -> None:
        self._requests += 1
        self._replies += 1
        self.misses = 0
        self._replies_since_kiss += 1
        # A server that was busy once should not be polled slowly for ever.
        if self._replies_since_kiss % _REPLIES_TO_FORGET_A_KISS == 0:
            self._demanded_seconds /= 2

    def missed(self) -> None:
        self._requests += 1
        self.misses += 1

    def told_to_slow_down(self) -> None:
        self._requests += _BURST_REQUESTS
        self._replies_since_kiss = 0
        doubled = 2 * max(self.poll_seconds, self._demanded_seconds)
        self._demanded_seconds = min(
            max(doubled, _SHORTEST_AFTER_KISS_SECONDS), _LONGEST_AFTER_KISS_SECONDS
        )

    @property
    def interval_seconds(self) -> float:
        # A reference needs four samples. A server that never answers gets no more requests for it.
        allowed = _BURST_REQUESTS if self._replies else _BURST_REPLIES
        if self._replies < _BURST_REPLIES and self._requests < allowed:
            return min(self.poll_seconds, _BURST_SECONDS)
        factor = 4 if self.misses >= _MISSES_BEFORE_BACKING_OFF else 1
        backed_off = min(factor * self.poll_seconds, _LONGEST_BACK_OFF_SECONDS)
        return max(self.poll_seconds, backed_off, self._demanded_seconds)
