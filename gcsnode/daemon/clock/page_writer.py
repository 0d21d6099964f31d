"""Publishes the clock page. `gcsnode.client.page` has the format and why it cannot tear."""

import os
import stat
import time
from pathlib import Path

from gcsnode.client.boot import own_boot
from gcsnode.client.errors import ClockError
from gcsnode.client.page import (
    EXTENSION_OFFSETS,
    PAGE_NAME,
    PAGE_SIZE,
    SLOT_OFFSETS,
    Record,
    encode_extension,
    encode_header,
    encode_slot,
    read_page,
)

_MODE = 0o644
_BLANK_PAGE = encode_header(0).ljust(PAGE_SIZE, b"\0")


class PageWriter:
    """The page's only writer; the caller holds the lock that makes it so.

    It writes through the descriptor, not a mapping: a truncated file then cannot crash the daemon.
    """

    def __init__(self, run_dir: Path) -> None:
        self.previous: Record | None = None
        """The last record that an earlier daemon of this boot published, in our host time."""

        path = run_dir / PAGE_NAME
        self._boot = own_boot()
        # After a repair, a number that no reader has cached: publishing takes over a nanosecond.
        self._sequence = time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW) - self._boot.offset_ns
        self._descriptor = _open_page(path)
        try:
            os.fchmod(self._descriptor, _MODE)
            page = os.pread(self._descriptor, PAGE_SIZE, 0)
            try:
                # A good record stays in place, and serves readers until our first.
                self._sequence, self.previous = read_page(page, self._boot, str(path))
            except ClockError:
                _write(self._descriptor, _BLANK_PAGE, 0)
            else:  # an older daemon's is shorter
                _write(self._descriptor, _BLANK_PAGE[len(page) :], len(page))
        except BaseException:
            self.close()
            raise

    def publish(self, record: Record) -> None:
        """Make `record` the current one. On an error, readers keep the one before."""
        if not record.is_valid():
            raise ValueError(f"a field is outside the clock page's range: {record}")
        sequence = self._sequence + 1
        slot = encode_slot(sequence, self._boot, record)
        _write(self._descriptor, slot, SLOT_OFFSETS[sequence & 1])
        _write(self._descriptor, encode_extension(slot, record), EXTENSION_OFFSETS[sequence & 1])
        _write(self._descriptor, encode_header(sequence), 0)
        self._sequence = sequence

    def close(self) -> None:
        """The file stays, for readers in holdover and for the next daemon."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


def _open_page(path: Path) -> int:
    """Readers have the file mapped, so keep it unless it is not ours alone to write."""
    try:
        found = os.lstat(path)
    except FileNotFoundError:
        return _create_page(path)
    if not stat.S_ISREG(found.st_mode) or found.st_nlink != 1 or found.st_uid != os.geteuid():
        return _create_page(path)
    try:
        return os.open(path, os.O_RDWR | os.O_NOFOLLOW)
    except PermissionError:
        return _create_page(path)


def _create_page(path: Path) -> int:
    """Renamed into place, so that no reader meets an empty file."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, _MODE)
    try:
        os.fchmod(descriptor, _MODE)
        _write(descriptor, _BLANK_PAGE, 0)
        os.replace(draft, path)
    except BaseException:
        os.close(descriptor)
        draft.unlink(missing_ok=True)
        raise
    return descriptor


def _write(descriptor: int, data: bytes, offset: int) -> None:
    if os.pwrite(descriptor, data, offset) != len(data):
        raise OSError("the clock page was written only in part; free space in the run folder")
