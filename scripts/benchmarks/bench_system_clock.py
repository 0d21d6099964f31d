"""How close the system clock comes to a neighbour's time: steered by gcsnode, and through chronyd.

    python -m scripts.benchmarks.bench_system_clock [--seconds N] [--runs N]

It boots the guest kernel, which needs root. For each route, two daemons start on loopback with a
system clock that is 90 s ahead of them. The clock is watched from a minute after they are synced.
Then the steering daemon is killed in the middle of a slew. The routes take turns, as the emulated
processor makes one run differ widely from the next.
"""

import argparse
import contextlib
import statistics
import sys
import time
from pathlib import Path

import attrs

from gcsnode.client.page import Record
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import load_topology
from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.clock.system_clock.kernel import KernelClock
from scripts.benchmarks.measuring import samples, spread, wait_until_synced
from scripts.support import guest
from scripts.support.chrony_tools import SteeringChronyd, require_chrony

_NEIGHBOUR, _OWN = 0, 1
_WRONG_BY = 90 * SECOND
_SETTLE_SECONDS = 60
_SLEW = 5 * MILLISECOND  # which takes the kernel ten seconds
_CHRONY_EXAMPLE = Path(__file__).parents[1] / "examples" / "chrony.conf"


def system_offset(record: Record) -> int:
    """The system clock minus that logical clock. The guest's processor is often interrupted."""
    pair = min((read_pair() for _ in range(5)), key=lambda each: each.uncertainty_ns)
    return pair.other_ns - record.time_at(pair.host_ns)


def start_pair(stack: contextlib.ExitStack, own_configuration: str) -> LocalCluster:
    guest.reset_clock(time.time_ns())
    layout = Layout.draw(load_topology("line:2"))
    offsets = tuple(offset - _WRONG_BY for offset in layout.offsets)
    layout = attrs.evolve(layout, offsets=offsets, extra={_OWN: own_configuration})
    return stack.enter_context(LocalCluster(layout))


def watch(route: str, cluster: LocalCluster, seconds: float) -> float:
    """Returns the median distance to the neighbour's time."""
    wait_until_synced(cluster)
    time.sleep(_SETTLE_SECONDS)
    to_neighbour, to_own, between = [], [], []
    for clocks in samples(cluster, seconds):
        to_neighbour.append(abs(system_offset(clocks.records[_NEIGHBOUR])))
        to_own.append(abs(system_offset(clocks.records[_OWN])))
        between.append(abs(clocks.times[_OWN] - clocks.times[_NEIGHBOUR]))
    kinds = [cluster.ask(node, "peers")["peers"][0]["timestamps"] for node in cluster.nodes]
    print(f"{route}: the system clock to the neighbour's time: {spread(to_neighbour)}")
    print(f"  to its own node's time: {spread(to_own)}")
    print(f"  between the two nodes: {spread(between)}, with {' and '.join(kinds)} timestamps")
    return statistics.median(to_neighbour)


def kill_in_mid_slew(cluster: LocalCluster) -> None:
    kernel = KernelClock()
    kernel.step(_SLEW)
    time.sleep(3.5)
    cluster.processes[_OWN].kill()
    cluster.processes[_OWN].wait()
    record = cluster.read_clocks().records[_OWN]
    before = system_offset(record)
    time.sleep(10)
    trim = kernel.settings().rate - record.frequency
    print(
        f"killed while {format_duration(before)} off: {format_duration(system_offset(record))} "
        f"from its last page 10 s later, with a frequency {trim / PPM:.3f} ppm from the page's"
    )


def measure_steering(seconds: float) -> float:
    with contextlib.ExitStack() as stack:
        cluster = start_pair(stack, "[system_clock]\nsteer = true")
        distance = watch("steer", cluster, seconds)
        kill_in_mid_slew(cluster)
        return distance


def measure_feeding(seconds: float) -> float:
    with contextlib.ExitStack() as stack:
        cluster = start_pair(stack, '[serve]\nchrony_socket = "../feed.sock"')
        feed = str(cluster.folder / "feed.sock")
        lines = [_CHRONY_EXAMPLE.read_text().replace("/run/chrony.gcsnode.sock", feed)]
        lines.append("makestep 1 3")  # as in Debian's configuration
        stack.enter_context(SteeringChronyd(cluster.folder / "chrony", lines, round(seconds) + 300))
        return watch("chronyd", cluster, seconds)


def measure(seconds: float, runs: int) -> None:
    steered, fed = [], []
    for _ in range(runs):
        steered.append(measure_steering(seconds))
        fed.append(measure_feeding(seconds))
    for route, distances in (("steer", steered), ("chronyd", fed)):
        each = ", ".join(map(format_duration, distances))
        print(f"{route}: median {format_duration(statistics.median(distances))} of the runs {each}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=20, help="how long to watch each route")
    parser.add_argument("--runs", type=int, default=5, help="of each route, about 100 s each")
    options = parser.parse_args()
    if guest.is_inside():
        measure(options.seconds, options.runs)
        return 0
    if reason := guest.unavailable():
        sys.exit(reason)
    require_chrony()
    arguments = ["-u", "-m", __spec__.name, *sys.argv[1:]]
    return guest.run_python(
        arguments, seconds=options.runs * (2 * options.seconds + 500)
    ).returncode


if __name__ == "__main__":
    sys.exit(main())
