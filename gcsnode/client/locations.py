"""Where a daemon's socket and clock page are."""

import os

DEFAULT_RUN_DIR = "/run/gcsnode"
SOCKET_NAME = "control.sock"


def find_run_dir(given: str | os.PathLike[str] | None) -> str:
    """The folder given, else $GCSNODE_RUN_DIR, else the default. Empty counts as not given."""
    return os.fspath(given or os.environ.get("GCSNODE_RUN_DIR") or DEFAULT_RUN_DIR)
