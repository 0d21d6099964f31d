"""Turns a card's stamps into host time, while another program may steer or step the card.

A stamp is placed on the straight line between the comparisons before and after it, and never
beyond the last. If the card kept its rate, the later comparison is where the earlier ones
predicted. If it was steered or stepped once in between, the straight line is wrong by no more than
that prediction was, so the miss is added to the stamp's uncertainty. A change of rate that
undoes one of the span before shows no miss, so that span's miss counts too.
"""

import math
from collections import deque
from typing import NamedTuple

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND, HostTime
from gcsnode.daemon.clock.host_clock import ClockPair

# After a larger miss, a time on the card's clock could belong to either side of the step.
_LARGEST_MISS = 10 * MICROSECOND
_WORST_COMPARISON = 100 * MICROSECOND  # the kernel's stamps are better than this
_LONGEST_SPAN = 3 * SECOND
_RATE_BASELINE = 50 * MILLISECOND  # over less, the comparisons' noise would drown the rate
_MOST_SPANS = 512


class CardStamp(NamedTuple):
    """When a card saw a datagram, by the host's clock."""

    host_ns: HostTime
    uncertainty_ns: int


class _Span(NamedTuple):
    start: ClockPair
    end: ClockPair
    uncertainty_ns: int


class CardConverter:
    def __init__(self, first: ClockPair) -> None:
        self._last, self._last_miss = first, 0.0
        self._rate_from = self._next_rate_from = first
        self._spans: deque[_Span] = deque(maxlen=_MOST_SPANS)
        self.steady_since = first.host_ns

    @property
    def comparison_uncertainty_ns(self) -> int:
        return self._last.uncertainty_ns

    def add(self, pair: ClockPair) -> None:
        """Takes a comparison. Make one after fetching stamps and before converting them."""
        if pair.uncertainty_ns > _WORST_COMPARISON:
            return
        last, self._last = self._last, pair
        miss = _miss(self._rate_from, last, pair)
        elapsed = pair.host_ns - last.host_ns
        if miss <= _LARGEST_MISS and 0 < elapsed < _LONGEST_SPAN and pair.other_ns > last.other_ns:
            bend, self._last_miss = math.ceil(max(miss, self._last_miss)), miss
            uncertainty = max(last.uncertainty_ns, pair.uncertainty_ns) + bend
            self._spans.append(_Span(last, pair, uncertainty))
        else:
            self._last_miss = 0.0
            self._spans.clear()
            self.steady_since = pair.host_ns
        if not 0 <= pair.host_ns - self._next_rate_from.host_ns < _RATE_BASELINE:
            self._rate_from, self._next_rate_from = self._next_rate_from, pair

    def to_host(self, card_ns: int) -> CardStamp | None:
        found = None
        for span in reversed(self._spans):
            start, end, uncertainty = span
            if end.other_ns < card_ns - _LARGEST_MISS - _WORST_COMPARISON:
                break
            # Near its edge, a stamp may belong to the neighbouring span. The less certain counts.
            inside = start.other_ns - uncertainty <= card_ns <= end.other_ns + uncertainty
            if inside and (found is None or uncertainty > found.uncertainty_ns):
                found = span
        if found is None:
            return None
        start, end, uncertainty = found
        share = (card_ns - start.other_ns) / (end.other_ns - start.other_ns)
        host_ns = start.host_ns + round(share * (end.host_ns - start.host_ns))
        return CardStamp(HostTime(host_ns), uncertainty)


def _miss(earlier: ClockPair, last: ClockPair, pair: ClockPair) -> float:
    """How far `pair` lies from the line through the other two, in host time."""
    baseline = last.other_ns - earlier.other_ns
    if baseline <= 0:
        return math.inf
    predicted = (pair.other_ns - last.other_ns) * (last.host_ns - earlier.host_ns) / baseline
    return abs(pair.host_ns - last.host_ns - predicted)
