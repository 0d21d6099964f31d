"""Folders that hold a Debian system, on which tests try the package. They need root.

Running this module makes them, once, under .cache/debian. DEBIAN_SUITE picks the release.
"""

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

SUITE = os.environ.get("DEBIAN_SUITE", "trixie")
CACHE = Path(__file__).resolve().parents[2] / ".cache" / "debian"
MINIMAL = CACHE / SUITE
EQUIPPED = CACHE / f"{SUITE}-equipped"

_PROGRAMS = (
    "chrony",
    "gpsd",
    "python3-cryptography",
    "python3-openssl",
    "python3-service-identity",
)
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
# No service should start in here. If chronyd did, it must not be able to touch our clock.
_WITHOUT_CLOCK = ("setpriv", "--bounding-set", "-sys_time", "--inh-caps", "-sys_time")


def unavailable() -> str | None:
    if os.geteuid() != 0:
        return "making a Debian system needs root"
    if not (MINIMAL.exists() or shutil.which("debootstrap", path=PATH)):
        return "debootstrap is absent; `.ci/tools PYTHON` installs it"
    return None


def make() -> None:
    """MINIMAL has systemd and Python. EQUIPPED adds the programs that gcsnode works with."""
    _once(MINIMAL, _bootstrap)
    _once(EQUIPPED, _equip)


def download(package: str, destination: Path) -> None:
    """One that is to be installed in the guest, which has no network."""
    if not destination.exists():
        run_inside(EQUIPPED, "env", "--chdir=/tmp", "apt-get", "download", package)
        shutil.move(next((EQUIPPED / "tmp").glob(f"{package}_*.deb")), destination)


def run_inside(root: Path, *command: str) -> None:
    _run("chroot", root, *command)


def _once(root: Path, fill: Callable[[Path], None]) -> None:
    if not root.exists():
        draft = root.with_suffix(".draft")
        CACHE.mkdir(parents=True, exist_ok=True)
        _run("rm", "-rf", "--one-file-system", draft)
        fill(draft)
        run_inside(draft, "apt-get", "clean")
        draft.rename(root)


def _bootstrap(root: Path) -> None:
    # What it mounts goes with the namespace, even if it fails.
    options = ("--variant=minbase", "--include=systemd,dbus,python3")
    _run("unshare", "--mount", "debootstrap", *options, SUITE, root)


def _equip(root: Path) -> None:
    _run("cp", "--archive", MINIMAL, root)
    start_nothing = root / "usr/sbin/policy-rc.d"
    start_nothing.write_text("#!/bin/sh\nexit 101\n")
    start_nothing.chmod(0o755)
    run_inside(root, "apt-get", "update")
    run_inside(root, "apt-get", "install", "--yes", "--no-install-recommends", *_PROGRAMS)
    run_inside(root, "systemctl", "disable", "chrony.service", "gpsd.socket")
    start_nothing.unlink()


def _run(*command: str | Path) -> None:
    variables = {"PATH": PATH, "DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C"}
    result = subprocess.run(
        [*_WITHOUT_CLOCK, *command], env=os.environ | variables, capture_output=True, text=True
    )
    if result.returncode:
        raise RuntimeError(f"{command} failed:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")


if __name__ == "__main__" and not unavailable():
    make()
