"""Whole nodes on busy paths in the simulator, judged by their true clocks. It prints RMS errors.

    python -m scripts.bench_busy [--seeds 3] [--minutes 30] [link] [server]

The first third of each run is not judged. Every oscillator wanders by 1e-9 in a second.
A link has 8 probes a second throughout, and a server is polled each second.
"""

import argparse
import math

from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import load_topology
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.sim.scenarios.scenario import Oscillators, Scenario, Source, Wire
from gcsnode.sim.world.world import World

_FULL_RATE = SyncSettings(slow_when_calm=False)
_BASE = 50 * MICROSECOND
PATHS = {
    "Exponential, mean 10 us": Wire(_BASE, 10 * MICROSECOND),
    "Mean 100 us": Wire(_BASE, 100 * MICROSECOND),
    "Mean 1 ms": Wire(_BASE, 1000 * MICROSECOND),
    "10 us, and one way 90% wait up to 200 us": Wire(
        _BASE, 10 * MICROSECOND, queue=200 * MICROSECOND, busy=0.9
    ),
    "970 us one way, 30 us back": Wire(_BASE, 970 * MICROSECOND, jitter_back=30 * MICROSECOND),
}


def errors(kind: str, path: Wire, seed: int, seconds: int) -> list[int]:
    """Once a second: the skew across a link, or a node's distance from its server."""
    common = {"oscillators": Oscillators(wander=1e-9), "seed": seed, "sync": _FULL_RATE}
    if kind == "link":
        world = World(Scenario(load_topology("line:2"), links=path, **common))
    else:
        server = Source(0, noise=0, path=path)
        world = World(Scenario(load_topology("line:1"), references=(server,), **common))
    found = []
    for second in range(seconds // 3, seconds):
        world.run_until(second * SECOND)
        other = world.time_of(world.hosts[1]) if kind == "link" else world.true_time()
        found.append(world.time_of(world.hosts[0]) - other)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", default=["link", "server"], help="link or server")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--minutes", type=int, default=30)
    options = parser.parse_args()
    if unknown := set(options.kinds) - {"link", "server"}:
        parser.error(f"not link or server: {', '.join(unknown)}")
    print(f"| Added delay | {' | '.join(options.kinds)} |\n|---|{'--:|' * len(options.kinds)}")
    for title, path in PATHS.items():
        cells = []
        for kind in options.kinds:
            runs = (
                errors(kind, path, seed + 1, 60 * options.minutes) for seed in range(options.seeds)
            )
            found = [error for run in runs for error in run]
            cells.append(format_duration(math.hypot(*found) / math.sqrt(len(found))))
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
