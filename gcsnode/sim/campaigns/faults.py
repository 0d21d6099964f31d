"""Seeded random scenarios that look for faults from which the protocol does not recover."""

import random
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND, clamp
from gcsnode.sim.checker.excuses import SCRAMBLE_RECOVERY, last_excuse
from gcsnode.sim.run import Run, run
from gcsnode.sim.scenarios.events import LARGEST_STEP
from gcsnode.sim.scenarios.scenario import Event, Oscillators, Scenario, Source, Wire

FAULTS_BEGIN, FAULTS_END = 4 * SECOND, 10 * SECOND
_CALM_AFTER = 12 * SECOND  # on top of that, the root is restrained and probes have slowed down

_SMALL = ("line:2", "line:3", "line:4", "ring:3", "ring:4", "ring:5", "tree:5", "grid:2x3")
_ASSORTED = (*_SMALL, "line:8", "ring:8", "tree:7", "grid:3x3", "random:6x3", "line:12")
_LARGE = ("ring:32", "line:24", "line:33", "line:65", "grid:5x5", "tree:31", "random:20x4")
_SOFT_FAULTS = (
    "kill",
    "restart",
    "reboot",
    "pause",
    "cut",
    "one-way",
    "partition",
    "loss",
    "route",
)
_HARD_FAULTS = ("freeze", "step", "drift", "scramble", "reference")
_LONGEST_ROUTE = 10 * MILLISECOND  # the asymmetry of a longer one takes minutes to slew away
_CALM = 4 * SECOND  # the end of a run, in which all must be well
_RECOVERY = (10 * SECOND, 18 * SECOND, 45 * SECOND, SCRAMBLE_RECOVERY)


class Outcome(NamedTuple):
    run: Run
    failures: list[str]

    @property
    def recovery(self) -> int:
        """From the last fault until every node was within the bounds, and had stepped its last."""
        scenario, steps = self.run.world.scenario, self.run.invariants.steps
        last = max(event.at + event.duration for event in scenario.events)
        return max(0, (self.run.verdict.stable_from or 0) - last, *(at - last for at, _ in steps))


