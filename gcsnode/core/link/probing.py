"""What goes into a probe, and how one that arrives is made whole again."""

import attrs

from gcsnode.core.link.link import Link
from gcsnode.core.link.neighbourhood import Neighbourhood
from gcsnode.core.link.probe_timer import ProbeTimer
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.messages import Bound, ClockStatus, Pace, Place, Probe
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import HardwareTime


@attrs.frozen(eq=False)
class ProbeSender:
    _neighbourhood: Neighbourhood
    _timer: ProbeTimer
    _interval: int

    def next_pace(self, now: HardwareTime, gentle: bool, upstream: int) -> Pace:
        """Sets the next tick. `gentle` steering has sufficed, and `upstream` brings the bound."""
        neighbourhood = self._neighbourhood
        return self._timer.tick(
            now,
            steady=gentle and neighbourhood.is_steady(now),
            neighbours_calm=neighbourhood.is_calm,
            after=neighbourhood.next_probe_of(upstream),
        )

    def send(
        self,
        *,
        pace: Pace | None,
        routine: bool,
        plan: Plan,
        status: ClockStatus,
        place: Place,
        bounds: tuple[Bound | None, Bound | None, Bound | None],
    ) -> None:
        """Timed probes have a `pace`.

        In an audit, probes are whole, and one that a peer would refuse raises MalformedError.
        """
        neighbourhood, timed = self._neighbourhood, pace is not None
        bound, cluster_bound, utc_bound = bounds
        audit = timed and self._timer.is_audit
        for link in neighbourhood.links.values():
            if not link.session.live:
                continue
            sent, received, stamping = link.stamps.report() if timed else (None, (), None)
            last = link.probe
            probe = Probe(
                timed=timed,
                routine=routine,
                interval=self._interval,
                sent=sent,
                received=received,
                plan=plan,
                status=status,
                place=place,
                bound=bound,
                estimate=link.estimate if link.leader else None,
                asymmetry=link.settings.asymmetry_ns,
                delta=link.settings.delta_ns,
                wanted=link.wanted,
                answer=link.nonce,
                cloned=link.name in neighbourhood.cloned_names,
                stamping=stamping,
                pace=pace,
                held_digest=link.abridger.held_digest if last else 0,
                cluster_bound=cluster_bound,
                utc_bound=utc_bound,
            )
            if routine and not audit and last is not None and last.held_digest != 0:
                probe = link.abridger.abridge(probe)
            neighbourhood.send(link, schema.check(Probe, probe) if audit else probe)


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
