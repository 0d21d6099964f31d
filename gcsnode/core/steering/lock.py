"""Whether this node runs at the cluster's frequency, closely enough for the narrow rates.

    free ──► locked ──► unlocking ──► free
               ▲────────────┘

Error bounds that were made while it was locked rely on the narrow rates for `PROMISE`. So a node
that unlocks says so at once, and keeps those rates until the last such bound has widened.
"""

from typing import Literal

import attrs

from gcsnode.core.protocol.policy import PROMISE, Policy, Rates
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

LockState = Literal["free", "locked", "unlocking"]


@attrs.define(eq=False)
class FrequencyLock:
    state: LockState = "free"
    _locked_at: HardwareTime = LONG_AGO
    _loose_at: HardwareTime = LONG_AGO

    @property
    def locked(self) -> bool:
        return self.state == "locked"

    @property
    def promised(self) -> bool:
        """Whether others may still rely on the narrow rates."""
        return self.state != "free"

    def shuns_followers(self, now: HardwareTime) -> bool:
        """Neighbours that lock on the same verdict do so a little apart, and are no followers."""
        return self.locked and not is_recent(self._loose_at, now, SECOND)

    def rates(self, policy: Policy) -> Rates:
        return policy.rates(locked=self.state != "free")

    def update(self, now: HardwareTime, policy: Policy, fit: bool, slew: float) -> None:
        """`fit` says that the policy is fresh, and that this clock is sound and has joined."""
        locks = policy.locked and fit
        if locks and self.state == "free":  # the narrow rates must not cut a fading slew short
            locks = abs(slew) <= -policy.rates(locked=True).slow
        if locks:
            self.state, self._locked_at = "locked", now
        else:
            self._loose_at = now
            self.state = "unlocking" if is_recent(self._locked_at, now, PROMISE) else "free"
