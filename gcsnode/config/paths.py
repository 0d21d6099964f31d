"""Keys of a configuration that hold a path."""

import os
from pathlib import Path

from gcsnode.config.errors import quote
from gcsnode.config.table import Table

MAX_SOCKET_PATH_BYTES = 107  # Linux's sun_path, less the closing zero.


def read_path(table: Table, key: str, folder: Path) -> Path | None:
    """An absolute path. The file's start from `folder`, the environment's from the working one."""
    text = table.text(key, None)
    if text is None:
        return None
    if not text.isprintable():
        raise table.error(key, f"{quote(text)} has an unprintable character; retype the path")
    start = Path() if table.is_overridden(key) else folder
    try:
        os.fsencode(text)
        return (start / os.path.expanduser(text)).absolute()
    except UnicodeError:
        raise table.error(key, f"{quote(text)} is not ASCII; run in a UTF-8 locale") from None
    except OSError:  # The working folder has been removed.
        raise table.error(key, f"{quote(text)} cannot be located; use an absolute path") from None


def read_socket_path(table: Table, key: str, folder: Path) -> Path | None:
    path = read_path(table, key, folder)
    if path is not None:
        check_socket_path(table, key, path)
    return path


def check_socket_path(table: Table, key: str, path: Path) -> None:
    size = len(os.fsencode(path))
    if size > MAX_SOCKET_PATH_BYTES:
        raise table.error(
            key,
            f"the socket {quote(str(path))} takes {size} bytes, and a Unix socket address "
            f"holds {MAX_SOCKET_PATH_BYTES}; choose a shorter path",
        )
