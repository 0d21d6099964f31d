"""The claims about clusters without a reference."""

import math
import statistics
from collections import defaultdict

import attrs

from gcsnode.config.topology import load_topology
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, PPM, SECOND
from gcsnode.sim.scenario import Oscillators, Scenario, Wire
from scripts import campaign
from scripts.claims.common import DOCS, Finding, run_all, table
from scripts.plotting import BLUE, GREY, ORANGE, figure, save


def paper(delta: int, **more) -> SyncSettings:
    return SyncSettings(steering="paper", delta_ns=delta, **more)


def bad_link() -> Finding:
    """One link off by f on a ring of n keeps (n-1)f/n, and the others get f/n"""
    delta, error, sizes = 2 * MICROSECOND, 320 * MICROSECOND, (4, 8, 16, 32)
    special = (((0, 1), Wire(asymmetry=error)),)
    results = run_all(
        Scenario(
            load_topology(f"ring:{size}"),
            sync=paper(delta),
            special_links=special,
            duration=80 * SECOND,
        )
        for size in sizes
    )
    rows, misses = [], []
    for size, result in zip(sizes, results, strict=True):
        others = {link.edge: abs(link.skew) for link in result.verdict.links}
        bad, share = others.pop((0, 1)), error / size
        misses.append(
            max(abs(bad - error + share), *(abs(each - share) for each in others.values()))
        )
        rows.append(
            (
                size,
                error - share,
                bad,
                share,
                min(others.values()),
                max(others.values()),
                f"{misses[-1] / delta:.1f}",
            )
        )
    headings = (
        "n",
        "(n-1)f/n",
        "On the link",
        "f/n",
        "Others, least",
        "Others, most",
        "Worst miss in deltas",
    )
    text = "f is 320 us and delta 2 us. The test is that each link's mean skew is within 4 delta."
    holds = max(misses) <= 4 * delta and not any(result.violations for result in results)
    return Finding(holds, f"{text}\n\n{table(headings, rows)}")


