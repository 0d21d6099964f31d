"""Finds the configuration that a command means, and the daemon that runs with it."""

import _socket  # `socket` takes longer to import than a whole `gcsnode now` needs
import argparse
import os
import sys

from gcsnode.client import control
from gcsnode.client.control import ControlError
from gcsnode.client.locations import DEFAULT_RUN_DIR, SOCKET_NAME
from gcsnode.config.errors import ConfigurationError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

DEFAULT_CONFIGURATION = "/etc/gcsnode/gcsnode.toml"


def find_configuration(options: argparse.Namespace) -> str | None:
    """The file that `run` and `check` read, or None where variables stand in for it."""
    if named := options.config or _variable("GCSNODE_CONFIG"):
        return str(named)
    if _variable("GCSNODE_KEY_FILE"):
        return None
    if os.path.lexists(DEFAULT_CONFIGURATION):
        return DEFAULT_CONFIGURATION
    raise ConfigurationError(
        f"there is no configuration; name one with --config FILE or GCSNODE_CONFIG, write "
        f"{DEFAULT_CONFIGURATION}, or set GCSNODE_KEY_FILE to run on variables alone"
    )


class Daemon:
    """The daemon to ask. `origin` explains where its folder came from, should it be absent."""

    def __init__(self, run_dir: str, origin: str = "") -> None:
        self._run_dir, self._origin = run_dir, origin

    def ask(self, operation: str, timeout: float = 10, **arguments: str) -> "dict[str, Any]":
        try:
            return control.ask(operation, self._run_dir, timeout, **arguments)
        except ControlError as error:
            if not self._origin or _is_listening(self._run_dir):
                raise
            raise ControlError(f"{error} ({self._origin})") from None


def find_daemon(options: argparse.Namespace) -> Daemon:
    """As for the daemon itself, GCSNODE_RUN_DIR overrides the file."""
    if options.run_dir:
        return Daemon(options.run_dir)
    named = options.config or _variable("GCSNODE_CONFIG")
    if run_dir := _variable("GCSNODE_RUN_DIR"):
        overridden = f"overrides run_dir in {named}" if named else "names that folder"
        return Daemon(run_dir, f"GCSNODE_RUN_DIR {overridden}")
    # A daemon in the usual place may have been started with some other file than the usual one.
    if not named and (_is_listening(DEFAULT_RUN_DIR) or not os.path.lexists(DEFAULT_CONFIGURATION)):
        return Daemon(DEFAULT_RUN_DIR)
    path = named or DEFAULT_CONFIGURATION
    try:
        return Daemon(_read_run_dir(path), f"that is the run_dir of {path}")
    except ConfigurationError as error:
        if not named:
            return Daemon(DEFAULT_RUN_DIR, str(error))
        if options.config or not _is_listening(DEFAULT_RUN_DIR):
            raise
        print(f"gcsnode: warning: asking the daemon in {DEFAULT_RUN_DIR}; {error}", file=sys.stderr)
        return Daemon(DEFAULT_RUN_DIR)


def _variable(name: str) -> str:
    return os.environ.get(name, "").strip()


def _read_run_dir(file: str) -> str:
    """Only this key is read, so that a mistake in another does not hide a daemon that runs."""
    from pathlib import Path

    from gcsnode.config.paths import read_path
    from gcsnode.config.table import Table
    from gcsnode.config.text_files import read_toml

    path = Path(file)
    return str(read_path(Table(read_toml(path), file), "run_dir", path.parent) or DEFAULT_RUN_DIR)


def _is_listening(run_dir: str) -> bool:
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.setblocking(False)
        connection.connect(os.path.join(run_dir, SOCKET_NAME))
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)  # busy, or not for this user
    finally:
        connection.close()
    return True
