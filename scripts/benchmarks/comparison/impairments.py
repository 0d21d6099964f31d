"""Real queues and real jitter, the same for both programs."""

import contextlib
import itertools
import random
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scripts.support.namespaces import Namespaces

_RATE_BITS = 10_000_000
_BYTES, _HEADER_BYTES = 1400, 42
_SINK_PORT = 9
_BASE_DELAY = 0.0005  # so that every datagram waits for the relay's timer, whichever way it goes


class Load(NamedTuple):
    """Bursts that come at random, in 10 Mbit/s queues on the way to some nodes and not back."""

    victims: Sequence[int]
    burst: int = 1  # datagrams
    share: float = 0.75  # of the queue's rate. With single datagrams, the mean wait is about 1 ms


@contextlib.contextmanager
def cross_traffic(network: Namespaces, load: Load, sender: int, seconds: int) -> Iterator[None]:
    """The queues are in the switch. One on the sender would come before its kernel's stamp."""
    shaping = f"tbf rate {_RATE_BITS}bit burst 1600 latency 50ms".split()
    # Even an empty one takes time, which on the loaded way alone would be an asymmetry.
    for node in range(sender):
        network.run_on_switch("tc", "qdisc", "add", "dev", f"port{node}", "root", *shaping)
    words = map(str, (seconds, load.burst, load.share, *map(network.address, load.victims)))
    with subprocess.Popen([*network.prefix(sender), sys.executable, "-m", __name__, *words]) as run:
        try:
            yield
        finally:
            run.kill()


def _send_bursts(seconds: float, burst: int, share: float, addresses: Sequence[str]) -> None:
    gap = burst * (_BYTES + _HEADER_BYTES) * 8 / _RATE_BITS / share / len(addresses)
    start = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for due in itertools.accumulate(random.expovariate(1 / gap) for _ in itertools.count()):
            if due > seconds:
                return
            if (pause := start + due - time.monotonic()) > 0:
                time.sleep(pause)
            address = random.choice(addresses)
            for _ in range(burst):
                sender.sendto(bytes(_BYTES), (address, _SINK_PORT))


def jitter() -> float:
    """This and the next two are delays for the relay."""
    return random.uniform(0.001, 0.003)


def busy() -> float:
    return _BASE_DELAY + random.expovariate(1 / 0.001)


def clear() -> float:
    return _BASE_DELAY


if __name__ == "__main__":
    _send_bursts(float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), sys.argv[4:])
