"""Draws small clusters whose references glitch, lie, start late and vanish.

Hosts also reboot together with wrong dates, and leap seconds come. In the end all is mended.
Every other seed draws a fleet instead.
"""

import random
from typing import Literal

import attrs

from gcsnode.config.topology import load_topology
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.campaigns.shared_servers import fleet_scenario
from gcsnode.sim.scenarios.scenario import Event, Leap, Oscillators, Scenario, Source, Wire

_SHAPES = ("line:1", "line:2", "line:2", "line:3", "ring:3", "ring:3", "line:4", "ring:4", "tree:5")
_TROUBLES = ("glitch", "lie", "late", "vanish", "reboot")
_LEAP_MODES: tuple[Literal["step", "smear"], ...] = ("step", "smear")
_HOUR = 3600 * SECOND


def reference_scenario(seed: int) -> Scenario:
    """Its name says what was drawn."""
    return fleet_scenario(seed) if seed % 2 else small_scenario(seed)


def small_scenario(seed: int) -> Scenario:
    generator = random.Random(f"references {seed}")
    topology = load_topology(generator.choice(_SHAPES))
    count = min(topology.size, generator.choice([1, 1, 1, 2, 3, 3]))
    delay = generator.choice([20, 200, 1000]) * MICROSECOND
    scenario = Scenario(
        topology,
        duration=120 * SECOND,  # room for any of the events
        seed=seed,
        oscillators=Oscillators(
            drift=generator.choice([20, 90]) * PPM,
            offset=generator.choice([SECOND, _HOUR]),
            wander=0.005 * PPM,
        ),
        links=Wire(delay=delay, jitter=2000, loss=generator.choice([0, 0, 0.1])),
        random_asymmetry=delay // 10,
        references=tuple(
            _reference(node, generator) for node in generator.sample(range(topology.size), count)
        ),
    )
    if generator.random() < 0.15:
        return _with_leap(scenario, generator)
    troubles = generator.sample(_TROUBLES, generator.choice([1, 1, 2, 3]))
    events = [
        event
        for trouble in troubles
        for event in _trouble(trouble, _seconds(generator, 15, 40), scenario, generator)
    ]
    events.sort(key=lambda event: event.at)
    return attrs.evolve(scenario, name=", ".join(troubles), events=tuple(events))


def _reference(node: int, generator: random.Random) -> Source:
    if generator.random() < 0.6:
        return Source(node)
    path = Wire(delay=generator.choice([200, 5000]) * MICROSECOND, jitter=10 * MICROSECOND)
    return Source(node, distance=generator.choice([100, 2000]) * MICROSECOND, path=path)


def _trouble(kind: str, at: int, scenario: Scenario, generator: random.Random) -> list[Event]:
    nodes = _some(generator, [source.node for source in scenario.references])
    match kind:
        case "glitch" | "lie":
            if kind == "glitch":
                end = at + _seconds(generator, 1, 20)
            else:  # it outlasts the cluster's patience, and may be there from the start
                at = generator.choice([0, at])
                end = at + _seconds(generator, 35, 50)
            small = generator.random() < 0.15  # enough to break a bound, and too little for a step
            error = _error(generator, 4.5, 5.5) if small else _error(generator, 7.7, 17)
            return [
                Event(at, "reference", nodes, amount=error),
                Event(end, "reference", nodes, amount=0),
            ]
        case "late" | "vanish":
            at = 0 if kind == "late" else at
            end = at + _seconds(generator, 5, 40)
            return [Event(at, "lose_reference", nodes), Event(end, "reference", nodes)]
        case _:
            return _mass_reboot(at, scenario, generator)


def _mass_reboot(at: int, scenario: Scenario, generator: random.Random) -> list[Event]:
    """Half the hosts or more come back with a wrong date, and may find each other first."""
    size = scenario.topology.size
    crowd = tuple(generator.sample(range(size), generator.randint((size + 1) // 2, size)))
    back, date = at + _seconds(generator, 1, 8), _error(generator, 9, 17.5)
    events, alike = [Event(at, "kill", crowd)], generator.random() < 0.6
    for node in crowd:
        offset = date if alike else _error(generator, 9, 17.5)
        events.append(Event(back + _seconds(generator, 0, 2), "restart", (node,), amount=offset))
    if len(crowd) < size and generator.random() < 0.5:
        events += [Event(at, "cut", crowd), Event(back + _seconds(generator, 5, 20), "heal", crowd)]
    return events


def _with_leap(scenario: Scenario, generator: random.Random) -> Scenario:
    at, references = _seconds(generator, 45, 55), list(scenario.references)
    mode, events = generator.choice(_LEAP_MODES), []
    story = generator.choice(["announced", "late", "silent", "dissent", "vanish", "reboot", "noon"])
    if story in ("late", "silent"):
        references = [attrs.evolve(source, leap="silent") for source in references]
        if story == "late":
            events = [Event(at - _seconds(generator, 15, 25), "reference", leap="announce")]
    elif story == "dissent" and len(references) > 2:
        references[0] = attrs.evolve(
            references[0], leap=generator.choice(["silent", "smear", "miss"])
        )
    elif story == "vanish":
        events = [
            Event(at - _seconds(generator, 1, 20), "lose_reference"),
            Event(at + _seconds(generator, 1, 20), "reference"),
        ]
    elif story == "reboot":
        events = _mass_reboot(at - _seconds(generator, 0, 20), scenario, generator)
    elif story == "noon":  # at which a smear begins
        at = 12 * _HOUR + _seconds(generator, 12, 20)
    else:
        story = "announced"
    return attrs.evolve(
        scenario,
        name=f"leap {story}, {mode}",
        sync=SyncSettings(leap=mode),
        leap=Leap(at, generator.choice([1, 1, -1])),
        references=tuple(references),
        events=tuple(sorted(events, key=lambda event: event.at)),
    )


def _some(generator: random.Random, nodes: list[int]) -> tuple[int, ...]:
    return tuple(generator.sample(nodes, generator.choice([1, len(nodes)])))


def _seconds(generator: random.Random, least: int, most: int) -> int:
    return generator.randint(least * 1000, most * 1000) * MILLISECOND


def _error(generator: random.Random, least_digits: float, most_digits: float) -> int:
    return round(generator.choice([-1, 1]) * 10 ** generator.uniform(least_digits, most_digits))
