"""Random fleets that build their own mesh, while hosts come and go and sites are cut off."""

import random

import attrs
import networkx

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.sim.reports.fleet import describe_mesh
from gcsnode.sim.run import Run, run
from gcsnode.sim.scenarios.fleet import fleet_topology
from gcsnode.sim.scenarios.scenario import Event, Fleet, Member, Paths, Scenario, Wire
from gcsnode.sim.world.fleet import FleetWorld

_FIRST_EVENT, _LAST_EVENT = 20 * SECOND, 50 * SECOND
_TO_SETTLE = 60 * SECOND
_JUDGED = 15 * SECOND
_SITE_SKEW = 10 * MICROSECOND  # where the routes between sites are a hundred times as asymmetric
_KINDS = ("goes", "comes", "restarts", "reboots", "returns", "is cut off", "scrambled")


def fleet_scenario(seed: int) -> Scenario:
    generator = random.Random(f"fleets {seed}")
    sizes = [generator.randint(3, 12) for _ in range(generator.randint(1, 4))]
    site_of = tuple(site for site, size in enumerate(sizes) for _ in range(size))
    loss = generator.choice([0.0, 0.0, 0.02])
    near = [
        Paths(Wire(generator.randint(10, 200) * MICROSECOND, loss=loss), MICROSECOND) for _ in sizes
    ]
    delay = generator.randint(2, 40) * MILLISECOND
    far = Paths(Wire(delay, jitter=delay // 500, loss=loss), random_asymmetry=delay // 20)
    degree, dead = generator.choice([4, 4, 6]), generator.randint(0, len(site_of) // 2)
    fleet = Fleet(site_of, tuple(near), far, degree, dead)

    hosts = generator.sample(range(len(site_of)), min(len(site_of) // 3, generator.randint(1, 5)))
    kinds = [generator.choice(_KINDS) for _ in hosts]
    events = [
        event
        for host, kind in zip(hosts, kinds, strict=True)
        for event in _events(generator, kind, host, site_of)
    ]
    duration = max(event.at for event in events) + _TO_SETTLE + _JUDGED
    return Scenario(
        fleet_topology(fleet),
        name=", ".join(sorted(set(kinds))),
        duration=duration // SECOND * SECOND,
        judge_from=duration - _JUDGED,
        seed=seed,
        events=tuple(sorted(events, key=lambda event: event.at)),
        members=tuple(
            Member(host, absent=True)
            for host, kind in zip(hosts, kinds, strict=True)
            if kind == "comes"
        ),
        fleet=fleet,
    )


def _events(
    generator: random.Random, kind: str, host: int, site_of: tuple[int, ...]
) -> list[Event]:
    first = Event(generator.randint(_FIRST_EVENT, _LAST_EVENT), "kill", (host,))
    soon, later = first.at + SECOND, first.at + generator.randint(15, 25) * SECOND
    boot = attrs.evolve(first, kind="restart", amount=generator.randint(-SECOND, SECOND))
    site = tuple(each for each, site in enumerate(site_of) if site == site_of[host])
    group = site if len(site) < len(site_of) else (host,)
    return {
        "goes": [attrs.evolve(first, kind=generator.choice(["kill", "stop"]))],
        "comes": [boot],
        "restarts": [attrs.evolve(first, kind="stop"), Event(soon, "restart", (host,))],
        "reboots": [first, attrs.evolve(boot, at=soon)],
        "returns": [first, attrs.evolve(boot, at=later)],
        "is cut off": [Event(first.at, "cut", group), Event(later, "heal", group)],
        "scrambled": [attrs.evolve(first, kind="scramble")],
    }[kind]


def examine_fleet(scenario: Scenario) -> tuple[Run, list[str]]:
    """Beside the usual checks, the mesh must be an expert's, and at rest."""
    result = run(scenario)
    world, mesh, failures = result.world, describe_mesh(result), result.violations
    assert isinstance(world, FleetWorld)
    assert mesh is not None
    graph, fleet = networkx.Graph(world.links), world.fleet
    for site in range(len(fleet.sites)):
        inner = graph.subgraph(host for host in graph if fleet.site_of[host] == site)
        if inner and not networkx.is_connected(inner):
            failures.append(f"site {site} is not connected by its own links")
    if mesh["most_links"] > 3 * fleet.degree:
        failures.append(f"a host has {mesh['most_links']} links")
    if mesh["site_skew_ns"] > _SITE_SKEW:
        failures.append(f"hosts of one site were {mesh['site_skew_ns']} ns apart")
    if mesh["changes_while_judged"]:
        failures.append(f"{mesh['changes_while_judged']} links changed at rest")
    return result, failures
