"""Holds the best bound that this node has on one clock, and takes better ones from neighbours.

Every bound that crosses links goes through here: on the reference, on the root's clock and on UTC.
"""

from collections.abc import Callable, Sequence

import attrs

from gcsnode.core.bounds.crossing import carry_over
from gcsnode.core.bounds.interval import LocalClock, interval_at, width_at
from gcsnode.core.link.link import Link
from gcsnode.core.protocol.messages import Bound, Probe
from gcsnode.core.units import MILLISECOND, PPM, SECOND, HardwareTime

# The best neighbour and one challenger are asked at each tick, so two links leave nothing to save.
_ASKED_EACH_TICK = 2
# Bounds are compared this far ahead, so that one is replaced everywhere before its promise ends.
FORESIGHT = SECOND
# A released node drops the lineage. One that has it is kept unless it is this much older.
_LINEAGE_WORTH = 1500 * MILLISECOND
_YOUTH_WORTH = 5 * PPM


def same_clock(first: Bound | None, second: Bound | None) -> bool:
    """Whether both are there, and say the same of whose time they hold."""
    return (
        first is not None
        and second is not None
        and first.origin == second.origin
        and first.epoch == second.epoch
        and first.lineage == second.lineage
        and first.heir == second.heir
    )


@attrs.define(eq=False)
class Relay:
    bound: Bound | None = None
    upstream: int = 0  # the neighbour whose bound we last took, or 0 where the time enters
    _at_last_tick: Bound | None = None  # where it enters
    _turn: int = 0

    def learn(
        self,
        clock: LocalClock,
        links: Sequence[Link],
        pick: Callable[[Probe], Bound | None],
        wanted: Callable[[Bound], bool],
        routine: bool,
    ) -> None:
        """Takes the best of the `wanted` bounds that `pick` finds in the neighbours' probes."""
        now, holds = clock.now, self.bound is not None and wanted(self.bound)
        if routine and holds and len(links) > _ASKED_EACH_TICK:
            links = self._shortlist(links)
        for link in links:
            theirs = link.probe and pick(link.probe)
            if not theirs or not wanted(theirs) or self._is_downstream(now, link, theirs):
                continue
            bound = carry_over(clock, link, theirs)
            if bound is None or (holds and bound.measured_at < link.jumped_at <= now):
                continue  # the clock that has carried it may be the one that jumped
            if not holds or self._prefers(now, bound):
                self.bound, self.upstream, holds = bound, link.instance, True

    def offer(self, now: HardwareTime, bound: Bound) -> None:
        """A bound that this node has measured itself."""
        if self.bound is None or self.bound.origin != bound.origin or self._prefers(now, bound):
            self.bound, self.upstream = bound, 0

    def for_timed_probes(self, now: HardwareTime, restrained: bool = False) -> Bound | None:
        """Links' samples are a tick old, so where the origin's time enters, that of a tick ago.

        It costs the age of one tick in all, where a newer bound would cost that at every hop.
        """
        bound, before = self.bound, self._at_last_tick
        enters = restrained or (bound is not None and bound.external and not self.upstream)
        self._at_last_tick = bound if enters else None
        if bound is None or before is None or not enters or not same_clock(bound, before):
            return bound
        still_holds = (
            before.anchor <= now < min(before.tight_until, bound.tight_until)
            and before.growth == bound.growth
            and interval_at(before, now).overlaps(interval_at(bound, now))
        )
        if not still_holds:
            return bound
        # The root's new promise follows on its last without a gap.
        return before._replace(tight_until=bound.tight_until) if restrained else before

    def loosen(self, now: HardwareTime) -> None:
        """Our frequency is no longer known to be locked."""
        if self.bound is not None and self.bound.tight_until > now:
            self.bound = self.bound._replace(tight_until=max(now, self.bound.anchor))

    def widen(self, doubt: int) -> None:
        self._at_last_tick = None
        if self.bound is not None:
            earliest, latest = self.bound.earliest - doubt, self.bound.latest + doubt
            self.bound = self.bound._replace(earliest=earliest, latest=latest)

    def forget(self) -> None:
        self.bound, self._at_last_tick, self.upstream = None, None, 0

    def _shortlist(self, links: Sequence[Link]) -> list[Link]:
        """The best neighbour rarely changes, so the others take turns to challenge it."""
        self._turn = (self._turn + 1) % len(links)
        best, challenger = self.upstream, links[self._turn]
        return [link for link in links if link.instance == best or link is challenger]

    def _is_downstream(self, now: HardwareTime, link: Link, theirs: Bound) -> bool:
        """A cheap test for a neighbour whose bound is both older and wider than ours."""
        ours = self.bound
        if link.instance == self.upstream or ours is None or link.estimate is None:
            return False
        return (
            theirs.latest - theirs.earliest >= ours.latest - ours.earliest
            and theirs.measured_at + link.estimate.line.at(now) <= ours.measured_at <= now
            and same_clock(ours, theirs)
        )

    def _prefers(self, now: HardwareTime, new: Bound) -> bool:
        """Of two bounds that agree the narrower is better, and of two that do not the younger."""
        old, credit = self.bound, 0
        if old is None or old.measured_at > now:
            return True
        if (
            old.origin == new.origin
            and old.epoch == new.epoch
            and interval_at(old, now).overlaps(interval_at(new, now))
        ):
            if old.lineage == new.lineage:
                # A root's bounds can tie, and their age is how others know that it lives.
                youth = 0 if new.external else _YOUTH_WORTH * (new.measured_at - old.measured_at)
                return width_at(new, now + FORESIGHT) - youth < width_at(old, now + FORESIGHT)
            credit = _LINEAGE_WORTH * (bool(new.lineage) - bool(old.lineage))
        return new.measured_at + credit > old.measured_at
