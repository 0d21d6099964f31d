"""What a run says of the mesh that discovery built."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy

from gcsnode.config.quantities import format_duration
from gcsnode.sim.checker.verdict import Series, global_skews
from gcsnode.sim.run import Run
from gcsnode.sim.world.fleet import FleetWorld


def site_skews(run: Run, site_of: Sequence[int]) -> Series:
    """At each sample, the most by which any two hosts of one site differ."""
    clocks = run.recording.clocks[: len(run.recording.times)]
    worst = numpy.zeros(len(clocks))
    for _, hosts in itertools.groupby(range(len(site_of)), site_of.__getitem__):
        worst = numpy.fmax(worst, global_skews(clocks[:, list(hosts)]))
    return worst


def describe_mesh(run: Run) -> dict[str, Any] | None:
    world = run.world
    if not isinstance(world, FleetWorld):
        return None
    site_of, since = world.fleet.site_of, world.scenario.judged_from
    judged = numpy.array(run.recording.times) >= min(since, run.recording.times[-1])
    degrees = Counter(end for link in world.links for end in link)
    return {
        "links_between_sites": sum(site_of[a] != site_of[b] for a, b in world.links),
        "most_links": max(degrees.values(), default=0),
        "site_skew_ns": round(float(site_skews(run, site_of)[judged].max())),
        "last_change_ns": max(world.changed_at, default=0),
        "changes_while_judged": sum(time > since for time in world.changed_at),
    }


def mesh_facts(mesh: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    if mesh is None:
        return []
    return [
        ("discovery", f"links between sites: {mesh['links_between_sites']:,}"),
        ("", f"most links at one node: {mesh['most_links']}"),
        ("", f"worst skew within a site: {format_duration(mesh['site_skew_ns'])}"),
        ("", f"last change of a link: at {format_duration(mesh['last_change_ns'])}"),
    ]
