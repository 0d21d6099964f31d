"""The clock discipline: applies the controller to the clock, and knows when to look again."""

import operator
from collections.abc import Sequence

import attrs

from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import GENTLE, Rates, gentle
from gcsnode.core.steering import controller
from gcsnode.core.steering.clock import LogicalClock
from gcsnode.core.steering.promise import GentlePromise
from gcsnode.core.units import LONG_AGO, MILLISECOND, HardwareTime, is_recent

_UNWATCHED = 500 * MILLISECOND  # the longest pause between the probes of a calm link
_delta_of = operator.attrgetter("delta")


@attrs.define(eq=False)
class Discipline:
    _clock: LogicalClock = attrs.field(metadata={"fixed": True})
    _promise: GentlePromise = attrs.field(metadata={"fixed": True})
    announced: Plan  # what the neighbours believe
    due_at: HardwareTime = LONG_AGO
    _mode: controller.Mode = "rest"
    _smallest_delta: int = 0
    _busy_at: HardwareTime = LONG_AGO

    def steer(
        self,
        now: HardwareTime,
        neighbours: Sequence[Neighbour],
        rates: Rates,
        *,
        fine: bool,
        slew: float,
        interval: int,
    ) -> None:
        steering = controller.choose_rate(
            neighbours, rates, fine=fine, slew=slew, interval=interval
        )
        if not (fine and steering.mode == "rest" and abs(steering.steer) <= GENTLE):
            self._promise.need_more(now)
            if self._promise.binds(now):
                steering = controller.choose_rate(
                    neighbours, gentle(rates), fine=fine, slew=slew, interval=interval
                )
        self._clock.steer(now, steering.steer, steering.lease)
        # A trigger's lease is renewed a little early, so that a late wake-up leaves no gap.
        early = 0 if steering.mode == "rest" else min(MILLISECOND, steering.lease // 5)
        self._mode, self.due_at = steering.mode, HardwareTime(now + steering.review - early)
        self._smallest_delta = min(map(_delta_of, neighbours)) if neighbours else 0
        strays = abs(steering.steer) > max(GENTLE, self._smallest_delta / _UNWATCHED)
        if strays or not fine or steering.mode != "rest":
            self._busy_at = now

    def is_quiet(self, now: HardwareTime) -> bool:
        """Whether the steering has lately been too slight for the neighbours to need watching."""
        return not is_recent(self._busy_at, now, 2 * _UNWATCHED)

    def is_disturbed_by(self, now: HardwareTime, neighbour: Neighbour, horizon: int) -> bool:
        """Whether news of this neighbour can bring on a trigger before `horizon`."""
        if self._mode != "rest":
            return False  # a trigger's lease holds whatever the neighbours do
        if not -neighbour.delta <= neighbour.offset <= 3 * neighbour.delta:
            return True
        rest = controller.time_at_rest(neighbour, self._clock.plan.steer)
        return rest < min(horizon, self.due_at) - now

    def misleads_neighbours(self, horizon: int) -> bool:
        """Whether the plan that they know strays too far from ours before `horizon`."""
        plan, announced = self._clock.plan, self.announced
        if plan.epoch != announced.epoch:
            return True
        limit = self._smallest_delta / 4
        if limit == 0 or plan is announced:
            return False
        if plan.until < horizon and abs(plan.at(plan.until) - announced.at(plan.until)) > limit:
            return True
        return abs(plan.at(horizon) - announced.at(horizon)) > limit
