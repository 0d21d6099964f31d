"""Which CLOCK_MONOTONIC_RAW this process sees. A reboot restarts it; a time namespace shifts it."""

import os
from typing import NamedTuple


class Boot(NamedTuple):
    boot_id: bytes
    offset_ns: int
    """This process's host clock minus that of the initial time namespace."""


def own_boot() -> Boot:
    """Raises OSError when /proc cannot tell, as a guess could give a wrong time."""
    with open("/proc/sys/kernel/random/boot_id", "rb") as file:
        boot_id = bytes.fromhex(file.read().decode().replace("-", ""))
    return Boot(boot_id, _namespace_offset_ns())


def _namespace_offset_ns() -> int:
    try:
        namespace = os.readlink("/proc/self/ns/time")
    except FileNotFoundError:
        os.stat("/proc/self/ns")  # Tells a kernel without time namespaces from a foreign /proc.
        return 0
    # The kernel lists the offsets that children get, which need not be ours.
    if namespace != os.readlink("/proc/self/ns/time_for_children"):
        raise OSError("this process has unshared its time namespace without entering it")
    with open("/proc/self/timens_offsets", "rb") as file:
        _monotonic, seconds, nanoseconds = file.readline().split()
    return int(seconds) * 1_000_000_000 + int(nanoseconds)
