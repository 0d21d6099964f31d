"""What goes into a probe, and how one that arrives is made whole again."""

import attrs

from gcsnode.core.link.abridging import BLANK_PLACE
from gcsnode.core.link.link import Link
from gcsnode.core.link.neighbourhood import Neighbourhood
from gcsnode.core.link.probe_timer import ProbeTimer
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.messages import Bound, ClockStatus, Pace, Place, Probe
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import MILLISECOND, HardwareTime


@attrs.frozen(eq=False)
class ProbeSender:
    _neighbourhood: Neighbourhood
    _timer: ProbeTimer
    _interval: int

    def plan_next_tick(self, now: HardwareTime, quiet: bool, upstream: int) -> None:
        """The steering is `quiet`, and `upstream` brings the bound."""
        links = [link for link in self._neighbourhood.links.values() if link.is_live]
        may_rest = quiet and self._timer.can_slow_down
        for link in links:
            if not (may_rest and link.is_steady(now, self._interval)):
                link.stirred_at = now
        slow = [link.is_calm(now) and link.peer_is_calm for link in links] or [may_rest]
        after = self._neighbourhood.next_probe_of(upstream)
        self._timer.tick(now, calm=any(slow), busy=not all(slow), after=after)

    def send(
        self,
        now: HardwareTime,
        *,
        timed: bool,
        routine: bool,
        goodbye: bool,
        heir: int,
        plan: Plan,
        status: ClockStatus,
        place: Place,
        bounds: tuple[Bound | None, Bound | None, Bound | None],
    ) -> bool:
        """Returns whether all neighbours got one.

        In an audit, probes are whole, and one that a peer would refuse raises MalformedError.
        """
        neighbourhood, audit, to_all = self._neighbourhood, timed and self._timer.is_audit, True
        bound, cluster_bound, utc_bound = bounds
        still_place = place.with_heartbeat(0)
        blank_place = BLANK_PLACE.with_heartbeat(place.heartbeat)
        for link in neighbourhood.links.values():
            if not link.is_live:
                continue
            pace = self._pace(now, link, may_skip=routine and not audit) if timed else None
            if timed and pace is None:
                to_all = False
                continue
            sent, received, stamping = link.stamps.report() if timed else (None, (), None)
            last, estimate, omitted = link.probe, link.estimate if link.leader else None, 0
            if routine and not audit and last is not None and last.held_digest:
                omitted = link.abridger.omission((still_place, estimate, link.nonce))
            probe = Probe(
                timed=timed,
                routine=routine,
                interval=self._interval,
                sent=sent,
                received=received,
                plan=plan,
                status=status,
                place=blank_place if omitted else place,
                bound=bound,
                estimate=None if omitted else estimate,
                asymmetry=link.settings.asymmetry_ns,
                delta=link.settings.delta_ns,
                wanted=link.wanted,
                answer=0 if omitted else link.nonce,
                cloned=link.name in neighbourhood.cloned_names,
                stamping=stamping,
                pace=pace,
                held_digest=link.abridger.held_digest if last else 0,
                omitted=omitted,
                cluster_bound=cluster_bound,
                utc_bound=utc_bound,
                goodbye=goodbye,
                bequest=link.instance == heir,
            )
            neighbourhood.send(link, schema.check(Probe, probe) if audit else probe)
        return to_all

    def _pace(self, now: HardwareTime, link: Link, may_skip: bool) -> Pace | None:
        """None if the link is calm, and this tick is only for others."""
        timer, calm = self._timer, link.is_calm(now)
        due_at = timer.next_for_all if calm and link.peer_is_calm else timer.next_tick
        if may_skip and due_at == link.due_at:
            return None
        link.due_at = due_at
        return Pace((due_at - now) // MILLISECOND, calm)


def receive_probe(
    link: Link,
    counter: int,
    probe: Probe,
    arrived_at: HardwareTime,
    kernel: bool,
    card_time: HardwareTime | None,
) -> Probe | None:
    """Notes its arrival. Returns it whole, or None if only its stamps are of any use."""
    if probe.timed:
        link.stamps.arrived(counter, arrived_at, kernel, card_time)
    if not link.session.is_newest_probe(counter):
        return None
    if probe.pace:
        link.note_pace(arrived_at, probe.pace)
    return link.abridger.restore(probe, link.probe)
