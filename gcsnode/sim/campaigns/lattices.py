"""Ladders, cylinders and grids whose links' errors lean one way, as if one of them were bad.

With no bad link, none may be blamed, and least squares is the standard. One run in four has a bad
link in a cylinder, where no other link could explain the loops. Its error must stay on it.
"""

import random
from typing import NamedTuple

import attrs
import numpy

from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import Topology
from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.sim.campaigns.faults import unrest
from gcsnode.sim.campaigns.network_checks import fitted_skews
from gcsnode.sim.checker.verdict import local_skews
from gcsnode.sim.run import Run, run
from gcsnode.sim.scenarios.scenario import Edge, Scenario, Wire

_FACTOR = 1.5
_BAD_ERROR = 400 * MICROSECOND  # the least; sound links stay under a tenth of it


class LatticeOutcome(NamedTuple):
    run: Run
    failures: list[str]
    ratio: float  # of the worst sound link's skew to what least squares leaves on its worst


def lattice_scenario(seed: int) -> Scenario:
    choose, has_bad_link = random.Random(f"lattices {seed}"), seed % 4 == 3
    shape = "cylinder" if has_bad_link else choose.choice(["ladder", "cylinder", "grid"])
    rows = {"ladder": 2, "cylinder": choose.choice([2, 2, 3]), "grid": choose.randint(3, 4)}[shape]
    length = choose.randint(4, 24 // rows)
    lean, spread = choose.choice([0, 5, 15, 25]), choose.choice([5, 10, 15])
    wire = Wire(delay=500 * MICROSECOND if has_bad_link else choose.choice([50, 500]) * MICROSECOND)

    errors: dict[Edge, float] = {}
    for row in range(rows):
        # Round an open loop, errors that lean the same way in both rows would cancel.
        way = 1 if shape == "cylinder" or row % 2 == 0 else -1
        for place in range(length):
            node = row * length + place
            if shape == "cylinder" or place + 1 < length:
                along = row * length + (place + 1) % length
                errors[node, along] = way * lean + choose.uniform(-spread, spread)
            if row + 1 < rows:
                errors[node, node + length] = choose.uniform(-spread, spread)
    if has_bad_link:
        errors = {edge: error / 3 for edge, error in errors.items()}
        errors[choose.choice(list(errors))] = choose.choice([-1, 1]) * choose.uniform(400, 490)
    order = choose.sample(range(rows * length), rows * length)  # so that the root can be anywhere
    links = {
        (order[first], order[second]): attrs.evolve(wire, asymmetry=round(error * MICROSECOND))
        for (first, second), error in errors.items()
    }
    return Scenario(
        Topology(shape, len(order), tuple(links)),
        name=f"{shape}, {'one' if has_bad_link else 'no'} bad link",
        duration=40 * SECOND,
        judge_from=30 * SECOND,
        seed=seed,
        special_links=tuple(links.items()),
    )


def examine_lattice(scenario: Scenario) -> LatticeOutcome:
    result = run(scenario)
    bad = {edge for edge, wire in scenario.special_links if abs(wire.asymmetry) >= _BAD_ERROR}
    sound = [edge for edge in scenario.topology.edges if edge not in bad]
    judged = numpy.array(result.recording.times) >= scenario.judged_from
    skew = float(local_skews(result.recording.clocks[judged], sound).max())
    fit = max(map(abs, fitted_skews(result.world, sound).values()))

    failures = result.violations + unrest(result)
    if skew > _FACTOR * fit:
        sizes = format_duration(skew), format_duration(fit)
        failures.append("a sound link was {} off, where least squares leaves {}".format(*sizes))
    blamed, guilty = _blamed(result), {frozenset(edge) for edge in bad}
    failures += [f"the sound link {_name(ends)} was blamed" for ends in blamed - guilty]
    failures += [f"the bad link {_name(ends)} was not named" for ends in guilty - blamed]
    return LatticeOutcome(result, failures, skew / fit)


def _blamed(result: Run) -> set[frozenset[int]]:
    indices = {host.name: host.index for host in result.world.hosts}
    return {
        frozenset(indices[status.view.nodes[end].name] for end in (link.first, link.second))
        for status in result.world.statuses().values()
        if status.view and status.place.root.instance == status.instance
        for link in status.view.links
        if link.fault == "alone"
    }


def _name(ends: frozenset[int]) -> str:
    return "-".join(map(str, sorted(ends)))
