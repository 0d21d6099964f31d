"""What references add to the root's round: each host asks the same four servers, or none."""

import argparse
import random
import time

from gcsnode.config.topology import load_topology
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.identities import identity_of
from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import LinkRecord, NodeRecord, ReferenceRecord
from gcsnode.core.root.job import Job, Streaks
from gcsnode.core.root.judge import judge
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND

_DATE = 1_800_000_000 * SECOND
_SHAPES = ["random:100x4", "random:1000x4", "random:10000x4"]
_CASES = {
    "none": (),
    "four servers": (0, 0, 0, 0),
    "one of them wrong": (0, 0, 0, 3600 * SECOND),
}


def _reference(number: int, ahead: int, generator: random.Random) -> ReferenceRecord:
    label, error = f"ntp:time{number}.example.net:123", generator.randint(-50_000, 50_000)
    line = Line(0, -_DATE - ahead - error, generator.gauss(0, 1e-7))
    errors = 20 * MICROSECOND, 300 * MICROSECOND, MILLISECOND
    return ReferenceRecord(label, line, 1e-7, *errors, 0, 2, identity_of(label))


def snapshot(shape: str, servers: tuple[int, ...]) -> tuple[bytes, ...]:
    """Links take 30 us, and err by up to 2 us."""
    topology, generator = load_topology(shape), random.Random(1)
    size = topology.size
    led, peers = [[] for _ in range(size)], [[] for _ in range(size)]
    for first, second in topology.edges:
        line = Line(0, generator.randint(-2000, 2000), generator.gauss(0, 1e-8))
        led[first].append(LinkRecord(second + 1, line, 1e-8, 0, 0, 2000, 1000, 30_000, 0, False))
        peers[first].append(second + 1)
        peers[second].append(first + 1)
    asks = bool(servers)
    return tuple(
        schema.pack(
            NodeRecord(
                *(node + 1, f"n{node}", 0, 0, _DATE + generator.randint(0, 1000), 0.0, 0),
                *(True, True, 3600 * SECOND, False, False, False, asks, "synced", 1000, 1),
                peers=tuple(peers[node]),
                links=tuple(led[node]),
                references=tuple(_reference(*each, generator) for each in enumerate(servers)),
                on_reference=asks,
            )
        )
        for node in range(size)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=_SHAPES)
    settings = SyncSettings()
    print("| Network | " + " | ".join(_CASES) + " |\n|--:|--:|--:|--:|")
    for shape in parser.parse_args().shapes:
        jobs = []
        for servers in _CASES.values():
            job = Job(
                1, snapshot(shape, servers), Policy.initial(settings), settings, False, Streaks()
            )
            jobs.append(job._replace(policy=judge(job).verdict.policy))
        least = [float("inf")] * len(jobs)
        for _ in range(max(4, min(30, 5000 // len(job.records)))):
            for number, job in enumerate(jobs):
                began = time.process_time()
                judge(job)
                least[number] = min(least[number], time.process_time() - began)
        cells = (f"{each * 1000:.0f} ms ({each / least[0]:.2f})" for each in least)
        print(f"| {shape} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
