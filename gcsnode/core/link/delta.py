"""The paper's delta for one link: how much its error can change."""

from bisect import bisect_left

import attrs

from gcsnode.core.units import LONG_AGO, MILLISECOND, SECOND, HardwareTime, is_recent

REACTION_DELAY = 6 * MILLISECOND  # Python is later than this about once in a hundred wake-ups
INFLATION = 2  # puts an offset well inside the range in which no trigger holds

_WANDERING_SHARE = 1e-3  # of a path's delay, by which its asymmetry is expected to wander

_RUNGS = (100, 125, 160, 200, 250, 320, 400, 500, 630, 800)
_LADDER: list[int] = [rung * 10**power // 10 for power in range(17) for rung in _RUNGS]
_MARGIN = 1.5  # below 2, or the root's easing by half a delta would raise delta
_DESCENT = 2.6  # four rungs
_SHORTEST_STAY = SECOND
_PATIENT_STAY = 5 * SECOND  # long enough for the root to ask the right side to slew


def automatic_delta(mu: float, delay: float, noise: float) -> float:
    """Covers the error's noise and wander, and what a clock gains before its neighbour reacts."""
    return max(mu * (REACTION_DELAY + delay), _WANDERING_SHARE * delay, noise)


def _rung_above(value: float) -> int:
    return _LADDER[min(bisect_left(_LADDER, value), len(_LADDER) - 1)]


@attrs.define(eq=False)
class DeltaKeeper:
    """Keeps delta at its settled value, but for passing inflation.

    A link that appears with a large offset would raise the level of the triggers at both ends,
    and spread that offset over their healthy links. So it enters with a delta that covers the
    offset, and delta comes down no faster than clocks can slew.
    """

    settled: int = 1
    value: int = 1
    _changed_at: HardwareTime = LONG_AGO
    _offset_then: int = 0  # its size when delta last came down

    def inflate(self, now: HardwareTime, size: float) -> None:
        if size > self.value:
            self.value, self._changed_at = _rung_above(size), now

    def update(
        self,
        now: HardwareTime,
        configured: int | None,
        needed: float,
        offset: int,
        mu: float,
        fine: bool,
    ) -> None:
        if configured is not None:
            self.settled = configured
        elif not self.settled / _MARGIN < needed * _MARGIN <= self.settled:
            self.settled = _rung_above(needed * _MARGIN)
        if self.value <= self.settled:
            self.value = self.settled
            return
        lower = max(self.settled, _rung_above(self.value / _DESCENT))
        stay: float = _SHORTEST_STAY
        if INFLATION * abs(offset) <= lower:
            # An offset that has only just become small may be on its way through zero.
            lately = max(abs(offset), self._offset_then)
            lower = min(lower, max(self.settled, _rung_above(4 * lately)))
        elif fine:  # the root slews at 0.18 mu, and delta comes down by under two thirds
            stay = _PATIENT_STAY + 4 * self.value / mu
        else:  # only the triggers close the gap, at mu, and only the part that is beyond delta
            stay += max(0, min(self._offset_then - self.value, 2 * self.value)) / mu
        if not is_recent(self._changed_at, now, stay):
            self.value, self._changed_at, self._offset_then = lower, now, abs(offset)
