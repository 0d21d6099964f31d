"""Whether anything in a scenario calls for a step of a clock that had the cluster's time.

It asks for a cause, and not whether clocks were far apart: clocks that the protocol let drift
apart are no reason. A clock that was stopped, stepped or wild is one, which `Excuses` sees to.
"""

from gcsnode.core.bounds.reading import Reading
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.units import SECOND
from gcsnode.sim.checker.excuses import time_to_notice
from gcsnode.sim.checker.rest import RATE_TOLERANCE, largest_drift_change
from gcsnode.sim.scenarios.scenario import Event, Scenario
from gcsnode.sim.world.world import Host, World

_OUTAGES = frozenset({"kill", "stop", "pause", "cut", "lose_reference"})
_ESTABLISHED = 12 * SECOND  # a cluster of this age keeps its time, however many hosts reboot
_TIMING = 2 * SECOND  # by which the nodes may misjudge how long a jump has lasted


def least_patience(scenario: Scenario) -> int:
    """A jump of the references that is over sooner must not be followed."""
    poll = max((source.poll for source in scenario.references), default=0)
    return scenario.sync.step_patience_ns - poll - _TIMING


class StepCauses:
    def __init__(self, world: World) -> None:
        self._world = world
        self._united_at: int | None = None  # when all running nodes first had one time
        self._latecomers: set[int] = set()  # those that did not run then
        self._followed_at: int | None = None  # and when that first was a reference's

    def update(self) -> None:
        if self._followed_at is not None:
            return
        hosts, now = [host for host in self._world.hosts if host.node], self._world.now
        if 2 * len(hosts) > len(self._world.hosts) and all(
            host.reading and host.reading.state != "starting" and host.origin == hosts[0].origin
            for host in hosts
        ):
            first = hosts[0].reading
            if self._united_at is None:
                self._united_at = now
                self._latecomers = {host.index for host in self._world.hosts if not host.node}
            self._followed_at = now if first and first.source == "reference" else None

    def explain(self, host: Host, before: Reading) -> bool:
        world = self._world
        past = [event for event in world.scenario.events if event.at <= world.now]
        has_had_no_reference = before.source != "reference" or before.condition == "unverified"
        return (
            (bool(world.sources) and has_had_no_reference)
            or self._is_still_forming(host, past)
            or self._has_leapt()
            or self._follows_a_reboot(host, past)
            or self._references_differ(past)
            or self._could_drift_apart(past)
            or self._route_shrank(past)
        )

    def _is_still_forming(self, host: Host, past: list[Event]) -> bool:
        """An early event may have let the nodes found more than one cluster."""
        united_at, world = self._united_at, self._world
        if united_at is None:
            return bool(past)
        is_over = world.now > united_at + time_to_notice(world.scenario)
        early = any(event.at < united_at for event in past)
        return host.index in self._latecomers or (early and not is_over)

    def _has_leapt(self) -> bool:
        """A cluster that smears has no need to step for a leap of which it was told."""
        world, leap = self._world, self._world.scenario.leap
        if leap is None or world.now < leap.happens_at - SECOND:
            return False
        told = 2 * sum(source.leap == "announce" for source in world.sources) > len(world.sources)
        return world.scenario.sync.leap == "step" or not told

    def _follows_a_reboot(self, host: Host, past: list[Event]) -> bool:
        """Those that rebooted give way, unless the others are few and have no long claim."""
        size = len(self._world.hosts)
        reboots = [event for event in past if event.kind == "restart" and event.amount is not None]
        rebooted = {node for event in reboots for node in event.nodes or range(size)}
        others = size - len(rebooted)
        return host.index in rebooted or (
            len(rebooted) >= others
            and (others == 1 or min(event.at for event in reboots) < _ESTABLISHED)
        )

    def _references_differ(self, past: list[Event]) -> bool:
        """One has jumped for good, or an event may have let one take over that disagrees."""
        world = self._world
        if any(
            each.drift and self._is_far(abs(each.error_at(world.now))) for each in world.sources
        ):
            return True
        if not past or not world.sources:
            return False
        times = [world.timescale.time_of(each, world.now) for each in world.scenario.references]
        errors = [each.error for each in world.scenario.references]
        jumps = [event for event in past if event.kind == "reference" and event.amount is not None]
        errors += [event.amount or 0 for event in jumps]
        return self._is_far(max(times) - min(times)) or (
            self._is_far(max(errors) - min(errors)) and self._could_be_believed(jumps, past)
        )

    def _could_be_believed(self, jumps: list[Event], past: list[Event]) -> bool:
        """They have lasted, or there may have been nodes that knew no better."""
        world = self._world
        pairs = zip(world.sources, world.scenario.references, strict=True)
        over = all(source.error == first.error for source, first in pairs)
        began = min((event.at for event in jumps), default=0)
        ended = max((event.at for event in jumps), default=0) if over else world.now
        return (
            ended - began >= least_patience(world.scenario)
            or began < (self._followed_at or world.now)
            or any(event.kind == "restart" and event.amount is not None for event in past)
        )

    def _could_drift_apart(self, past: list[Event]) -> bool:
        """Clocks that are out of touch keep their rate as well as their oscillators do."""
        world, sync = self._world, self._world.scenario.sync
        outages = [
            event.at
            for event in past
            if event.kind in _OUTAGES or dict(event.changes).get("loss") == 1
        ]
        if not outages:
            return False
        rate = RATE_TOLERANCE + 2 * largest_drift_change(world)
        if sync.steering == "paper" or not sync.syntonize:
            rate = Policy.initial(sync).rates(locked=False).mu
        ended = max(event.at + event.duration for event in past)
        return rate * (ended - min(outages)) > sync.step_threshold_ns

    def _route_shrank(self, past: list[Event]) -> bool:
        """A new round trip cannot explain the asymmetry of an old route that was much longer."""
        scenario = self._world.scenario
        wires = [scenario.links, *(wire for _, wire in scenario.special_links)]
        changes = [dict(event.changes) for event in past]
        asymmetry = scenario.random_asymmetry + max(
            *(abs(wire.asymmetry) + wire.swing + wire.wander for wire in wires),
            *(abs(change.get("asymmetry") or 0) for change in changes),
            0,
        )
        delays = [delay for change in changes if (delay := change.get("delay")) is not None]
        return any(self._is_far(asymmetry - 2 * delay) for delay in delays)

    def _is_far(self, gap: float) -> bool:
        """The threshold is on what the nodes measure, so half of it may be their error."""
        return gap > self._world.scenario.sync.step_threshold_ns / 2
