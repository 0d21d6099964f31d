"""Feeds the logical clock to a chronyd, as its SOCK reference clock."""

import socket
from collections.abc import Callable
from pathlib import Path

import trio

from gcsnode.config.quantities import exact_duration
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.formats import sock
from gcsnode.daemon.services import TimeReader

_INTERVAL_SECONDS = 0.25


async def feed_chrony(
    path: Path, max_error_ns: int, read: TimeReader, trouble: Callable[[str | None], None]
) -> None:
    """Runs until cancelled. Calls `trouble` on each change, with None when all is well again."""
    reported = None
    while True:
        problem = _send_sample(path, max_error_ns, read)
        if problem != reported:
            trouble(problem)
            reported = problem
        await trio.sleep(_INTERVAL_SECONDS)


def _send_sample(path: Path, max_error_ns: int, read: TimeReader) -> str | None:
    """A sample carries no error and no flag, so silence is the only way to express doubt.

    Holdover is fed for a while: a cluster that has lost its reference stays together, and its
    hosts' clocks should too. A smear is no error here, as the system clock is meant to follow it.
    Round a leap second the kernel steps before the cluster does. The bound is then a second wider,
    which is past any limit that can be set.
    """
    pair = read_pair()
    served = read(pair.host_ns)
    if served is None:
        return "chronyd is not fed: this node cannot vouch for the time; mend its other problems"
    if served.error_ns + served.distance_ns > max_error_ns:
        return (
            f"chronyd is not fed: the time may be more than {exact_duration(max_error_ns)} off; "
            "unless a leap second is passing, use a better reference, or raise chrony_max_error"
        )
    data = sock.build(sock.SockSample(pair.other_ns, served.time_ns - pair.other_ns, served.leap))
    try:
        # Sending by path each time finds a chronyd that has restarted.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.sendto(data, str(path))
    except (FileNotFoundError, ConnectionRefusedError):
        return f"no chronyd listens at {path}"
    except PermissionError:
        return f'this user may not write to {path}; see "Through chronyd" in docs/system-clock.md'
    except BlockingIOError:
        return f"chronyd does not read from {path}"
    except OSError as error:
        return f"cannot send to {path}: {error.strerror or error}"
    return None
