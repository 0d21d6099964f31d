"""When probes leave: timed ones at each tick, and untimed ones when news cannot wait.

Ticks come from our own jittered timer. A probe is never a reply: a reply leaves through a warm
network stack, which biases its stamps. But a tick does fall some milliseconds after that of the
neighbour who brings the origin's time, so that this time crosses the cluster in one sweep.

Calm links get fewer probes. A node that also has a busy one adds ticks for that link alone.
"""

import random

import attrs

from gcsnode.core.units import MILLISECOND, HardwareTime

_JITTER = 0.25  # keeps probes from falling into step with other traffic
_LEEWAY = 0.4  # by which a pause may differ from the interval, to follow a neighbour
# Long enough for the network stack to cool, and for a neighbour that wakes late.
_LEAST_LAG, _MOST_LAG = 5 * MILLISECOND, 15 * MILLISECOND
_UPDATE_COST = 2 * MILLISECOND  # at most 500 untimed rounds a second,
_UPDATE_CREDIT = 200 * MILLISECOND  # in bursts of 100
_AUDIT_EVERY = 32  # ticks


@attrs.define(eq=False)
class ProbeTimer:
    _interval: int = attrs.field(metadata={"fixed": True})
    _calm_interval: int = attrs.field(metadata={"fixed": True})
    _generator: random.Random = attrs.field(metadata={"fixed": True})
    next_tick: HardwareTime
    next_for_all: HardwareTime  # the next tick at which calm links are probed too
    _slow: bool = False
    _spent_until: int = 0
    _ticks: int = 0

    @property
    def interval(self) -> int:
        """Between ticks, at the present pace."""
        return self._calm_interval if self._slow else self._interval

    @property
    def can_slow_down(self) -> bool:
        return self._calm_interval != self._interval

    def is_due(self, now: HardwareTime) -> bool:
        return not 0 < self.next_tick - now <= 2 * self.interval

    def tick(self, now: HardwareTime, *, calm: bool, busy: bool, after: int | None) -> None:
        """`calm` and `busy` say whether it has such links.

        `after` is when we expect the next probe of the neighbour to follow.
        """
        self._slow, self._ticks = calm, (self._ticks + 1) % _AUDIT_EVERY
        if not (calm and busy and 0 < self.next_for_all - now <= 2 * self.interval):
            self.next_for_all = HardwareTime(now + self._pause(now, self.interval, after))
        self.next_tick = self.next_for_all
        if calm and busy and self.next_tick - now > (1 + 2 * _JITTER) * self._interval:
            self.next_tick = HardwareTime(now + self._pause(now, self._interval, None))

    def _pause(self, now: HardwareTime, interval: int, after: int | None) -> int:
        share = self._generator.random()
        if after is not None:
            pause = after - now + _LEAST_LAG + round(share * (_MOST_LAG - _LEAST_LAG))
            if abs(pause - interval) <= _LEEWAY * interval:
                return pause
        return round(interval * (1 + _JITTER * (2 * share - 1)))

    @property
    def is_audit(self) -> bool:
        """Whether to check this tick's probes as a peer would. It refuses corrupt ones for ever."""
        return self._ticks == 0

    def allows_update(self, now: HardwareTime) -> bool:
        """Whether untimed probes may leave now. If so, they are counted."""
        if not now <= self._spent_until <= now + 2 * _UPDATE_CREDIT:
            self._spent_until = now
        if self._spent_until - now >= _UPDATE_CREDIT:
            return False
        self._spent_until += _UPDATE_COST
        return True
