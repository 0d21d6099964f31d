"""How a node stops. A root first stands down and names an heir, and then each says goodbye."""

import attrs

from gcsnode.core.units import MILLISECOND, HardwareTime

_HAND_OVER = 300 * MILLISECOND  # for the members to agree on the next root


@attrs.define(eq=False)
class Departure:
    goodbye_at: HardwareTime | None = None  # only while that is still to be said
    has_begun: bool = False
    heir: int = 0

    def begin(self, now: HardwareTime, hands_over: bool, heir: int) -> None:
        self.goodbye_at = HardwareTime(now + _HAND_OVER * hands_over)
        self.has_begun, self.heir = True, heir if hands_over else 0

    def is_handing_over(self, now: HardwareTime) -> bool:
        return self.goodbye_at is not None and now < self.goodbye_at

    def ends(self, now: HardwareTime) -> bool:
        """Whether to say goodbye now. That is true once."""
        if self.goodbye_at is None or now < self.goodbye_at:
            return False
        self.goodbye_at = None
        return True

    @property
    def has_ended(self) -> bool:
        return self.has_begun and self.goodbye_at is None
