"""Runs one scenario of a trial, and notes how each part of the others fares."""

from collections import Counter
from typing import NamedTuple

import attrs

from gcsnode.core.actions import Notice
from gcsnode.core.garbage_collection import collector_paused
from gcsnode.core.status import Status
from gcsnode.core.units import SECOND
from gcsnode.sim.campaigns.locality.signs import complains, names
from gcsnode.sim.campaigns.locality.trials import Part, Trial
from gcsnode.sim.checker.invariants import Invariants
from gcsnode.sim.checker.reach import connected_parts, running_nodes, speaking_hosts
from gcsnode.sim.checker.recording import SAMPLE_INTERVAL
from gcsnode.sim.scenarios.scenario import Scenario
from gcsnode.sim.world import faults
from gcsnode.sim.world.world import Host, World

STALE_AFTER = 20 * SECOND  # without a way to any reference, a node must no longer say "synced"


class Peak(NamedTuple):
    value: int = 0
    at: int = 0
    where: str = ""


@attrs.define(eq=False)
class Figures:
    """Of one part, while it is compared."""

    part: Part
    peaks: dict[str, Peak] = attrs.Factory(dict)
    bounds: dict[int, list[int | None]] = attrs.Factory(dict)  # None while a node does not vouch
    steps: list[Peak] = attrs.Factory(list)

    def note(self, name: str, value: int, at: int, *nodes: int) -> None:
        if name not in self.peaks or value > self.peaks[name].value:
            self.peaks[name] = Peak(value, at, "-".join(map(str, nodes)))

    @property
    def is_sound(self) -> bool:
        return not self.steps and all(None not in each for each in self.bounds.values())

    @property
    def widest_bound(self) -> int:
        return max(bound or 0 for each in self.bounds.values() for bound in each)


class Observation:
    def __init__(self, trial: Trial, scenario: Scenario) -> None:
        self.world = world = World(scenario)
        self.invariants = Invariants(world)
        self.figures = [Figures(part) for part in trial.parts]
        self.stale: Peak | None = None  # a node that said "synced" to a reference long dead
        self.complained: set[int] = set()  # the victims that said so themselves
        self.named: set[int] = set()  # and those that the others' root named
        self.log: list[tuple[int, str]] = []
        self._since = trial.since
        self._victims = [node for trouble in trial.troubles for node in trouble.nodes]
        # A visitor may leave before the others are compared, and is asked just before that.
        last_events = [event for trouble in trial.troubles for event in trouble.events[-1:]]
        self._visits_end = {event.at // SECOND for event in last_events if event.kind == "stop"}
        self._figures_of = {node: each for each in self.figures for node in each.part.nodes}
        self._heard_at: dict[int, int] = {}  # when each last had a way to a reference
        self._summary = ""
        world.on_notice = self._on_notice
        for event in scenario.events:
            world.at(event.at, faults.apply, world, event)
        with collector_paused():
            self._run()

    def _run(self) -> None:
        world = self.world
        before = self._traffic()
        for time in range(0, world.scenario.duration + 1, SAMPLE_INTERVAL):
            world.run_until(time)
            self.invariants.check()
            if time == self._since:
                before = self._traffic()
            if time >= self._since:
                for figures in self.figures:
                    self._read_clocks(figures)
            if time % SECOND == 0 and time >= self._since - SECOND:
                self._read_statuses(world.statuses())
            elif time % SECOND == 0 and time // SECOND in self._visits_end:
                self._watch_victims(world.statuses())
        for figures, first, last in zip(self.figures, before, self._traffic(), strict=True):
            figures.note("traffic", last - first, 0)
        for at, node, size in self.invariants.sized_steps:
            if at >= self._since and node in self._figures_of:
                self._figures_of[node].steps.append(Peak(size, at, str(node)))

    def _traffic(self) -> list[int]:
        lanes = self.world.lanes
        return [
            sum(lanes[link].sent + lanes[link[::-1]].sent for link in figures.part.links)
            for figures in self.figures
        ]

    def _read_clocks(self, figures: Figures) -> None:
        world, part, times = self.world, figures.part, {}
        for node in part.nodes:
            host, bound = world.hosts[node], None
            if reading := host.reading:
                now = host.oscillator.at(world.now)
                times[node] = reading.plan.at(now)
                bound = reading.error_at(now) if reading.vouches else None
            figures.bounds.setdefault(node, []).append(bound)
        skew, link = max(
            ((abs(times[a] - times[b]), (a, b)) for a, b in part.links), default=(0, ())
        )
        figures.note("skew on a link", skew, world.now, *link)
        figures.note("skew overall", max(times.values()) - min(times.values()), world.now)
        if part.has_reference:
            truth = world.true_time()
            error, node = max((abs(time - truth), node) for node, time in times.items())
            figures.note("skew to the reference", error, world.now, node)

    def _read_statuses(self, statuses: dict[int, Status]) -> None:
        world = self.world
        indices = {status.instance: index for index, status in statuses.items()}
        self.invariants.check_neighbours(statuses)
        for part in connected_parts(world, running_nodes(world)):
            if part & speaking_hosts(world):
                self._heard_at.update(dict.fromkeys(part, world.now))
        for node, figures in self._figures_of.items():
            status = statuses.get(node)
            if status is None or world.now < self._since:
                continue
            for link in status.links:
                other = indices.get(link.instance, -1)
                is_ours = (node, other) in figures.part.links or (other, node) in figures.part.links
                if is_ours and link.neighbour:
                    figures.note("delta", link.neighbour.delta, world.now, node, other)
            unheard = world.now - max(self._heard_at.get(node, 0), self._since)
            claim = status.reading.source, status.reading.condition
            if unheard > STALE_AFTER and claim == ("reference", "synced"):
                self.stale = Peak(unheard, world.now, str(node))
        self._watch_victims(statuses)
        self._log_changes(statuses)

    def _watch_victims(self, statuses: dict[int, Status]) -> None:
        roots = [
            status for status in statuses.values() if status.place.root.instance == status.instance
        ]
        for node in self._victims:
            if node in statuses and complains(statuses[node]):
                self.complained.add(node)
            name = self.world.hosts[node].name
            if any(
                root.view and len(root.view.nodes) > 1 and names(root.view, name) for root in roots
            ):
                self.named.add(node)

    def _log_changes(self, statuses: dict[int, Status]) -> None:
        others = [statuses[node] for node in self._figures_of if node in statuses]
        counts = Counter(status.reading.condition for status in others)
        conditions = ", ".join(f"{count} {what}" for what, count in sorted(counts.items()))
        summary = (
            f"the others: {conditions}; "
            f"{sum(status.locked for status in others)} locked; "
            f"root {' and '.join(sorted({status.place.root.name for status in others}))}"
        )
        if summary != self._summary:
            self._summary = summary
            self.log.append((self.world.now, summary))

    def _on_notice(self, host: Host, notice: Notice) -> None:
        if notice.level != "info":
            fields = "".join(f" {key}={value}" for key, value in notice.fields.items())
            self.log.append((self.world.now, f"{host.name}: {notice.event}{fields}"))
