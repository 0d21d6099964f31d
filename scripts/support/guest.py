"""The guest: a throwaway kernel, and the only place where tests and benchmarks may set a clock.

`../shared/with-guest` boots it. It sees this machine's files, and what it writes is lost.
"""

import compileall
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from gcsnode.daemon.clock.system_clock.kernel import Claim, KernelClock

PROJECT = Path(__file__).parents[2]
LAUNCHER = PROJECT.parent / "shared" / "with-guest"


def is_inside() -> bool:
    """A variable alone could be set by accident, so the kernel's command line must agree."""
    booted_by_launcher = re.search(r"\bjob=\S*/with-guest/", Path("/proc/cmdline").read_text())
    return os.environ.get("GUEST") == "1" and booted_by_launcher is not None


def require_inside() -> None:
    """Call this before anything that sets or slews a clock."""
    if not is_inside():
        raise RuntimeError("this sets the system clock, so it runs only in the guest")


def unavailable() -> str | None:
    """Why the guest cannot be booted here, or None if it can."""
    if not os.access(LAUNCHER, os.X_OK):
        return "there is no guest kernel: ../shared/with-guest is absent"
    if os.geteuid() != 0:
        return "booting the guest kernel needs root"
    return None


def run_python(
    arguments: Sequence[str],
    *,
    seconds: int,
    keep: Path | None = None,
    capture: bool = False,
    environment: Sequence[str] = (),
) -> subprocess.CompletedProcess[str]:
    """Boots the guest to run this interpreter. Only what it writes under `keep` survives."""
    for folder in ("gcsnode", "scripts"):  # the emulated processor would take long over this
        compileall.compile_dir(PROJECT / folder, quiet=2)
    limits = {"GUEST_SECONDS": str(seconds)} | ({"GUEST_OUT": str(keep)} if keep else {})
    return subprocess.run(
        [LAUNCHER, "env", f"PYTHONPATH={PROJECT}", *environment, sys.executable, *arguments],
        cwd=PROJECT,
        env=os.environ | limits,
        stdout=subprocess.PIPE if capture else None,
        stderr=subprocess.STDOUT if capture else None,
        text=True,
        errors="replace",
    )


def reset_clock(date_ns: int) -> None:
    """Sets the guest's date, and leaves its kernel as booted: not slewed, and unsynchronized."""
    require_inside()
    time.clock_settime_ns(time.CLOCK_REALTIME, date_ns)  # this also ends any slew of an offset
    KernelClock().set(0.0, Claim())
