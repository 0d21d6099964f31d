"""Whether a link or a reference may count in the triggers, and with which delta.

The triggers spread any offset that they see over the healthy links around it. So an offset that is
too large to slew stays out of them and waits for a reset. A smaller one, if it is new, is let in
under a delta that covers it, and that delta comes down as the clocks close in.
"""

import attrs

from gcsnode.core.link.delta import INFLATION, DeltaKeeper
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.units import HardwareTime


@attrs.define(eq=False)
class Admission:
    delta: DeltaKeeper = attrs.Factory(DeltaKeeper)
    apart: bool = False  # only a reset can bring the two clocks together

    def update(
        self,
        now: HardwareTime,
        *,
        offset: int,
        moved: int,
        eligible: bool,
        continued: bool,
        configured_delta: int | None,
        needed_delta: float,
        mu: float,
        policy: Policy,
        round_trip: int = 0,
    ) -> bool:
        """Returns whether it counts.

        `moved` is how far the estimate has moved since the last call, with no clock moving.
        `continued` says that it counted then, and that neither clock has stepped since.
        """
        delta = self.delta
        delta.update(now, configured_delta, needed_delta, offset, mu, policy.fine)
        self.apart = policy.is_apart(offset, delta.settled, round_trip)
        if self.apart or not eligible:
            return False
        if moved > delta.settled:
            delta.inflate(now, INFLATION * moved)
        if not continued and abs(offset) > delta.value:
            delta.inflate(now, INFLATION * abs(offset))
        return True
