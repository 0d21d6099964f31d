"""How a node comes to be on the cluster's time, and when it stops trusting that it is.

Every step of the clock is made here. `_TRANSITIONS` is the whole of the node's state machine.
"""

import statistics
from collections.abc import Collection
from typing import Literal, NamedTuple

import attrs

from gcsnode.core.history import RESTLESS, RecentEvents
from gcsnode.core.link.link import Link
from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.protocol.output import Emit, Notice
from gcsnode.core.protocol.policy import OUT_OF_RANGE, SAME_DATE, Policy
from gcsnode.core.protocol.snapshot import Instruction
from gcsnode.core.steering.clock import LogicalClock
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

NodeState = Literal[
    "starting",  # on its host's time, which nobody follows
    "alone",  # a cluster of one. It gives its time up for that of any larger cluster
    "member",  # it shares its time with other nodes, or did until it was cut off
    "rejoining",  # a member whose hardware clock has jumped. It waits for the others
]
_Event = Literal["joins others", "admits itself", "loses its peers", "jumps"]

_TRANSITIONS: dict[tuple[NodeState, _Event], NodeState] = {
    ("starting", "joins others"): "member",
    ("starting", "admits itself"): "alone",
    ("alone", "joins others"): "member",
    ("alone", "jumps"): "starting",
    ("member", "jumps"): "rejoining",
    ("member", "loses its peers"): "alone",
    ("rejoining", "joins others"): "member",
    ("rejoining", "admits itself"): "member",
    ("rejoining", "loses its peers"): "starting",
}

_AWAIT_LINKS = 3 * SECOND  # measuring a new link takes about one
_OUT_OF_TOUCH = 2 * SECOND
_LONGEST_COUNT = 3 * SECOND  # between two ticks at the lowest probe rate
_LONGEST_ROUND = 600 * SECOND


class _Provenance(NamedTuple):
    """Where the clock's time came from. It holds for one epoch, so a corrupt clock has none."""

    epoch: int
    tenure: int  # from before this node started, if it took an older time
    counted_at: HardwareTime
    on_reference: bool


