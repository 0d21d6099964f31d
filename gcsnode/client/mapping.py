"""A read-only mapping of the clock page."""

import errno
import mmap
import os
import stat
from contextlib import closing

from gcsnode.client.boot import own_boot
from gcsnode.client.errors import ClockError, NoTimeError, PageError
from gcsnode.client.locations import SOCKET_NAME
from gcsnode.client.page import (
    PAGE_SIZE,
    SEQUENCE_OFFSET,
    OtherBootError,
    Record,
    check_size,
    read_page,
)


class MappedPage:
    """Unmapped when the last reference goes, so never under a thread that is still reading."""

    def __init__(self, path: str, proven_boot_id: bytes = b"") -> None:
        """`proven_boot_id` is one that an earlier mapping has found to be of this boot."""
        self._path, self.proven_boot_id = path, proven_boot_id
        try:
            self._boot = own_boot()
        except OSError as error:
            raise ClockError(
                f"cannot tell this process's boot and time namespace ({error}); "
                "mount /proc, and read the clock from inside the namespace"
            ) from error
        try:
            self._file, self._memory = _map(path)
        except (FileNotFoundError, NotADirectoryError):
            raise NoTimeError(
                f"there is no clock page at {path}; "
                "start the daemon, or set GCSNODE_RUN_DIR to its run folder"
            ) from None
        except OSError as error:
            raise PageError(
                f"cannot map {path} ({error.strerror}); check that this user may read it"
            ) from error
        self.sequence = memoryview(self._memory)[SEQUENCE_OFFSET : SEQUENCE_OFFSET + 8].cast("Q")
        """Item 0 is the page's live sequence number."""

    def read(self) -> tuple[int, Record]:
        try:
            return read_page(self._memory, self._boot, self._path)
        except OtherBootError as error:
            # A container can have a boot ID of its own. But a socket reaches only this kernel, and
            # a daemon clears a page of an earlier boot before it listens. So read it again after.
            if error.boot_id != self.proven_boot_id and not self._has_daemon():
                raise
            page = read_page(self._memory, self._boot._replace(boot_id=error.boot_id), self._path)
            self._boot = self._boot._replace(boot_id=error.boot_id)
            self.proven_boot_id = error.boot_id
            return page

    def _has_daemon(self) -> bool:
        from _socket import AF_UNIX, SOCK_NONBLOCK, SOCK_STREAM, socket

        try:
            with closing(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK)) as connection:
                address = os.path.join(os.path.dirname(self._path), SOCKET_NAME)
                listens = connection.connect_ex(address) in (0, errno.EAGAIN)
            return listens and os.path.samestat(self._file, os.stat(self._path))
        except OSError:
            return False

    def has_grown(self) -> bool:
        """Whether a newer daemon has added the extensions since the page was mapped."""
        return len(self._memory) < PAGE_SIZE and self._memory.size() > len(self._memory)

    def is_replaced(self) -> bool:
        """Whether another file has the page's name. A page that was only deleted still serves."""
        try:
            return not os.path.samestat(self._file, os.stat(self._path))
        except OSError:
            return False


def _map(path: str) -> tuple[os.stat_result, mmap.mmap]:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # A FIFO must not hang the caller.
    try:
        file = os.fstat(descriptor)
        if not stat.S_ISREG(file.st_mode):
            raise PageError(f"{path} is not a gcsnode clock page; check the run folder")
        check_size(file.st_size, path)
        return file, mmap.mmap(descriptor, min(file.st_size, PAGE_SIZE), access=mmap.ACCESS_READ)
    finally:
        os.close(descriptor)
