#!/usr/bin/env python3
"""Compare the cost of reading the clock page with that of reading the system clock.

Exits with 1 if a read misses its target.
"""

import argparse
import contextlib
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from multiprocessing.synchronize import Event
from pathlib import Path

from gcsnode import Clock, ClockError
from gcsnode.client import header_path
from gcsnode.client.page import Record
from gcsnode.daemon.clock.page_writer import PageWriter

ROUNDS = 31
PYTHON_CALLS = 20_000
C_CALLS = 500_000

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


def publish_until(stop: Event, ready: Event, run_dir: Path) -> None:
    writer = PageWriter(run_dir)
    while True:
        host = time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
        soon, later = host + 10**9, host + 3 * 10**9
        clock = (host, time.time_ns(), 12.5e-6, -3e-6, soon)
        writer.publish(Record("synced", "internal", 1, *clock, 50_000, 2e-6, soon, 2e-4, later))
        ready.set()
        if stop.wait(0.1):
            return


@contextlib.contextmanager
def own_page(run_dir: Path) -> Iterator[None]:
    stop, ready = multiprocessing.Event(), multiprocessing.Event()
    writer = multiprocessing.Process(target=publish_until, args=(stop, ready, run_dir))
    writer.start()
    try:
        ready.wait(30)
        yield
    finally:
        stop.set()
        writer.join()


def measure_python(clock: Clock, statement: str) -> Rounds:
    def cost(code: str) -> float:
        seconds = timeit.timeit(code, globals={"clock": clock, "time": time}, number=PYTHON_CALLS)
        return seconds * 1e9 / PYTHON_CALLS

    return [(cost(statement), cost("time.time_ns()")) for _ in range(ROUNDS)]


def measure_c(compiler: str, run_dir: Path, scratch: Path) -> Rounds:
    source, program = scratch / "bench.c", scratch / "bench"
    source.write_text(C_PROGRAM)
    options = [f"-I{os.path.dirname(header_path())}", f"-DROUNDS={ROUNDS}", f"-DCALLS={C_CALLS}"]
    subprocess.run([compiler, "-O2", "-pthread", *options, source, "-o", program], check=True)
    lines = subprocess.check_output([program, run_dir], text=True).splitlines()
    return [(float(page), float(system)) for page, system in map(str.split, lines)]


def report(name: str, baseline: str, target: int, rounds: Rounds) -> bool:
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
    given = parser.parse_args().run_dir
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        run_dir = given or scratch
        if given is None:
            stack.enter_context(own_page(run_dir))
        clock = stack.enter_context(Clock(run_dir))
        met = [
            report(
                f"Clock.{call}", "time.time_ns()", target, measure_python(clock, f"clock.{call}")
            )
            for call, target in (("time_ns()", 12), ("now()", 25))
        ]
        if compiler := shutil.which("cc"):
            rounds = measure_c(compiler, run_dir, scratch)
            met.append(report("gcsnode_clock_now", "clock_gettime", 2, rounds))
        else:
            print("The C read was not measured: install a C compiler as `cc`.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except ClockError as error:
        sys.exit(str(error))
