"""References that are read with clock_gettime: the system clock and PTP devices."""

import ctypes
import errno
import functools
import os
from collections.abc import Callable
from pathlib import Path

import trio

from gcsnode.daemon.host_clock import read_pair
from gcsnode.daemon.references.sample import Listener, Sample

_REOPEN_SECONDS = 1.0

# From linux/timex.h.
_INSERTING, _DELETING, _IN_LEAP_SECOND = 1, 2, 3
_ROOM_FOR_TIMEX_BYTES = 512


async def follow_system(poll_seconds: float, listener: Listener) -> None:
    while True:
        state = kernel_leap_state()
        pair = read_pair()
        # An inserted second repeats 23:59:59, so a reading in or at the edge of it is ambiguous.
        if state != _IN_LEAP_SECOND and state == kernel_leap_state():
            leap = {_INSERTING: 1, _DELETING: -1}.get(state, 0)
            listener.sample(Sample(pair.host_ns, pair.other_ns, pair.uncertainty_ns, leap))
        await trio.sleep(poll_seconds)


def kernel_leap_state() -> int:
    """The result of adjtimex(2), or -1 in a sandbox. With every field zero, it only reads."""
    return _adjtimex()(ctypes.create_string_buffer(_ROOM_FOR_TIMEX_BYTES))


@functools.cache
def _adjtimex() -> Callable[[object], int]:
    return ctypes.CDLL(None).adjtimex


async def follow_device(device: Path, poll_seconds: float, listener: Listener) -> None:
    """Reports the device's own timescale. A device that comes back must be opened anew."""
    while True:
        try:
            # Without O_NONBLOCK, a path that names a pipe or a terminal could hang the daemon.
            descriptor = os.open(device, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            listener.trouble(f"cannot open {device}: {error.strerror}")
        else:
            try:
                failure = await _read_until_failure(descriptor, poll_seconds, listener)
            finally:
                os.close(descriptor)
            cause = "not a PTP clock" if failure.errno == errno.EINVAL else failure.strerror
            listener.trouble(f"cannot read {device}: {cause}")
        await trio.sleep(_REOPEN_SECONDS)


async def _read_until_failure(descriptor: int, poll_seconds: float, listener: Listener) -> OSError:
    while True:
        try:
            pair = read_pair(device_clock_id(descriptor))
        except OSError as error:
            return error
        except OverflowError:
            listener.trouble("the device's time is out of range")
        else:
            listener.sample(Sample(pair.host_ns, pair.other_ns, pair.uncertainty_ns))
        await trio.sleep(poll_seconds)


def device_clock_id(descriptor: int) -> int:
    """The dynamic clock of an open device; see clock_getres(2)."""
    return (~descriptor << 3) | 3
