"""A ClockBound client that others wrote, installed from PyPI under .cache."""

import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.support.unpacking import CACHE

_VERSION = "0.3.0"
SITE = CACHE / f"clockbound-{_VERSION}"


def install() -> str | None:
    """Returns why it cannot be had, if so. It declares Python 3.13, and needs nothing of it."""
    if not SITE.exists():
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            site = Path(scratch, "site")
            options = ["--quiet", "--no-deps", "--ignore-requires-python", "--target", site]
            command = [sys.executable, "-m", "pip", "install", *options, f"clockbound=={_VERSION}"]
            if subprocess.run(command, capture_output=True, timeout=300).returncode:
                return "the package clockbound cannot be installed"
            if not SITE.exists():
                site.rename(SITE)
    return None


def open_client(folder: Path):
    """Reads the segment of version 2 in that folder."""
    if str(SITE) not in sys.path:
        sys.path.append(str(SITE))
    import clockbound

    return clockbound.Clockbound(str(folder / "shm0"))
