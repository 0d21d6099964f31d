"""Refuses a simulation that would not fit in memory, before any of it is built."""

import contextlib
import os
import resource
from pathlib import Path

from gcsnode.config.table import Table

MAX_LINKS = 100_000

_BYTES_AT_REST = 400 * 10**6  # Python, NumPy and SciPy, as address space
_BYTES_PER_LINK = 60_000
_BYTES_PER_NODE = 20_000
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_size(table: Table, key: str, nodes: int, links: int) -> None:
    if links > MAX_LINKS:
        raise table.error(key, f"has {links:,} links; use at most the limit of {MAX_LINKS:,}")
    needed, available = links * _BYTES_PER_LINK + nodes * _BYTES_PER_NODE, _memory()
    if needed > max(available - _BYTES_AT_REST, available // 10):
        raise table.error(
            key,
            f"its {links:,} links need about {(needed + _BYTES_AT_REST) / 1e9:.1f} GB of memory, "
            f"and this process may have {available / 1e9:.1f} GB; use fewer, or allow more",
        )


def _memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with contextlib.suppress(OSError, ValueError):  # it is absent, or says "max"
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limit for limit in limits if limit > 0)
