"""`gcsnode cluster`: real daemons on this host, judged by their true clocks."""

import argparse
import itertools
import json
import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import attrs
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from gcsnode.cli.output.tables import cell, duration, show, table
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import ENDING_SIGNALS, MAX_LOCAL_NODES, Clocks, LocalCluster
from gcsnode.cluster.skews import Skews, summary
from gcsnode.config.errors import ConfigurationError
from gcsnode.config.topology import load_topology
from gcsnode.core.units import PPM, SECOND

_SAMPLE_SECONDS = 0.1
_LINE_EVERY = 50  # samples, where there is no terminal
_BARS = "▁▂▃▄▅▆▇█"
_MOST_ROWS = 16
_OPTIONS = {
    "probe_rate": "--probe-rate",
    "drift": "--drift",
    "offset": "--offset",
    "asymmetry": "--asymmetry or --random-asymmetry",
}


@attrs.define(eq=False)
class _Watch:
    """Skews count from the moment at which all nodes are synced."""

    running: LocalCluster
    skews: Skews
    history: Skews
    elapsed: float = 0.0
    synced_after: float | None = None
    steps: int = 0
    clocks: Clocks | None = None

    def sample(self, elapsed: float) -> None:
        before, clocks = self.clocks, self.running.read_clocks()
        self.clocks, self.elapsed = clocks, elapsed
        self.history.add(clocks.times)
        if self.synced_after is not None and before is not None:
            pairs = zip(before.records, clocks.records, strict=True)
            self.steps += sum(bool(old and new and old.epoch != new.epoch) for old, new in pairs)
        elif set(clocks.states) == {"synced"}:
            self.synced_after = elapsed
        if self.synced_after is not None:
            self.skews.add(clocks.times)

    @property
    def synced(self) -> int:
        return self.clocks.states.count("synced") if self.clocks else 0

    def headline(self) -> str:
        local, overall = duration(self.history.local[-1]), duration(self.history.overall[-1])
        counts = f"{self.elapsed:5.1f} s  {self.synced}/{len(self.running.nodes)} synced"
        return f"{counts}  true local skew {local}  global {overall}"

    def screen(self) -> Group:
        # One bar a second, and one step of height for each power of ten from 100 ns.
        skews = itertools.dropwhile(lambda skew: skew == 0, self.history.local)  # no pages yet
        heights = [len(str(int(skew) // 100)) - 1 for skew in list(skews)[::10][-55:]]
        bars = "".join(_BARS[min(height, len(_BARS) - 1)] for height in heights)
        times, states = (self.clocks.times, self.clocks.states) if self.clocks else ([], [])
        middle = statistics.median_low([each for each in times if each is not None] or [0])
        layout = self.running.layout
        rows = [
            (
                layout.name(node),
                states[node],
                f"{layout.drifts[node] / PPM:+.1f} ppm",
                duration(clock and clock - middle),
            )
            for node, clock in enumerate(times[:_MOST_ROWS])
        ]
        nodes = table(("node", "state", "oscillator>", "true offset>"), rows)
        return Group(cell(self.headline()), Text(f"local skew, log scale {bars}"), nodes)


def _layout(options: argparse.Namespace) -> Layout:
    topology = load_topology(options.topology, seed=options.seed, max_nodes=MAX_LOCAL_NODES)
    if options.reference is not None and not 0 <= options.reference < topology.size:
        raise ConfigurationError("--reference", f"use a node from 0 to {topology.size - 1}")
    layout = Layout.draw(
        topology,
        seed=options.seed,
        drift=options.drift,
        offset=options.offset,
        asymmetry=options.asymmetry,
        random_asymmetry=options.random_asymmetry,
    )
    rate = "" if options.probe_rate is None else f"probe_rate = {options.probe_rate}\n"
    return attrs.evolve(
        layout,
        sync=f'{rate}steering = "{options.steering}"\n',
        extra={options.reference: '[[reference]]\nkind = "system"'},
    )


@contextmanager
def _started(layout: Layout) -> Iterator[LocalCluster]:
    """The user wrote an option, and has never seen the file that the error is about."""
    try:
        with LocalCluster(layout) as running:
            yield running
    except ConfigurationError as error:
        for key, option in _OPTIONS.items():
            if any(str(part).endswith(key) for part in error.args[1:-1]):
                raise ConfigurationError(option, error.args[-1]) from None
        raise


@contextmanager
def _display(watch: _Watch) -> Iterator[Callable[[int], None]]:
    """Progress goes to stderr, so that stdout holds only the result."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield (
            lambda count: None if count % _LINE_EVERY else print(watch.headline(), file=sys.stderr)
        )
        return
    with Live(console=console, auto_refresh=False) as live:
        yield lambda count: None if count % 3 else live.update(watch.screen(), refresh=True)


def _note_interruptions() -> list[int]:
    """A KeyboardInterrupt could land inside `Popen.poll`, and leave its lock held for good."""
    received: list[int] = []
    for ending in ENDING_SIGNALS:
        signal.signal(ending, lambda number, _: received.append(number))
    return received


def cluster(options: argparse.Namespace) -> int:
    layout, began, seconds = _layout(options), time.monotonic(), options.duration / SECOND
    for ending in ENDING_SIGNALS:
        signal.signal(ending, signal.default_int_handler)
    with _started(layout) as running:
        interruptions = _note_interruptions()
        edges = layout.topology.edges
        watch = _Watch(running, Skews(edges), Skews(edges))
        print(
            f"Started {len(running.nodes)} daemons. While they run, ask any of them:\n"
            f"  {sys.argv[0] if sys.argv[0].endswith('gcsnode') else 'gcsnode'} status "
            f"--run-dir {running.run_dir(0)}\n"
            "and likewise now, peers, network and top. Ctrl-C ends the run early.\n",
            file=sys.stderr,
        )
        with _display(watch) as refresh:
            while not interruptions and (elapsed := time.monotonic() - began) < seconds:
                watch.sample(elapsed)
                refresh(len(watch.history.local))
                if ended := running.ended():
                    last = running.log(ended[0]).strip().splitlines()[-1:]
                    print(f"gcsnode: {layout.name(ended[0])} has ended.", *last, file=sys.stderr)
                    return 1
                time.sleep(_SAMPLE_SECONDS)
    result = _result(watch)
    if options.json:
        print(json.dumps(result))
    else:
        _print_result(result)
    return int(not result["synced"])


def _result(watch: _Watch) -> dict[str, Any]:
    layout, skews = watch.running.layout, watch.skews
    return {
        "topology": layout.topology.name,
        "nodes": layout.topology.size,
        "links": len(layout.topology.edges),
        "duration_s": round(watch.elapsed, 1),
        "synced": watch.synced == layout.topology.size,
        "synced_after_s": watch.synced_after and round(watch.synced_after, 1),
        "steps_after_sync": watch.steps,
        "samples": len(skews.local),
        "local_skew_ns": summary(skews.local) if skews.local else None,
        "global_skew_ns": summary(skews.overall) if skews.local else None,
        "tree_local_skew_ns": layout.tree_local_skew(),
    }


def _print_result(result: dict[str, Any]) -> None:
    if result["local_skew_ns"] is None:
        show(f"The nodes were not all synced within {result['duration_s']} s; allow more time.")
        return
    rows = [
        (f"{kind} skew", *map(duration, result[f"{kind}_skew_ns"].values()))
        for kind in ("local", "global")
    ]
    show(
        "",
        f"All {result['nodes']} nodes were synced after {result['synced_after_s']} s. "
        f"Steps since then: {result['steps_after_sync']}. By the true clocks, since then:",
        table(("", "median>", "p99>", "max>"), rows),
    )
    if not result["synced"]:
        show("Some nodes were no longer synced at the end.")
    if result["tree_local_skew_ns"]:
        skew = duration(result["tree_local_skew_ns"])
        show(f"With the same link errors, a tree as in NTP or PTP leaves a local skew of {skew}.")
