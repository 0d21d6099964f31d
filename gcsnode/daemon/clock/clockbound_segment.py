"""ClockBound's shared-memory segments, which tell its clients how wrong the system clock may be.

A client maps the file once, and copies the record between two looks at its generation.
"""

import fcntl
import os
import stat
import struct
from pathlib import Path
from typing import NamedTuple

from gcsnode.core.units import SECOND

UNKNOWN, SYNCHRONIZED, FREE_RUNNING = range(3)
NAMES = {1: "shm", 2: "shm0"}  # by version

_MAGIC = (0x414D5A4E, 0x43420200)
_HEADER = struct.Struct("=IIIH")  # the magic, the size and the version
_GENERATION = struct.Struct("=H")  # odd during a write, and 0 before the first
# Version 2 adds a disruption marker and a flag for it, which stay 0.
_RECORDS = {1: struct.Struct("=4qqI4xi4x"), 2: struct.Struct("=4qq8xIi8x")}
_RECORD_OFFSET = _HEADER.size + _GENERATION.size
_MODE = 0o644


class ClockErrorBound(NamedTuple):
    as_of_ns: int  # of CLOCK_MONOTONIC_COARSE
    void_after_ns: int
    bound_ns: int
    drift_ppb: int  # how fast the bound grows
    status: int


class InUseError(Exception):
    """Another program writes the segment."""


class Segment:
    """Raises OSError or InUseError. It keeps the file that it finds, as clients have it mapped."""

    def __init__(self, folder: Path, version: int) -> None:
        self._path, self._record = folder / NAMES[version], _RECORDS[version]
        self._size = _RECORD_OFFSET + self._record.size
        self._header = _HEADER.pack(*_MAGIC, self._size, version)
        flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
        self._descriptor = os.open(self._path, flags, _MODE)
        try:
            self._file = os.fstat(self._descriptor)
            if not stat.S_ISREG(self._file.st_mode) or self._file.st_nlink != 1:
                raise OSError(0, f"{self._path.name} is not a plain file")
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._contents = self._read()
            if self.is_new:
                os.fchmod(self._descriptor, _MODE)
        except BlockingIOError:
            self.close()
            raise InUseError from None
        except BaseException:
            self.close()
            raise

    @property
    def is_new(self) -> bool:
        return not self._contents

    def is_replaced(self) -> bool:
        try:
            return not os.path.samestat(self._file, os.lstat(self._path))
        except OSError:
            return True

    def require_unchanged(self) -> None:
        """ClockBound's own daemon takes no lock, so only its writes give it away."""
        if self._read() != self._contents:
            raise InUseError

    def write(self, bound: ClockErrorBound) -> None:
        times = (*divmod(bound.as_of_ns, SECOND), *divmod(bound.void_after_ns, SECOND))
        record = self._record.pack(*times, bound.bound_ns, bound.drift_ppb, bound.status)
        if len(self._contents) == self._size and self._contents.startswith(self._header):
            odd = _GENERATION.unpack_from(self._contents, _HEADER.size)[0] | 1
            self._write(_GENERATION.pack(odd), _HEADER.size)
            self._write(record, _RECORD_OFFSET)
        else:
            odd = 1
            self._write(self._header + _GENERATION.pack(odd) + record, 0)
        even = _GENERATION.pack((odd + 1) % 2**16 or 2)
        self._write(even, _HEADER.size)
        self._contents = self._header + even + record

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self) -> bytes:
        return os.pread(self._descriptor, self._size, 0)

    def _write(self, data: bytes, offset: int) -> None:
        if os.pwrite(self._descriptor, data, offset) != len(data):
            raise OSError(0, "it is full")
