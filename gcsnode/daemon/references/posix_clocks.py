"""References that are read with clock_gettime: the system clock and PTP devices."""

import errno
import os
from pathlib import Path

import trio

from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.references.kernel_state import read_kernel_state
from gcsnode.daemon.references.sample import Listener, Sample

_REOPEN_SECONDS = 1.0
_UNSYNCHRONIZED = (
    "the kernel says that the system clock is not synchronized; "
    "check the program that should set it"
)
_UNKNOWN = "the kernel's state cannot be read, so errors and leap seconds are unknown"


async def follow_system(poll_seconds: float, listener: Listener) -> None:
    while True:
        kernel, pair = read_kernel_state(), read_pair()
        sample = Sample(pair.host_ns, pair.other_ns, pair.uncertainty_ns, caveat=_UNKNOWN)
        if kernel is not None:
            sample = sample._replace(
                leap=kernel.leap_at(pair.other_ns),
                distance_ns=kernel.distance_ns,
                caveat="" if kernel.synchronized else _UNSYNCHRONIZED,
            )
        listener.sample(sample)
        await trio.sleep(poll_seconds)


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
