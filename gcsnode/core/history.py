"""The one record of misbehaviour: how often something has happened in the last minute."""

from collections import deque

import attrs

from gcsnode.core.units import SECOND, HardwareTime, is_recent

MEMORY = 60 * SECOND
RESTLESS = 3  # a clock that jumps, or a link that moves or fails, this often is not relied on

_MOST_REMEMBERED = 8


@attrs.define(eq=False)
class RecentEvents:
    _times: deque[HardwareTime] = attrs.Factory(lambda: deque(maxlen=_MOST_REMEMBERED))

    def add(self, now: HardwareTime) -> None:
        """Signs that come within a second are one event."""
        if not self._times or not is_recent(self._times[-1], now, SECOND):
            self._times.append(now)

    def count(self, now: HardwareTime) -> int:
        return sum(is_recent(then, now, MEMORY) for then in self._times) if self._times else 0
