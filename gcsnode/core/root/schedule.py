"""When the root begins a round, and what it remembers from one to the next."""

import attrs

from gcsnode.core.protocol.messages import Place
from gcsnode.core.protocol.policy import snapshot_period
from gcsnode.core.root.job import Judgement, Streaks
from gcsnode.core.units import LONG_AGO, MILLISECOND, SECOND, HardwareTime, is_recent

_SETTLING = 300 * MILLISECOND  # for a new root's tree
_HURRIED_SHARE = 0.3  # of the period, while something waits for the next snapshot
_STALLED = 3 * SECOND  # beyond the round's deadline, if its judgement never comes
_NO_STREAKS = Streaks()


@attrs.define(eq=False)
class Schedule:
    _interval: int = attrs.field(metadata={"fixed": True})
    streaks: Streaks = _NO_STREAKS
    _changed_at: HardwareTime = LONG_AGO  # when the last round began or ended
    _pause: int = 0
    _leading: bool = False
    has_led_others: bool = False  # since it last became root

    def begins_round(self, now: HardwareTime, place: Place, lead: bool, under_way: bool) -> bool:
        """`lead` says that we are the root, and that a snapshot is of any use."""
        led, self._leading = self._leading, lead
        if not (lead and led):
            self._changed_at, self._pause, self.streaks = now, _SETTLING, _NO_STREAKS
            self.has_led_others = False
            return False
        period = snapshot_period(place.size)
        wait = min(self._pause, period)
        if under_way:
            wait = _STALLED + period + 2 * place.height * self._interval
        if is_recent(self._changed_at, now, wait):
            return False
        self._changed_at = now
        return True

    def end_round(self, now: HardwareTime, judgement: Judgement) -> None:
        share = _HURRIED_SHARE if judgement.hurry else 1
        self._changed_at, self._pause = now, round(judgement.verdict.policy.period * share)
        self.streaks = judgement.streaks
        self.has_led_others |= judgement.verdict.policy.is_shared and not judgement.hurry
