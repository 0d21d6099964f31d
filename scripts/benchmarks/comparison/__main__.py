"""Runs real gcsnode and real chronyd -x clusters side by side, and prints Markdown tables."""

import argparse
import json
import statistics
import sys
from pathlib import Path

from gcsnode.config.quantities import format_duration
from scripts.benchmarks.comparison.chrony_cluster import CONFIGURATIONS, DEFAULTS, TUNINGS
from scripts.benchmarks.comparison.trial import LIMIT, NETWORKS, run_trial
from scripts.support import namespaces
from scripts.support.chrony_tools import require_chrony

CHRONIES = (DEFAULTS, *CONFIGURATIONS, *TUNINGS)


def combine(runs: list[dict]) -> dict:
    """The median over the runs, of each figure."""
    return {
        program: {key: statistics.median(run[program][key] for run in runs) for key in figures}
        for program, figures in runs[0].items()
    }


def best_chrony(result: dict) -> str:
    working = [name for name in CHRONIES if name in result and result[name]["unsynced"] < 0.5]
    return min(working, key=lambda name: result[name]["median"])


def print_table(results: dict[str, list[dict]]) -> None:
    print(
        "| Network | Program | Median | p99 | RMS | Median of each run |\n|---|---|--:|--:|--:|---|"
    )
    for name, runs in results.items():
        result, title = combine(runs), NETWORKS[name].title
        for program in ("gcsnode", *CHRONIES, LIMIT):
            if program not in result or (program == LIMIT and not result[LIMIT]["median"] >= 1):
                continue
            figures = [format_duration(result[program][key]) for key in ("median", "p99", "rms")]
            each = ", ".join(format_duration(run[program]["median"]) for run in runs)
            label = f"chrony, {program}" if program in CHRONIES else program
            if share := result[program]["unsynced"]:
                label += f" (a node unsynchronized in {share:.0%} of samples)"
            print(f"| {title} | {label} | {' | '.join(figures)} | {each} |")
            title = ""


def median_of(figures: dict) -> str:
    """Links of unsynchronized nodes are not measured, so their skew would flatter."""
    return format_duration(figures["median"]) if figures["unsynced"] < 0.5 else "not synced"


def print_medians(results: dict[str, list[dict]]) -> None:
    """The table of docs/measurements.md."""
    programs = ("gcsnode", *CONFIGURATIONS, LIMIT)
    labels = [f"chrony, {name}" if name in CONFIGURATIONS else name for name in programs]
    print(f"\n| Network | {' | '.join(labels)} |\n|---|{'--:|' * len(programs)}")
    for name, runs in results.items():
        result = combine(runs)
        if DEFAULTS in result:
            continue
        if result[LIMIT]["median"] < 1:
            del result[LIMIT]
        cells = [median_of(result[each]) if each in result else "" for each in programs]
        print(f"| {NETWORKS[name].title} | {' | '.join(cells)} |")


def print_busy(results: dict[str, list[dict]]) -> None:
    """Its table of busy links."""
    print("\n| Network | gcsnode | chrony's defaults | chrony's best | Which is |")
    print("|---|--:|--:|--:|---|")
    for name, runs in results.items():
        if DEFAULTS in (result := combine(runs)):
            best = best_chrony(result)
            cells = [median_of(result[each]) for each in ("gcsnode", DEFAULTS, best)]
            print(f"| {NETWORKS[name].title} | {' | '.join(cells)} | {best} |")


def plot(results: dict[str, list[dict]], path: Path) -> None:
    from scripts.benchmarks.plotting import BLUE, GREY, ORANGE, figure, save

    axes = figure(height=5.8)
    for row, runs in enumerate(results.values()):
        result = combine(runs)
        ours, theirs = result["gcsnode"]["median"], result[best_chrony(result)]["median"]
        for place, value, colour in ((row - 0.19, ours, BLUE), (row + 0.19, theirs, ORANGE)):
            bar = axes.barh(place, value, 0.36, color=colour)
            axes.bar_label(bar, [format_duration(value)], padding=3, fontsize=8, color=GREY)
    axes.legend(axes.containers[:2], ["gcsnode", "chrony at its best"], loc="upper right")
    axes.set_yticks(range(len(results)), [NETWORKS[name].title for name in results])
    axes.set(xscale="log", xlim=(1, 1e7), xlabel="median skew of the worst link, in ns")
    axes.invert_yaxis()
    save(axes, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.comparison", description=__doc__)
    parser.add_argument("networks", nargs="*", help=f"of {', '.join(NETWORKS)} (default: all)")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--probe-rate", type=int, default=16, choices=(2, 4, 8, 16))
    parser.add_argument("--warm-up", type=int, default=30, help="seconds")
    parser.add_argument("--seconds", type=int, default=15)
    parser.add_argument("--results", type=Path, help="a JSON file to add the results to")
    parser.add_argument("--plot", type=Path, help="write an SVG")
    options = parser.parse_args()
    if unknown := set(options.networks) - set(NETWORKS):
        parser.error(f"no such network: {', '.join(unknown)}")
    require_chrony()
    stored = options.results and options.results.exists()
    results = json.loads(options.results.read_text()) if stored else {}
    for name in (options.networks or NETWORKS) if options.runs else ():
        if NETWORKS[name].load and (reason := namespaces.unavailable()):
            print(f"skipping {name}: {reason}", file=sys.stderr)
            continue
        print(f"running {name}", file=sys.stderr)
        results[name] = [
            run_trial(name, seed, options.probe_rate, options.warm_up, options.seconds)
            for seed in range(1, options.runs + 1)
        ]
        if options.results:
            options.results.write_text(json.dumps(results))
    results = {name: results[name] for name in NETWORKS if name in results}
    print_table(results)
    print_medians(results)
    print_busy(results)
    if options.plot:
        plot(results, options.plot)


main()
