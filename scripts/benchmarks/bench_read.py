#!/usr/bin/env python3
"""Compare the cost of reading the clock page with that of reading the system clock.

With --against, also with that of an earlier commit's readers, on a page without a reference and on
one with all three bounds. Exits with 1 if a read misses its target.
"""

import argparse
import contextlib
import importlib
import multiprocessing
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from functools import partial
from multiprocessing.synchronize import Event
from pathlib import Path

from gcsnode import Clock, ClockError
from gcsnode.client import header_path
from gcsnode.client.page import ErrorBound, Record
from gcsnode.daemon.clock.page_writer import PageWriter

ROUNDS = 301  # each so short that few are interrupted
PYTHON_CALLS = 500
C_CALLS = 20_000
MOST_GROWTH = 1.2
INCLUDE = Path(header_path()).parent

C_PROGRAM = r"""
#include "gcsnode_clock.h"

/* Makes the compiler produce the whole result. */
#define KEEP(value) __asm__ volatile("" : : "r"(&(value)) : "memory")

static double nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

int main(int count, char **arguments) {
    gcsnode_clock clock;
    gcsnode_reading reading;
    struct timespec system;
    if (count != 2 || gcsnode_clock_open(&clock, arguments[1]) != GCSNODE_OK) return 1;
    for (int round = 0; round < ROUNDS; round++) {
        double start = nanoseconds();
        for (int call = 0; call < CALLS; call++) {
            clock_gettime(CLOCK_REALTIME, &system);
            KEEP(system);
        }
        double middle = nanoseconds();
        for (int call = 0; call < CALLS; call++) {
            if (gcsnode_clock_now(&clock, &reading) != GCSNODE_OK) return 1;
            KEEP(reading);
        }
        printf("%f %f\n", (nanoseconds() - middle) / CALLS, (middle - start) / CALLS);
    }
    gcsnode_clock_close(&clock);
}
"""

Rounds = list[tuple[float, float]]
"""Nanoseconds a call for the page and for the system clock, measured back to back."""


def publish_until(stop: Event, ready: Event, run_dir: Path, with_reference: bool) -> None:
    writer = PageWriter(run_dir)
    while True:
        host = time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
        soon, later = host + 10**9, host + 3 * 10**9
        clock = (host, time.time_ns(), 12.5e-6, -3e-6, soon)
        bound = ErrorBound(50_000, 2e-6, soon, 2e-4)
        record = Record("synced", "internal", 1, *clock, *bound, later, timeline=1)
        if with_reference:
            record = record._replace(source="reference", utc_margin_ns=9, cluster=bound, utc=bound)
        writer.publish(record)
        ready.set()
        if stop.wait(0.1):
            return


@contextlib.contextmanager
def own_page(run_dir: Path, with_reference: bool = True) -> Iterator[None]:
    stop, ready = multiprocessing.Event(), multiprocessing.Event()
    writer = multiprocessing.Process(
        target=publish_until, args=(stop, ready, run_dir, with_reference)
    )
    writer.start()
    try:
        ready.wait(30)
        yield
    finally:
        stop.set()
        writer.join()


def python_cost(clock: object, code: str) -> float:
    seconds = timeit.timeit(code, globals={"clock": clock, "time": time}, number=PYTHON_CALLS)
    return seconds * 1e9 / PYTHON_CALLS


def measure_python(clock: Clock, statement: str) -> Rounds:
    return [
        (python_cost(clock, statement), python_cost(clock, "time.time_ns()")) for _ in range(ROUNDS)
    ]


def build_c(compiler: str, include: Path, program: Path, rounds: int) -> Path:
    source = program.with_suffix(".c")
    source.write_text(C_PROGRAM)
    options = [f"-I{include}", f"-DROUNDS={rounds}", f"-DCALLS={C_CALLS}"]
    subprocess.run([compiler, "-O2", "-pthread", *options, source, "-o", program], check=True)
    return program


def run_c(program: Path, run_dir: Path) -> Rounds:
    lines = subprocess.check_output([program, run_dir], text=True).splitlines()
    return [(float(page), float(system)) for page, system in map(str.split, lines)]


def earlier_client(commit: str, scratch: Path) -> Path:
    """Unpacks that commit's client as the package `earlier.client`."""
    folder = scratch / "earlier" / "client"
    folder.mkdir(parents=True)
    git = ["git", "-C", Path(__file__).parents[2], "archive", f"{commit}:gcsnode/client"]
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(git), check=True)
    for module in folder.glob("*.py"):
        module.write_text(module.read_text().replace("gcsnode.client", "earlier.client"))
    sys.path.append(str(scratch))
    return folder


def compare(commit: str, compiler: str | None, scratch: Path) -> list[bool]:
    """Other processes only ever add time, so each side's quickest round counts."""
    folder, costs, met = earlier_client(commit, scratch), {}, []
    clocks = Clock(scratch), importlib.import_module("earlier.client").Clock(scratch)
    for call in ("time_ns()", "now()"):
        costs[f"Clock.{call}"] = [partial(python_cost, each, f"clock.{call}") for each in clocks]
    if compiler:
        programs = [
            build_c(compiler, include, scratch / name, rounds=1)
            for name, include in (("new", INCLUDE), ("old", folder))
        ]
        costs["gcsnode_clock_now"] = [lambda p=each: run_c(p, scratch)[0][0] for each in programs]
    for with_reference in (False, True):
        print(f"Against {commit}, {'with all bounds' if with_reference else 'with no reference'}:")
        with own_page(scratch, with_reference):
            for name, (new, old) in costs.items():
                quickest = tuple(
                    map(min, zip(*[(new(), old()) for _ in range(ROUNDS)], strict=True))
                )
                met.append(report(name, commit, MOST_GROWTH, [quickest]))
    return met


def report(name: str, baseline: str, target: float, rounds: Rounds) -> bool:
    page, system = (statistics.median(costs) for costs in zip(*rounds, strict=True))
    ratio = statistics.median(page / system for page, system in rounds)
    verdict = "met" if ratio <= target else "MISSED"
    print(
        f"{name:20}{page:7.1f} ns   {baseline:16}{system:6.1f} ns   "
        f"{ratio:5.2f} times   target {target:2}: {verdict}"
    )
    return ratio <= target


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run-dir", type=Path, help="read this daemon's page, not one of our own")
    parser.add_argument("--against", metavar="COMMIT", help="such as 8a3e39b")
    options, compiler = parser.parse_args(), shutil.which("cc")
    given = options.run_dir
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        met = compare(options.against, compiler, scratch) if options.against else []
        run_dir = given or scratch
        if given is None:
            stack.enter_context(own_page(run_dir))
        clock = stack.enter_context(Clock(run_dir))
        met += [
            report(
                f"Clock.{call}", "time.time_ns()", target, measure_python(clock, f"clock.{call}")
            )
            for call, target in (("time_ns()", 12), ("now()", 25))
        ]
        if compiler:
            rounds = run_c(build_c(compiler, INCLUDE, scratch / "bench", ROUNDS), run_dir)
            met.append(report("gcsnode_clock_now", "clock_gettime", 2, rounds))
        else:
            print("The C read was not measured: install a C compiler as `cc`.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except ClockError as error:
        sys.exit(str(error))
