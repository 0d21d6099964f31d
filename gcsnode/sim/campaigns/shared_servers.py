"""Draws fleets whose hosts share servers and pools, some with a GPS receiver in each site.

Some of the sources, or some of the hosts, are wrong, drift or start late. Usually they are a
minority. In the end all is mended.
"""

import itertools
import random

import attrs

from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.scenarios.scenario import Edge, Event, Member, Oscillators, Scenario, Source, Wire

_SIZES = {(3, 8): 80, (9, 24): 17, (25, 80): 2.5, (81, 200): 0.5}  # and how often each is drawn
_FAULTS = ("wrong", "wrong", "drifting", "drifting", "late")
_POLL = 2 * SECOND


def fleet_scenario(seed: int) -> Scenario:
    generator = random.Random(f"references {seed}")
    size = generator.randint(*generator.choices(list(_SIZES), list(_SIZES.values()))[0])
    count = min(size // 2, generator.choice([1, 1, 2, 3]))
    sites = [list(range(first, size, count)) for first in range(count)]
    edges, long_links = _links(sites, generator)
    plan, references = _references(sites, generator)
    scenario = Scenario(
        Topology("fleet", size, (*edges, *long_links)),
        duration=120 * SECOND,
        seed=seed,
        oscillators=Oscillators(
            drift=50 * PPM, offset=generator.choice([SECOND, 3600 * SECOND]), wander=0.005 * PPM
        ),
        links=Wire(delay=30 * MICROSECOND, jitter=2000),
        random_asymmetry=3 * MICROSECOND,
        special_links=tuple(long_links.items()),
        references=tuple(references),
    )
    fault, who = generator.choice(_FAULTS), generator.choice(["sources", "hosts", "newcomer"])
    if who == "newcomer":
        scenario = _with_newcomer(scenario, fault, generator)
    else:
        events = [
            attrs.evolve(event, **victim)  # type: ignore[arg-type]
            for victim in _victims(scenario, who, generator)
            for event in _fault(
                fault, generator.choice([0, _seconds(generator, 18, 28)]), generator
            )
        ]
        scenario = attrs.evolve(scenario, events=tuple(events))
    events = sorted(scenario.events, key=lambda event: event.at)
    return attrs.evolve(scenario, name=f"fleet, {plan}, {fault} {who}", events=tuple(events))


def _links(sites: list[list[int]], generator: random.Random) -> tuple[list[Edge], dict[Edge, Wire]]:
    edges = []
    for hosts in sites:
        shape = "random:{}x4" if len(hosts) > 8 else "ring:{}" if len(hosts) > 2 else "line:{}"
        site = load_topology(shape.format(len(hosts)), seed=generator.randrange(1000))
        edges += [(hosts[first], hosts[second]) for first, second in site.edges]
    long_links = {
        (generator.choice(one), generator.choice(other)): _path(generator, 5000)
        for one, other in itertools.combinations(sites, 2)
    }
    return edges, long_links


def _path(generator: random.Random, delay_us: int) -> Wire:
    delay = delay_us * MICROSECOND
    asymmetry = generator.randint(-delay // 50, delay // 50)
    return Wire(delay=delay, jitter=10 * MICROSECOND, asymmetry=asymmetry)


def _references(sites: list[list[int]], generator: random.Random) -> tuple[str, list[Source]]:
    plan = generator.choice(["shared servers", "shared servers", "pool", "site servers"])
    listed = generator.randint(5, 12) if plan == "pool" else generator.choice([1, 3, 4])
    delay_us = 100 if plan == "site servers" else generator.choice([200, 2000])
    distance = generator.choice([100, 1000]) * MICROSECOND
    references = []
    for site, hosts in enumerate(sites):
        paths = [_path(generator, delay_us) for _ in range(listed)]
        for node in hosts:
            for number in generator.sample(range(listed), min(4, listed)):
                server = f"s{site}-{number}" if plan == "site servers" else f"s{number}"
                references.append(
                    Source(node, poll=_POLL, distance=distance, path=paths[number], server=server)
                )
    if generator.random() < 0.5:
        return plan, references
    receivers = [Source(generator.choice(hosts), server=f"gps{n}") for n, hosts in enumerate(sites)]
    return f"{plan}, GPS", references + receivers


def _victims(scenario: Scenario, who: str, generator: random.Random) -> list[dict[str, object]]:
    """Each is the part of an event that says whom it hits."""
    if who == "hosts":
        size = scenario.topology.size
        hosts = generator.sample(range(size), generator.randint(1, (size - 1) // 2))
        alike = generator.random() < 0.5
        return [{"nodes": tuple(hosts)}] if alike else [{"nodes": (each,)} for each in hosts[:3]]
    servers = sorted({source.server for source in scenario.references})
    count = generator.randint(1, max(1, (len(servers) - 1) // 2))
    return [{"server": server} for server in generator.sample(servers, count)]


def _fault(kind: str, at: int, generator: random.Random) -> list[Event]:
    """It outlasts the cluster's patience."""
    end, sign = at + _seconds(generator, 40, 50), generator.choice([-1, 1])
    mended = Event(end, "reference", amount=0)
    match kind:
        case "wrong":
            error = sign * round(10 ** generator.uniform(5, 13))
            return [Event(at, "reference", amount=error), mended]
        case "drifting":
            drift = sign * round(10 ** generator.uniform(0.3, 2.3)) * PPM
            return [Event(at, "reference", drift=drift), mended]
        case _:
            return [Event(0, "lose_reference"), Event(_seconds(generator, 5, 40), "reference")]


def _with_newcomer(scenario: Scenario, fault: str, generator: random.Random) -> Scenario:
    """One host has sources of its own. It starts late, or has been running apart from the rest."""
    node, at = generator.randrange(scenario.topology.size), _seconds(generator, 18, 28)
    own = [Source(node, server=f"own{number}") for number in range(generator.choice([1, 2, 3]))]
    others = [source for source in scenario.references if source.node != node]
    scenario = attrs.evolve(scenario, references=(*others, *own))
    events = [attrs.evolve(each, nodes=(node,)) for each in _fault(fault, 0, generator)]
    events[-1] = attrs.evolve(events[-1], at=events[-1].at + at)
    if generator.random() < 0.5:
        events += [Event(0, "cut", (node,)), Event(at, "heal", (node,))]
        return attrs.evolve(scenario, events=tuple(events))
    events.append(Event(at, "restart", (node,), amount=0))
    return attrs.evolve(scenario, members=(Member(node, absent=True),), events=tuple(events))


def _seconds(generator: random.Random, least: int, most: int) -> int:
    return generator.randint(least * 1000, most * 1000) * MILLISECOND