def _world(topology: Topology, seed: int, generator: random.Random) -> Scenario:
    """One seed in five steers as the paper does."""
    delay = generator.choice([20, 200, 1000]) * MICROSECOND
    sync = SyncSettings(
        steering="paper" if seed % 5 == 1 else "fine", syntonize=generator.random() < 0.9
    )
    if sync.steering == "paper" and generator.random() < 0.9:
        # Its two rates change places every delta / mu, which makes a small delta slow to simulate.
        sync = attrs.evolve(sync, delta_ns=50 * MICROSECOND)
    references = generator.choice([0, 0, 0, 1, 1, 3])
    return Scenario(
        topology,
        seed=seed,
        sync=sync,
        oscillators=Oscillators(drift=generator.choice([20, 90]) * PPM, wander=0.005 * PPM),
        links=Wire(
            delay=delay,
            jitter=generator.choice([200, 2000]),
            loss=generator.choice([0, 0, 0.1]),
            duplication=generator.choice([0, 0.05]),
            reordering=generator.choice([0, 0.05]),
        ),
        random_asymmetry=generator.choice([0, delay // 20, delay // 4]),
        references=tuple(Source(generator.randrange(topology.size)) for _ in range(references)),
    )


def _wait(seed: int) -> int:
    """One run in three meets a cluster that has become calm."""
    return _CALM_AFTER if seed % 3 == 2 else 0


def scramble_scenario(seed: int) -> Scenario:
    generator = random.Random(f"scramble {seed}")
    shapes = _LARGE if generator.random() < 0.08 else _ASSORTED
    topology = load_topology(generator.choice(shapes), seed=seed)
    event = Event(_wait(seed) + generator.randrange(3 * SECOND, 5 * SECOND), "scramble")
    return attrs.evolve(_world(topology, seed, generator), events=(event,))


def fault_scenario(seed: int) -> Scenario:
    """Mixed faults, and then everything is mended. Most runs keep what error bounds assume."""
    generator = random.Random(f"faults {seed}")
    scenario = _world(load_topology(generator.choice(_SMALL)), seed, generator)
    events = draw_faults(scenario, generator, _wait(seed) + FAULTS_BEGIN)
    return attrs.evolve(scenario, events=tuple(events))


def draw_faults(scenario: Scenario, generator: random.Random, begin: int) -> list[Event]:
    end = begin + FAULTS_END - FAULTS_BEGIN
    kinds = _SOFT_FAULTS + (_HARD_FAULTS if generator.random() < 0.3 else ())
    events = []
    for at in sorted(generator.randrange(begin, end) for _ in range(generator.randint(1, 5))):
        events += _fault(generator.choice(kinds), range(at, end), scenario, generator)
    events += [Event(end, "heal"), Event(end, "link", changes=(("loss", scenario.links.loss),))]
    return events + [
        Event(end, "link", between=edge, changes=(("loss", wire.loss),))
        for edge, wire in scenario.special_links
        if wire.loss != scenario.links.loss
    ]


def _fault(kind: str, times: range, scenario: Scenario, generator: random.Random) -> list[Event]:
    at = times.start
    size = scenario.topology.size
    node = (generator.choice([0, generator.randrange(size)]),)  # the root more often
    edge = generator.choice(scenario.topology.edges)
    duration = generator.randrange(1, len(times) + 1)
    amount = round(generator.choice([-1, 1]) * 10 ** generator.uniform(4, 17))
    match kind:
        case "kill":
            return [Event(at, "kill", node), Event(at + duration, "restart", node)]
        case "reboot":
            return [Event(at, "restart", node, amount=amount)]
        case "cut" | "one-way":
            return [Event(at, "cut", between=edge, one_way=kind == "one-way")]
        case "partition":
            side = tuple(generator.sample(range(size), generator.randrange(1, size)))
            return [Event(at, "cut", side), Event(at + duration, "heal", side)]
        case "loss":
            return [Event(at, "link", changes=(("loss", generator.uniform(0.1, 0.6)),))]
        case "route":
            wire = dict(scenario.special_links).get(edge, scenario.links)
            asymmetry = round(generator.uniform(-0.7, 0.7) * min(wire.delay, _LONGEST_ROUTE))
            return [Event(at, "link", between=edge, changes=(("asymmetry", asymmetry),))]
        case "step":
            return [Event(at, "step", node, amount=round(clamp(amount, LARGEST_STEP)))]
        case "drift":
            wild = Event(at, "drift", node, drift=round(generator.uniform(-3000, 3000)) * PPM)
            return [wild, Event(at + duration, "drift", node, drift=0.0)]
        case "reference" if not any(source.node in node for source in scenario.references):
            return []
        case "reference":
            wrong = Event(at, "reference", node, amount=amount)
            return [wrong, Event(at + duration, "reference", node, amount=0)]
        case _:
            return [Event(at, kind, node, duration=duration if kind in ("pause", "freeze") else 0)]


def examine(
    scenario: Scenario, recoveries: Sequence[int] = _RECOVERY, calm: int = _CALM
) -> Outcome:
    """Runs until the cluster has recovered, or is plainly not going to.

    Most runs recover quickly, so a short run comes first. A longer one repeats it exactly.
    """
    last = scenario.calm_from
    # The run must outlast the time in which error bounds are not checked.
    earliest = last_excuse(scenario) + calm
    for end in sorted(
        {max(earliest, last + recovery) // SECOND * SECOND for recovery in recoveries}
    ):
        result = run(attrs.evolve(scenario, duration=end, judge_from=end - calm))
        failures = result.violations + unrest(result)
        if result.invariants.broken or result.invariants.needless_steps or not failures:
            break
    return Outcome(result, failures)


def unrest(result: Run) -> list[str]:
    world, scenario = result.world, result.world.scenario
    checks = {
        "there is more than one root": len({each.place.root for each in world.statuses().values()})
        > 1,
        "a node is not synced": any(h.reading and h.reading.state != "synced" for h in world.hosts),
        "clocks still step": any(at >= scenario.judged_from for at, _ in result.invariants.steps),
        "a link is still left out": any(
            not errors.always_counted for errors in result.recording.errors.values()
        ),
        # The bounds grow with delta, so a delta that stays inflated would hide anything.
        "delta is still huge": any(
            link.delta > max(MILLISECOND, 2 * world.lanes[link.edge].wire.delay)
            for link in result.verdict.links
        ),
    }
    return [problem for problem, present in checks.items() if present]