@attrs.define(eq=False)
class Membership:
    _clock: LogicalClock = attrs.field(metadata={"fixed": True})
    _emit: Emit = attrs.field(metadata={"fixed": True})
    state: NodeState = "starting"
    in_touch_at: HardwareTime = LONG_AGO  # when a link or a reference last counted
    _provenance: _Provenance | None = None
    _jumps: RecentEvents = attrs.Factory(RecentEvents)

    @property
    def joined(self) -> bool:
        """Whether the clock is on the cluster's time."""
        return self.state in ("member", "alone")

    @property
    def clustered(self) -> bool:
        """Whether that cluster has had other nodes."""
        return self.state in ("member", "rejoining")

    def tenure(self, now: HardwareTime) -> int:
        """For how long its present time has been kept."""
        provenance = self._present_provenance()
        if provenance is None:
            return 0
        return provenance.tenure + max(0, min(now - provenance.counted_at, _LONGEST_COUNT))

    def count_tenure(self, now: HardwareTime) -> None:
        """It is counted up in short spans, so that a jump of the hardware clock earns none."""
        if self._present_provenance():
            self._inherit(now, 0, self.on_reference)

    @property
    def on_reference(self) -> bool:
        """Whether its present time came from a reference."""
        provenance = self._present_provenance()
        return provenance is not None and provenance.on_reference

    def _present_provenance(self) -> _Provenance | None:
        provenance = self._provenance
        return provenance if provenance and provenance.epoch == self._clock.plan.epoch else None

    def is_jumpy(self, now: HardwareTime) -> bool:
        return self._jumps.count(now) >= RESTLESS

    def has_lost_touch(self, now: HardwareTime, interval: int) -> bool:
        span = max(_OUT_OF_TOUCH, 3 * interval)
        return not is_recent(self.in_touch_at, now, span) and self.clustered

    def resume(self, now: HardwareTime, tenure: int, on_reference: bool) -> None:
        """An earlier run had joined, and the clock carries on from it."""
        self._join(now, shift=0, event="joins others")
        self._inherit(now, tenure, on_reference)

    def join_neighbours(self, now: HardwareTime, links: Collection[Link], policy: Policy) -> None:
        """For a node that is no member. It takes the largest cluster's time."""
        if self.state == "alone" and (policy.reference or self.on_reference):
            return  # the root decides between a reference and a cluster
        chosen, shift = self._best_neighbour(now, links), 0
        if chosen is None:
            return
        if not self.joined or abs(chosen.offset) > chosen.delta:
            if policy.syntonize or abs(chosen.drift) > OUT_OF_RANGE * policy.max_drift:
                self._clock.tune(now, self._clock.plan.frequency + chosen.drift)
            if abs(chosen.offset) > chosen.delta // 4:
                shift = -chosen.offset
        self._join(now, shift, "joins others")

    def _best_neighbour(self, now: HardwareTime, links: Collection[Link]) -> Neighbour | None:
        """The middle one of those that keep the time of the largest cluster, if it is larger."""
        if any(
            link.probe and not link.estimate and is_recent(link.up_since, now, _AWAIT_LINKS)
            for link in links
        ):
            return None  # the link that is still being measured may lead to a larger cluster
        plan, own_size, offers = self._clock.plan, 1 if self.joined else 0, []
        for link in links:
            neighbour, status = link.neighbour(now, plan, plan.at(now)), link.peer_status
            if not neighbour or not status.joined or status.suspect or status.size <= own_size:
                continue
            # A lone host that is far off may be the wrong one. Only the root sees the others.
            if status.size > 1 or abs(neighbour.offset) <= SAME_DATE:
                offers.append((status.size, neighbour))
        if not offers:
            return None
        largest = max(size for size, _ in offers)
        return statistics.median_low(neighbour for size, neighbour in offers if size == largest)

    def obey(
        self,
        now: HardwareTime,
        instruction: Instruction,
        *,
        epoch: int,
        captured_at: HardwareTime,
        size: int,
    ) -> None:
        """The shift was worked out for our clock as it was at `captured_at`, in `epoch`."""
        clock, shift, old_frequency = self._clock, instruction.shift, self._clock.plan.frequency
        if instruction.join or self.joined:
            clock.tune(now, instruction.frequency)
        if not instruction.join or epoch != clock.plan.epoch:
            return
        if not self.joined and is_recent(captured_at, now, _LONGEST_ROUND):
            # The round took time, in which the clock still ran at its old frequency.
            shift += round((clock.plan.frequency - old_frequency) * (now - captured_at))
        event: _Event = "joins others" if size > 1 else "admits itself"
        self._join(now, shift, event, "reset" if self.joined else "joining the cluster")
        if instruction.tenure is not None:
            self._inherit(now, instruction.tenure, instruction.on_reference)

    def lose_peers(self) -> None:
        self._apply("loses its peers")

    def distrust(self, now: HardwareTime, lost: int) -> None:
        """Our hardware clock has jumped, and lost about this much time."""
        self._jumps.add(now)
        if self.joined:
            # A new epoch voids any shift that is under way, and tells applications.
            self._step(now, lost, "this host's clock was paused or has jumped")
            self._apply("jumps")

    def _join(
        self, now: HardwareTime, shift: int, event: _Event, why: str = "joining the cluster"
    ) -> None:
        """Every way onto the cluster's time ends here."""
        if shift:
            self._step(now, shift, why)
        if shift or self.state != "member":
            self.in_touch_at = now
        if shift or not self.joined:
            self._provenance = _Provenance(self._clock.plan.epoch, 0, now, on_reference=False)
        self._apply(event)

    def _inherit(self, now: HardwareTime, tenure: int, on_reference: bool) -> None:
        tenure = max(tenure, self.tenure(now))
        self._provenance = _Provenance(self._clock.plan.epoch, tenure, now, on_reference)

    def _apply(self, event: _Event) -> None:
        self.state = _TRANSITIONS.get((self.state, event), self.state)

    def _step(self, now: HardwareTime, shift: int, why: str) -> None:
        self._clock.step(now, shift)
        fields = {"shift_ns": shift, "why": why, "epoch": self._clock.plan.epoch}
        # No program relies on the clock of a node that has yet to join.
        self._emit(Notice("warning" if self.joined else "info", "clock stepped", fields))
