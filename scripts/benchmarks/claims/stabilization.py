"""The claim that a cluster recovers from any state."""

import statistics
from collections import defaultdict

from scripts.benchmarks.claims.common import DOCS, Finding, table
from scripts.benchmarks.plotting import BLUE, figure, save
from scripts.checks.campaign import SCRAMBLES
from scripts.checks.campaign_running import run_many


def stabilization() -> Finding:
    """From any state the cluster returns within the bounds"""
    results = run_many(SCRAMBLES, range(1000))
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
        "node to arbitrary values, on lines, rings, trees, grids and random graphs of 2 to 65 nodes, some\n"
        "with loss or references. One in five steers as the paper does, the others finely. Recovery is the\n"
        "time until the last step, and until every skew stays within its bound. A run must also end with one\n"
        f"root and all nodes synced. {afresh:.0%} of the nodes met a value such as NaN and started afresh; the rest\n"
        "repaired their state. `python -m scripts.campaign scrambles --seeds SEED` replays one run.\n\n"
        "A run gets two minutes."
    )
    picture = "![Recovery against diameter](images/stabilization.svg)"
    return Finding(
        not failed,
        f"{text}\n\n{picture}\n\n{table(('Diameter', 'Runs', 'Median', 'Longest'), rows)}",
    )
