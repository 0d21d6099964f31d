"""Feeds the logical clock to a chronyd, as its SOCK reference clock."""

import socket
from collections.abc import Callable
from pathlib import Path

import trio

from gcsnode.core.units import MILLISECOND
from gcsnode.daemon.formats import sock
from gcsnode.daemon.formats.ntp import DISTANCE_LIMIT_NS
from gcsnode.daemon.host_clock import read_pair
from gcsnode.daemon.services import TimeReader

_INTERVAL_SECONDS = 0.25
_HOLDOVER_LIMIT_NS = 100 * MILLISECOND


async def feed_chrony(path: Path, read: TimeReader, trouble: Callable[[str | None], None]) -> None:
    """Runs until cancelled. Calls `trouble` on each change, with None when all is well again."""
    reported = None
    while True:
        problem = _send_sample(path, read)
        if problem != reported:
            trouble(problem)
            reported = problem
        await trio.sleep(_INTERVAL_SECONDS)


def _send_sample(path: Path, read: TimeReader) -> str | None:
    """A sample carries no error and no flag, so silence is the only way to express doubt.

    Holdover is fed for a while: a cluster that has lost its reference stays together, and its
    hosts' clocks should too.
    """
    pair = read_pair()
    served = read(pair.host_ns)
    if served is None:
        return "chronyd is not fed: there is no time yet"
    if served.state == "holdover" and served.error_ns > _HOLDOVER_LIMIT_NS:
        return "chronyd is not fed: the error bound has passed 100 ms in holdover"
    if served.error_ns + served.distance_ns >= DISTANCE_LIMIT_NS:
        return "chronyd is not fed: the error bound is 3 s or more"
    data = sock.build(sock.SockSample(pair.other_ns, served.time_ns - pair.other_ns, served.leap))
    try:
        # Sending by path each time finds a chronyd that has restarted.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.sendto(data, str(path))
    except (FileNotFoundError, ConnectionRefusedError):
        return f"no chronyd listens at {path}"
    except BlockingIOError:
        return f"chronyd does not read from {path}"
    except OSError as error:
        return f"cannot send to {path}: {error.strerror or error}"
    return None
