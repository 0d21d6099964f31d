"""Runs a scenario from start to verdict."""

from collections.abc import Callable

import attrs

from gcsnode.core.garbage_collection import collector_paused
from gcsnode.sim.checker.invariants import Invariants
from gcsnode.sim.checker.recording import SAMPLE_INTERVAL, Recording
from gcsnode.sim.checker.rest import Rest, judge_rest
from gcsnode.sim.checker.verdict import Verdict, judge_run
from gcsnode.sim.scenarios.scenario import Scenario
from gcsnode.sim.world import faults
from gcsnode.sim.world.fleet import make_world
from gcsnode.sim.world.world import World

Watcher = Callable[[World, list[int | None]], None]
"""Called at each sample with every node's clock, or None for a dead node."""


@attrs.frozen
class Run:
    world: World
    recording: Recording
    invariants: Invariants
    verdict: Verdict
    rest: Rest | None  # None if the run ends too soon after its last event

    @property
    def violations(self) -> list[str]:
        invariants, unrest = self.invariants, self.rest.violations if self.rest else []
        unrest = unrest + self.world.violations()
        if invariants.excused and not invariants.readings:
            unrest.append("no error bound could be checked, as faults excused them all")
        return self.verdict.violations + invariants.broken + invariants.needless_steps + unrest


def run(scenario: Scenario, watch: Watcher | None = None) -> Run:
    world = make_world(scenario)
    recording, invariants = Recording(world), Invariants(world)
    for event in scenario.events:
        world.at(event.at, faults.apply, world, event)
    with collector_paused():
        for time in range(0, scenario.duration + 1, SAMPLE_INTERVAL):
            world.run_until(time)
            clocks = recording.sample()
            invariants.check()
            invariants.check_neighbours(recording.statuses)
            if watch is not None:
                watch(world, clocks)
    world.finish()
    rest = judge_rest(world, recording, invariants.steps)
    return Run(world, recording, invariants, judge_run(world, recording), rest)


def as_classical(ours: Run) -> Scenario:
    """The same world under classical GCS, whose thresholds use the worst-case error Delta.

    Unless the scenario states Delta, it is the largest error that any link ever has: the least
    that an operator could truthfully choose.
    """
    scenario, lanes = ours.world.scenario, ours.world.lanes.values()
    changes = [change for event in scenario.events for change in event.changes]
    worst = scenario.worst_case_error or max(
        [abs(lane.wire.asymmetry) + abs(lane.wire.swing) + lane.wire.wander for lane in lanes]
        + [round(abs(value or 0)) for key, value in changes if key == "asymmetry"]
        + [link.delta for link in ours.verdict.links],
        default=1000,
    )
    return attrs.evolve(
        scenario,
        sync=attrs.evolve(scenario.sync, steering="paper", delta_ns=worst),
        links=attrs.evolve(scenario.links, delta=None),
        special_links=tuple(
            (edge, attrs.evolve(wire, delta=None)) for edge, wire in scenario.special_links
        ),
    )