def _hostile(shape: str, delta: int) -> Scenario:
    topology, links = load_topology(shape), Wire(swing=delta // 4, swing_period=40 * SECOND)
    special = ()
    if shape.startswith("grid"):  # alternate rows err in opposite directions
        width = int(shape.split("x")[1])
        special = tuple(
            (edge, attrs.evolve(links, swing=-links.swing))
            for edge in topology.edges
            if edge[0] // width % 2
        )
    return Scenario(
        topology,
        duration=60 * SECOND,
        judge_from=15 * SECOND,
        sync=paper(delta, syntonize=False, max_drift=20 * PPM),
        oscillators=Oscillators(drift=19.9 * PPM, hostile=True),
        links=links,
        special_links=special,
    )


def diameter() -> Finding:
    """Local skew grows no faster than delta log D"""
    delta, diameters = 50 * MICROSECOND, (4, 16, 64, 256)
    shapes = [f"ring:{2 * each}" for each in diameters] + [
        "grid:3x3",
        "grid:9x9",
        "grid:3x63",
    ]
    results = run_all(_hostile(shape, delta) for shape in shapes)
    axes, holds = figure(), not any(result.violations for result in results)
    for name, part, style in (("rings", results[:4], "o-"), ("grids", results[4:], "s--")):
        ours = [result.verdict.local_skew / delta for result in part]
        holds &= all(skew <= 2 * math.log2(d) for skew, d in zip(ours, diameters, strict=False))
        axes.plot(diameters[: len(part)], ours, style, color=BLUE, label=f"GCS, {name}")
        trees = [result.tree_skew / delta for result in part]
        axes.plot(diameters[: len(part)], trees, style, color=ORANGE, label=f"tree, {name}")
    axes.plot(diameters, [2 * math.log2(d) for d in diameters], ":", color=GREY, label="2 log2 D")
    axes.set(xscale="log", yscale="log", xlabel="diameter D", ylabel="worst local skew / delta")
    axes.set_xticks(diameters, map(str, diameters))
    axes.minorticks_off()
    axes.legend(ncols=2)
    save(axes, DOCS / "images/diameter.svg")
    rows = [
        (
            shape,
            d,
            each.verdict.local_skew,
            each.verdict.local_bound,
            each.tree_skew,
            each.assumptions,
        )
        for shape, d, each in zip(shapes, diameters + diameters[:3], results, strict=True)
    ]
    text = (
        "Delta is 50 us. Half the oscillators run 20 ppm fast and half 20 ppm slow, with no frequency\n"
        "lock, and the halves swap once. Every link's error swings by a quarter delta either way: all\n"
        "one way round a ring, and in opposite ways on alternate rows of a grid. The test is a skew of\n"
        "at most 2 delta log2 D. This adversary is simple and has 60 s, so it is no worst case. On the\n"
        "grids the tree wins: these errors do not add up across its branches, its servo is perfect, and the\n"
        "paper's rule rests a delta behind. The last column counts assumptions that failed on some link at\n"
        "some time. The bounds held all the same."
    )
    headings = ("Network", "D", "GCS", "Its bound", "Tree", "Assumptions")
    return Finding(
        holds, f"{text}\n\n![Skew against diameter](images/diameter.svg)\n\n{table(headings, rows)}"
    )


def actual_errors() -> Finding:
    """Skew follows the actual errors, where classical GCS pays for the worst case"""
    delta, ratios = 10 * MICROSECOND, (1, 10, 100, 1000)
    ours, *classical = run_all(
        Scenario(
            load_topology("ring:12"),
            duration=180 * SECOND if ratio > 100 else 60 * SECOND,
            sync=paper(ratio * delta, syntonize=False),
            oscillators=Oscillators(drift=90 * PPM),
            random_asymmetry=delta,
        )
        for ratio in ratios
    )
    skew = ours.verdict.local_skew
    rows = [
        (
            ratio,
            float(ratio * delta),
            skew,
            each.verdict.local_skew,
            f"{each.verdict.local_skew / skew:.0f}",
        )
        for ratio, each in zip(ratios[1:], classical, strict=True)
    ]
    text = (
        "On `ring:12` the links' errors are within delta = 10 us, and only known to be within Delta.\n"
        "Classical GCS is the same code with Delta in its thresholds. Neither locks frequencies. Ours\n"
        "never uses Delta, so it has one run."
    )
    holds = not ours.violations and all(row[3] > row[0] / 5 * skew for row in rows)
    return Finding(
        holds, f"{text}\n\n{table(('Delta / delta', 'Delta', 'Ours', 'Classical', 'Ratio'), rows)}"
    )


def mixed_deltas() -> Finding:
    """Links with different deltas each meet their own bound"""
    topology, deltas = load_topology("grid:4x4"), [each * MICROSECOND for each in (10, 50, 250)]
    special = tuple(
        (edge, Wire(delta=deltas[number % 3], swing=deltas[number % 3] // 4))
        for number, edge in enumerate(topology.edges)
    )
    sync = SyncSettings(steering="paper", syntonize=False)
    [result] = run_all([Scenario(topology, sync=sync, special_links=special, duration=90 * SECOND)])
    rows = []
    for delta in deltas:
        links = [link for link in result.verdict.links if link.delta == delta]
        rows.append(
            (
                float(delta),
                len(links),
                max(link.worst for link in links),
                min(link.bound for link in links),
            )
        )
    text = f"On `grid:4x4` each link's error swings by a quarter of its delta. Assumptions: {result.assumptions}."
    return Finding(
        not result.violations,
        f"{text}\n\n{table(('Delta', 'Links', 'Worst skew', 'Lowest bound'), rows)}",
    )


def stabilization() -> Finding:
    """From any state the cluster returns within the bounds"""
    results = campaign.run_many("scrambles", range(1000))
    failed = [result["seed"] for result in results if result["failures"]]
    passed = [result for result in results if not result["failures"]]
    times = defaultdict(list)
    for result in passed:
        times[result["diameter"]].append(result["recovery_s"])
    axes = figure()
    axes.scatter(
        *zip(*((r["diameter"], r["recovery_s"]) for r in passed), strict=True),
        s=8,
        alpha=0.3,
        color=BLUE,
    )
    axes.set(xlabel="diameter", ylabel="seconds to recover", ylim=(0, None))
    save(axes, DOCS / "images/stabilization.svg")
    rows = [
        (
            each,
            len(times[each]),
            f"{statistics.median(times[each]):.1f} s",
            f"{max(times[each]):.1f} s",
        )
        for each in sorted(times)
    ]
    afresh = sum(r["started_afresh"] for r in passed) / sum(r["nodes"] for r in passed)
    text = (
        f"{len(passed)} of {len(results)} seeded scrambles recovered"
        + (f"; seeds {failed} did not" if failed else "")
        + ". Each sets all protocol state of every\n"
        "node to arbitrary values, on lines, rings, trees, grids and random graphs of 2 to 33 nodes, some\n"
        "with loss or references. One in five steers as the paper does, the others finely. Recovery is the time until the last step, and\n"
        "until every skew stays within its bound; a run must also end with one root and all nodes synced.\n"
        f"{afresh:.0%} of the nodes met a value such as NaN and started afresh. The rest repaired their state.\n"
        "At these sizes timeouts set the time, and not the diameter."
    )
    picture = "![Recovery against diameter](images/stabilization.svg)"
    return Finding(
        not failed,
        f"{text}\n\n{picture}\n\n{table(('Diameter', 'Runs', 'Median', 'Longest'), rows)}",
    )
