"""A read-only mapping of the clock page."""

import mmap
import os
import stat

from gcsnode.client.errors import ClockError, NoTimeError, PageError
from gcsnode.client.page import PAGE_SIZE, SEQUENCE_OFFSET, Record, check_size, read_page
from gcsnode.client.timeline import own_timeline


class MappedPage:
    """Unmapped when the last reference goes, so never under a thread that is still reading."""

    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._timeline = own_timeline()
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
        return read_page(self._memory, self._timeline, self._path)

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
        return file, mmap.mmap(descriptor, PAGE_SIZE, access=mmap.ACCESS_READ)
    finally:
        os.close(descriptor)
