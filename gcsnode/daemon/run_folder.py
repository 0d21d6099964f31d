"""Claims the run folder for one daemon."""

import contextlib
import fcntl
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from gcsnode.client.locations import SOCKET_NAME
from gcsnode.config.errors import ConfigurationError
from gcsnode.daemon.page_writer import PageWriter

_LOCK_NAME = "lock"
_BACKLOG = 128


@contextlib.contextmanager
def claim_run_folder(folder: Path) -> Iterator[tuple[PageWriter, socket.socket]]:
    """Yields the clock page and the listening control socket.

    The kernel drops the lock when its holder dies, so nothing left over can block a restart.
    """
    path = folder / SOCKET_NAME
    with contextlib.ExitStack() as stack:
        try:
            if not folder.is_dir():
                folder.mkdir(parents=True)
                folder.chmod(0o755)  # whatever the umask, as every user may read the time
            flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
            lock = os.open(folder / _LOCK_NAME, flags, 0o600)
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            page = stack.enter_context(contextlib.closing(PageWriter(folder)))
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            path.unlink(missing_ok=True)
            listener.bind(str(path))
            stack.callback(_remove, path)
            path.chmod(0o666)  # no request changes anything
            listener.listen(_BACKLOG)
            listener.setblocking(False)
        except BlockingIOError:
            fix = "another gcsnode is running there; stop it, or choose another run_dir"
            raise ConfigurationError(str(folder), fix) from None
        except OSError as error:
            fix = "make it writable for this user, or set run_dir to a folder that is"
            cause = f"the run folder cannot be used ({error.strerror}); {fix}"
            raise ConfigurationError(str(error.filename or folder), cause) from None
        yield page, listener


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
