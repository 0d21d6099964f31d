"""Claims the run folder for one daemon, and puts back what is removed from it."""

import contextlib
import fcntl
import os
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Self

import trio

from gcsnode.client.locations import SOCKET_NAME
from gcsnode.client.page import PAGE_NAME, Record
from gcsnode.config.errors import ConfigurationError
from gcsnode.daemon.clock.chores import until_next_chores
from gcsnode.daemon.clock.page_writer import PageWriter

_LOCK_NAME = "lock"
_BACKLOG = 128


class RunFolder:
    """The lock, the clock page and the control socket. Raises ConfigurationError.

    The kernel drops the lock when its holder dies, so nothing left over can block a restart.
    """

    _page: PageWriter
    _listener: socket.socket

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[str, tuple[object, Callable[[], object]]] = {}  # identity, and closing
        self._latest: Record | None = None
        try:
            self._claim()
        except ConfigurationError:
            self.__exit__()
            raise
        self.previous = self._page.previous  # what an earlier daemon of this boot last published

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_ours(SOCKET_NAME):
            with contextlib.suppress(OSError):
                (self._folder / SOCKET_NAME).unlink()
        for _identity, close in reversed(self._files.values()):
            close()

    def publish(self, record: Record) -> None:
        self._page.publish(record)
        self._latest = record

    async def keep(
        self,
        serve: Callable[[socket.socket], Awaitable[None]],
        trouble: Callable[[str, str | None], None],
    ) -> None:
        """Serves the control socket until cancelled. Calls `trouble` as `Binding` does."""
        reported = None
        while True:
            with self._listener as served:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(serve, served)
                    while self._listener is served:
                        await until_next_chores()
                        problem = None
                        try:
                            self._claim()
                        except ConfigurationError as error:
                            problem = str(error)
                        if problem != reported:
                            trouble("run_dir", reported := problem)
                    nursery.cancel_scope.cancel()

    def _claim(self) -> None:
        """Whatever cannot be made anew stays as it is: readers may still have the old page."""
        folder = self._folder
        try:
            if not folder.is_dir():
                folder.mkdir(parents=True)
                folder.chmod(0o755)  # whatever the umask, as every user may read the time
            if not self._is_ours(_LOCK_NAME):
                self._lock()
            if not self._is_ours(PAGE_NAME):
                self._page = PageWriter(folder)
                self._hold(PAGE_NAME, self._page.close)
                if self._latest is not None:
                    self._page.publish(self._latest)
            if not self._is_ours(SOCKET_NAME):
                self._listen()
        except BlockingIOError:
            fix = "another gcsnode is running there; stop it, or choose another run_dir"
            raise ConfigurationError(str(folder), fix) from None
        except OSError as error:
            fix = "make it writable for this user, or set run_dir to a folder that is"
            cause = f"the run folder cannot be used ({error.strerror}); {fix}"
            raise ConfigurationError(str(error.filename or folder), cause) from None

    def _lock(self) -> None:
        lock = os.open(self._folder / _LOCK_NAME, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        with contextlib.ExitStack() as on_error:
            on_error.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._hold(_LOCK_NAME, on_error.pop_all().close)

    def _listen(self) -> None:
        path = self._folder / SOCKET_NAME
        with contextlib.ExitStack() as on_error:
            listener = on_error.enter_context(socket.socket(socket.AF_UNIX))
            path.unlink(missing_ok=True)
            listener.bind(str(path))
            path.chmod(0o666)  # no request changes anything
            listener.listen(_BACKLOG)
            listener.setblocking(False)
            on_error.pop_all()
        self._listener = listener
        # Not through `_hold`: the old one is closed only once nothing waits on it.
        self._files[SOCKET_NAME] = self._identity(SOCKET_NAME), listener.close

    def _hold(self, name: str, close: Callable[[], object]) -> None:
        if name in self._files:
            self._files[name][1]()
        self._files[name] = self._identity(name), close

    def _is_ours(self, name: str) -> bool:
        identity = self._identity(name)
        return identity is not None and name in self._files and identity == self._files[name][0]

    def _identity(self, name: str) -> object:
        try:
            found = os.lstat(self._folder / name)
        except OSError:
            return None
        return found.st_dev, found.st_ino, found.st_size if name == PAGE_NAME else 0
