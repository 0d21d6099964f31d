"""Draws sites with honest servers, and what befalls a database's cluster while it commits."""

import itertools
import random
from typing import NamedTuple

import attrs

from gcsnode.config.topology import Topology
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.checker.history import History
from gcsnode.sim.checker.invariants import Invariants
from gcsnode.sim.scenarios.scenario import Edge, Event, Oscillators, Scenario, Source, Wire
from gcsnode.sim.world import faults
from gcsnode.sim.world.world import World

TROUBLES = ("partition", "crash", "rolling restart", "reboot", "lost reference", "stall")
SETTLED_AT = 20 * SECOND

_AFTERMATH = 25 * SECOND
_CHECK_INTERVAL = 250 * MILLISECOND


class Outcome(NamedTuple):
    world: World
    invariants: Invariants
    history: History
    failures: list[str]

    @property
    def new_timelines(self) -> int:
        """That any node has shown since the cluster settled."""
        changes = self.history.timelines
        before = {node: timeline for time, node, timeline in changes if time < SETTLED_AT}
        after = {timeline for time, _, timeline in changes if time >= SETTLED_AT}
        return len(after - set(before.values()))


def ordering_scenario(seed: int) -> Scenario:
    """Its name says what was drawn."""
    generator = random.Random(f"ordering {seed}")
    count = generator.choice([1, 2, 2, 3])
    size = generator.choice([4, 6] if count == 1 else [3, 4] if count == 2 else [3])
    sites = [range(start, start + size) for start in range(0, count * size, size)]
    within = [edge for site in sites for edge in itertools.pairwise([*site, site[0]])]
    between = [
        (one[place], other[place]) for one, other in itertools.pairwise(sites) for place in (0, 1)
    ]
    delay = generator.choice([5, 20, 200]) * MICROSECOND
    scenario = Scenario(
        Topology(f"{count} sites of {size}", count * size, tuple(within + between)),
        seed=seed,
        oscillators=Oscillators(drift=generator.choice([20, 90]) * PPM, wander=0.005 * PPM),
        links=Wire(delay=delay, jitter=delay // 20, loss=generator.choice([0, 0, 0.05])),
        random_asymmetry=delay * 9 // 10,
        special_links=_long_links(between, generator),
        references=tuple(_server(site, generator) for site in sites)[
            : generator.choice([0, 1, 3, 3])
        ],
    )
    possible = [each for each in TROUBLES if scenario.references or each != "lost reference"]
    troubles = generator.sample(possible, generator.choice([1, 1, 2, 3]))
    events = [
        event for trouble in troubles for event in _trouble(trouble, scenario, sites, generator)
    ]
    events.sort(key=lambda event: event.at)
    duration = events[-1].at + _AFTERMATH
    return attrs.evolve(scenario, name=", ".join(troubles), events=tuple(events), duration=duration)


def _long_links(edges: list[Edge], generator: random.Random) -> tuple[tuple[Edge, Wire], ...]:
    """All lean the same way, so that the sites are truly apart."""
    delay = generator.choice([1, 10]) * MILLISECOND
    lean = round(delay * generator.uniform(-0.5, 0.5))
    return tuple((edge, Wire(delay, jitter=5 * MICROSECOND, asymmetry=lean)) for edge in edges)


def _server(site: range, generator: random.Random) -> Source:
    """It is wrong by all that it admits to, or nearly."""
    delay = generator.choice([50, 10_000]) * MICROSECOND
    distance = generator.choice([10, 1000]) * MICROSECOND
    return Source(
        generator.choice(site),
        error=round(distance * generator.choice([-1, 1]) * generator.uniform(0.9, 1)),
        distance=distance,
        path=Wire(
            delay, jitter=delay // 100, asymmetry=round(delay * generator.uniform(-0.9, 0.9))
        ),
    )


def _trouble(
    kind: str, scenario: Scenario, sites: list[range], generator: random.Random
) -> list[Event]:
    def seconds(least: float, most: float) -> int:
        return round(generator.uniform(least, most) * SECOND)

    nodes = range(scenario.topology.size)
    at = SETTLED_AT + seconds(0, 15)
    end, victim = at + seconds(1, 20), (generator.choice([0, 0, *nodes]),)
    match kind:
        case "partition":
            side = tuple(sites[0] if len(sites) > 1 else nodes[: len(nodes) // 2])
            return [Event(at, "cut", side), Event(end, "heal")]
        case "crash":
            return [Event(at, "kill", victim), Event(end, "restart", victim)]
        case "reboot":
            wrong = seconds(-2, 2)
            return [Event(at, "stop", victim), Event(end, "restart", victim, amount=wrong)]
        case "stall":
            return [Event(at, "pause", victim, duration=seconds(0.5, 6))]
        case "lost reference":
            return [
                Event(at, "lose_reference", (scenario.references[0].node,)),
                Event(end, "reference"),
            ]
    pace, down = seconds(3, 5), seconds(0.3, 1.5)
    return [
        Event(at + node * pace + delay, step, (node,))
        for node in nodes
        for delay, step in ((0, "stop"), (down, "restart"))
    ]


def examine_ordering(scenario: Scenario) -> Outcome:
    world = World(scenario)
    invariants, history = Invariants(world), History(world)
    for event in scenario.events:
        world.at(event.at, faults.apply, world, event)
    for time in range(0, scenario.duration + 1, _CHECK_INTERVAL):
        world.run_until(time)
        invariants.check()
    failures = history.broken + invariants.broken
    shown = {host.reading and host.reading.timeline for host in world.hosts}
    if len(shown) > 1:
        failures.append(f"the whole cluster ended on {len(shown)} timelines")
    return Outcome(world, invariants, history, failures)
