"""What must hold at every moment: monotonic clocks, bounded rates, and unbroken error bounds."""

import attrs

from gcsnode.config.quantities import format_duration
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.link.reference import reference_identity
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import OUT_OF_RANGE, Policy
from gcsnode.core.status import Status
from gcsnode.core.units import SECOND
from gcsnode.sim.checker.excuses import Excuses
from gcsnode.sim.checker.steps import StepCauses
from gcsnode.sim.world.world import Host, World, source_label

_MOST_KEPT = 20
_NEWS_OF_A_STEP = 4  # times the longest wait between probes; a link is down after as many


@attrs.define(eq=False)
class Invariants:
    world: World
    readings: int = 0  # error bounds checked
    excused: int = 0  # and not checked, because a fault had broken their assumptions
    broken: list[str] = attrs.Factory(list)
    sized_steps: list[tuple[int, int, int]] = attrs.Factory(list)  # when, where and how far
    needless_steps: list[str] = attrs.Factory(list)
    _clocks: dict[tuple[int, int], tuple[Host, Plan]] = attrs.Factory(dict)  # by origin and epoch
    _references: dict[int, int] = attrs.Factory(dict)
    _last: dict[int, tuple[int, int, int]] = attrs.Factory(dict)  # true time, clock and epoch
    _stepped_at: dict[int, int] = attrs.Factory(dict)
    _excuses: Excuses = attrs.field(init=False)
    _causes: StepCauses = attrs.field(init=False)
    _fastest: float = 0.0

    def __attrs_post_init__(self) -> None:
        world, scenario = self.world, self.world.scenario
        world.on_publish = self._on_publish
        for number, source in enumerate(world.sources):
            identity = reference_identity(world.hosts[source.node].name, source_label(number))
            self._references[identity] = number
        self._excuses, self._causes = Excuses(world), StepCauses(world)
        rates = Policy.initial(scenario.sync)._replace(fine=False).rates(locked=False)
        self._fastest = rates.mu + (1 + OUT_OF_RANGE) * rates.drift

    @property
    def steps(self) -> list[tuple[int, int]]:
        """When and where a clock stepped that had the cluster's time."""
        return [(at, node) for at, node, _ in self.sized_steps]

    def _on_publish(self, host: Host, before: Reading | None) -> None:
        if host.node is None or host.reading is None:
            return
        plan, now = host.reading.plan, host.oscillator.at(self.world.now)
        self._clocks[host.node.instance, plan.epoch] = host, plan
        if before is None:
            return
        if before.plan.epoch != plan.epoch:
            self._stepped_at[host.index] = self.world.now
            if before.state != "starting":
                self._on_step(host, before, plan.at(now) - before.plan.at(now))
        elif plan.at(now) != before.plan.at(now):
            self._excuses.update()
            if not self._excuses.covers(host.index):
                self._break(host, "its clock jumped within an epoch")

    def _on_step(self, host: Host, before: Reading, size: int) -> None:
        self.sized_steps.append((self.world.now, host.index, size))
        self._excuses.update()
        if self._excuses.allows_step(host.index, size) or self._causes.explain(host, before):
            return
        if len(self.needless_steps) < _MOST_KEPT:
            what = f"it stepped by {format_duration(size)}, and nothing called for a step"
            self.needless_steps.append(self._describe(host, what))

    def check(self) -> None:
        self._excuses.update()
        self._causes.update()
        for host in self.world.hosts:
            last, reading = self._last.pop(host.index, None), host.reading
            if reading is None or reading.state == "starting":
                continue
            if self._excuses.covers(host.index):
                self.excused += 1
                continue
            true_now = self.world.now
            now = host.oscillator.at(true_now)
            time, epoch = reading.plan.at(now), reading.plan.epoch
            self._last[host.index] = true_now, time, epoch
            if last and last[2] == epoch:
                rate = (time - last[1]) / (true_now - last[0]) - 1
                if abs(rate) > self._fastest + abs(host.oscillator.drift):
                    self._break(host, f"its rate was off by {rate:.2e}")
            self._check_bound(host, time, reading.error_at(now))

    def check_neighbours(self, statuses: dict[int, Status]) -> None:
        """Holds each `skew_bound` against the true skew. `statuses` are of this moment."""
        world, indices = self.world, {each.instance: index for index, each in statuses.items()}
        for index, status in statuses.items():
            host = world.hosts[index]
            for link in () if host.stopped or self._excuses.covers(index) else status.links:
                other = indices.get(link.instance)
                if other is None or link.skew_bound is None or self._may_have_moved(other):
                    continue
                skew = (world.time_of(host) or 0) - (world.time_of(world.hosts[other]) or 0)
                if abs(skew) > link.skew_bound:
                    name = world.hosts[other].name
                    self._break(
                        host, f"it was {skew} ns from {name}, with a bound of {link.skew_bound} ns"
                    )

    def _may_have_moved(self, node: int) -> bool:
        """A bound to a neighbour does not cover a step of which no probe has told yet."""
        sync = self.world.hosts[node].member.sync or self.world.scenario.sync
        news = max(2 * SECOND, _NEWS_OF_A_STEP * sync.calm_interval_ns)
        stepped_at = self._stepped_at.get(node, -news)
        return self._excuses.covers(node) or self.world.now - stepped_at < news

    def _check_bound(self, host: Host, time: int, error: int) -> None:
        self.readings += 1
        truths, smears = self._origin_times(host), self._smears(host, time)
        offs = (time - smear - truth for truth in truths for smear in smears)
        off = min(offs, key=abs, default=None)
        if off is None:
            self._break(host, "its error bound referred to a clock that never existed")
        elif abs(off) > error:
            self._break(host, f"it was {off} ns off, with a bound of {error} ns")

    def _origin_times(self, host: Host) -> list[int]:
        """The times that the host's bound may refer to."""
        world, origin = self.world, host.origin
        if origin[0] in self._references:
            return self._excuses.reference_times(self._references[origin[0]], host.index)
        if origin in self._clocks:
            owner, plan = self._clocks[origin]
            return [plan.at(owner.oscillator.at(world.now))]
        return []

    def _smears(self, host: Host, time: int) -> tuple[int, ...]:
        """How far the clock is ahead of its origin on purpose, which may have leapt or not."""
        smear = host.reading and host.reading.history.smear
        number = self._references.get(host.origin[0])
        if not smear or number is None or self.world.sources[number].leap == "smear":
            return (0,)
        ahead = smear.ahead_of_utc(time)
        has_leapt = ahead * smear.leap > 0
        return ahead, ahead + smear.leap * (-SECOND if has_leapt else SECOND)

    def _break(self, host: Host, what: str) -> None:
        if len(self.broken) < _MOST_KEPT:
            self.broken.append(self._describe(host, what))

    def _describe(self, host: Host, what: str) -> str:
        return f"{host.name} at {self.world.now / SECOND:.1f} s: {what}"
