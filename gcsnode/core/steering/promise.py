"""The root's promise to steer gently, which lets the error bounds on its clock grow slowly.

A root that has needed little steering for a while promises as little for the next `PROMISE`, and
renews that at each tick. Once it needs more it stops renewing, and keeps its word to the end. For
those seconds it is to its neighbours what a reference is: a clock that they have to come to.
"""

import attrs

from gcsnode.core.protocol.policy import PROMISE
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

_PROVEN_AFTER = 4 * SECOND  # two snapshots, so that the root's own verdicts have asked for no more


@attrs.define(eq=False)
class GentlePromise:
    _needed_more_at: HardwareTime = LONG_AGO
    _promised_at: HardwareTime = LONG_AGO

    def need_more(self, now: HardwareTime) -> None:
        self._needed_more_at = now

    def renew(self, now: HardwareTime) -> bool:
        """Returns whether the promise is given."""
        if given := not is_recent(self._needed_more_at, now, _PROVEN_AFTER):
            self._promised_at = now
        return given

    def was_renewed(self, now: HardwareTime) -> bool:
        """Whether the event that is being handled has renewed it."""
        return self._promised_at == now

    def binds(self, now: HardwareTime) -> bool:
        return is_recent(self._promised_at, now, PROMISE)
