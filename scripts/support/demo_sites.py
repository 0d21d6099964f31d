"""Two sites of three real daemons, joined by two links that take 20 ms each way.

One of the long links takes 22 ms one way and 18 ms the other, which the nodes are not told.
"""

import argparse
import json
import signal
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

from gcsnode.cli.output.tables import duration, show, table
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import ENDING_SIGNALS, Clocks, LocalCluster
from gcsnode.cluster.skews import Skews, summary
from gcsnode.config.quantities import parse_duration
from gcsnode.core.units import PPM, SECOND
from scripts.support.delayed_links import (
    BETWEEN_SITES,
    TWO_SITES,
    TWO_SITES_DELAYS,
    WITHIN_SITES,
    delayed_cluster,
)
from scripts.support.relay import Relay

_SAMPLE_SECONDS = 0.1
_LINE_SECONDS = 5
_JUDGED_SHARE = 1 / 3


class DaemonEndedError(RuntimeError):
    pass


def skews_of(samples: list[Clocks]) -> dict[str, list[float]]:
    within, between = Skews(WITHIN_SITES), Skews(BETWEEN_SITES)
    for clocks in samples:
        within.add(clocks.times)
        between.add(clocks.times)
    return {"within": within.local, "between": between.local}


def watch(cluster: LocalCluster, seconds: float, interrupted: Callable[[], bool]) -> list[Clocks]:
    """The true clocks, from the moment at which all are synced."""
    samples, began, lines = [], time.monotonic(), 0
    while not interrupted() and (elapsed := time.monotonic() - began) < seconds:
        if ended := cluster.ended():
            last = "".join(cluster.log(ended[0]).strip().splitlines()[-1:])
            raise DaemonEndedError(f"{cluster.layout.name(ended[0])} has ended. {last}")
        clocks = cluster.read_clocks()
        synced = clocks.states.count("synced")
        if samples or synced == TWO_SITES.size:
            samples.append(clocks)
        if elapsed >= (lines + 1) * _LINE_SECONDS:
            lines += 1
            within, between = (duration(skews[0]) for skews in skews_of([clocks]).values())
            print(
                f"{elapsed:3.0f} s  {synced}/{TWO_SITES.size} synced  "
                f"true skew within a site {within}, between the sites {between}",
                file=sys.stderr,
            )
        time.sleep(_SAMPLE_SECONDS)
    return samples


def result_of(layout: Layout, samples: list[Clocks]) -> dict:
    judged = samples[-max(2, round(len(samples) * _JUDGED_SHARE)) :]
    first, last = judged[0], judged[-1]
    span = last.host_ns - first.host_ns
    advance = statistics.fmean(new - old for old, new in zip(first.times, last.times, strict=True))
    epochs = [{clocks.records[node].epoch for clocks in samples} for node in range(TWO_SITES.size)]
    skews = skews_of(judged)
    return {
        "judged_s": round(span / SECOND, 1),
        "within_site_ns": summary(skews["within"]),
        "between_sites_ns": summary(skews["between"]),
        "rate_error_ppm": round((advance / span - 1 - statistics.fmean(layout.drifts)) / PPM, 2),
        "steps_after_sync": sum(len(each) - 1 for each in epochs),
    }


def print_result(result: dict) -> None:
    rows = [
        ("within a site", *map(duration, result["within_site_ns"].values())),
        ("between the sites", *map(duration, result["between_sites_ns"].values())),
    ]
    show(
        "",
        f"The worst link by the true clocks, in the last {result['judged_s']} s:",
        table(("", "median>", "p99>", "max>"), rows),
        f"The clocks ran {result['rate_error_ppm']:+.2f} ppm off their oscillators' mean. "
        f"Steps since all were synced: {result['steps_after_sync']}.",
        "Nothing shows which long link is wrong, so the two share its error of 2 ms. "
        "The links within the sites do not.",
    )


def seconds_of(text: str) -> float:
    try:
        return parse_duration(text) / SECOND
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def catch_endings() -> Callable[[], bool]:
    """Returns a test of whether Ctrl-C or the like has come since."""
    signals = []
    for ending in ENDING_SIGNALS:
        signal.signal(ending, lambda number, _: signals.append(number))
    return lambda: bool(signals)


def introduce(story: str, run_dir: Path) -> None:
    print(
        f"{story}While they run, ask any of them:\n"
        f"  {sys.executable} -m gcsnode network --run-dir {run_dir}\n"
        "Ctrl-C ends the run early.\n",
        file=sys.stderr,
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo sites", description=__doc__)
    parser.add_argument("--duration", type=seconds_of, default="45s", help="default: 45s")
    parser.add_argument("--seed", type=int, default=1, help="for the oscillators and the clocks")
    parser.add_argument("--json", action="store_true", help="print the result for programs")
    options = parser.parse_args()
    layout, relay = Layout.draw(TWO_SITES, seed=options.seed), Relay()
    cluster = delayed_cluster(layout, relay, TWO_SITES_DELAYS)
    interrupted = catch_endings()
    with relay, cluster:
        introduce(__doc__, cluster.run_dir(0))
        try:
            samples = watch(cluster, options.duration, interrupted)
        except DaemonEndedError as error:
            sys.exit(str(error))
    if len(samples) < 2:
        sys.exit("The nodes were not all synced yet; allow more time.")
    result = result_of(layout, samples)
    if options.json:
        print(json.dumps(result))
    else:
        print_result(result)
    return 0


if __name__ == "__main__":
    sys.exit(main())
