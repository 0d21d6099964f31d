"""What each optional mechanism of the core buys: one simulated cluster, with it and without."""

import statistics
from unittest import mock

from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import load_topology
from gcsnode.core.link.abridging import Abridger
from gcsnode.core.steering.membership import Membership
from gcsnode.core.steering.promise import GentlePromise
from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.sim.scenarios.scenario import Scenario, Wire
from gcsnode.sim.world.world import World

_STEP = SECOND // 20


def _at_rest(shape: str = "random:10x4", delay: int = 20 * MICROSECOND) -> World:
    scenario = Scenario(load_topology(shape), links=Wire(delay, jitter=delay // 50))
    world = World(scenario, through_bytes=True)
    world.run_until(25 * SECOND)
    return world


def far_bound() -> float:
    """Seven hops from the root, on links as short as loopback."""
    world, bounds = _at_rest("line:8", delay=500), []
    far = world.hosts[-1]
    for _ in range(200):
        world.run_until(world.now + _STEP)
        bounds.append(far.reading.error_at(far.oscillator.at(world.now)))
    return statistics.median(bounds)


def payload() -> float:
    world = _at_rest()
    before = sum(host.bytes for host in world.hosts)
    world.run_until(world.now + 10 * SECOND)
    return (sum(host.bytes for host in world.hosts) - before) / len(world.hosts) / 10


def time_to_join() -> float:
    world, times = _at_rest(), []
    for host in world.hosts[1:]:
        began = world.now
        world.start(host, offset=SECOND)
        world.run_until(began + _STEP)
        while host.reading.state != "synced":
            world.run_until(world.now + _STEP)
        times.append(world.now - began)
        world.run_until(began + 11 * SECOND // 2)
    return statistics.median(times)


def main() -> None:
    def duration(value: float) -> str:
        return format_duration(round(value))

    rows = (
        ("The root's promise: error bound", GentlePromise, "renew", far_bound, duration),
        ("Abridged probes: a host's payload", Abridger, "omission", payload, "{:.0f} B/s".format),
        ("Joining by neighbours: time", Membership, "join_neighbours", time_to_join, duration),
    )
    for title, part, method, measure, show in rows:
        with mock.patch.object(part, method, return_value=0):
            without = measure()
        usual = measure()
        print(f"{title} {show(usual)}, and {show(without)} without ({without / usual:.2f})")


if __name__ == "__main__":
    main()
