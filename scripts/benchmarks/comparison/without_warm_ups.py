"""Goes before `python -m gcsnode run ...`, and runs that daemon without warm-up datagrams.

The daemon has no setting for this, since users have no reason to switch them off.
"""

import runpy
import sys
from unittest import mock

from gcsnode.daemon.net import timed_probes

PREFIX = (sys.executable, __file__)


def no_warm_ups():
    """Raises AttributeError if the daemon no longer keeps their number there."""
    return mock.patch.object(timed_probes, "_WARM_UPS", 0)


if __name__ == "__main__":
    _, _, _, *sys.argv = sys.argv  # this file, the interpreter and its -m
    with no_warm_ups():
        runpy.run_module(sys.argv[0], run_name="__main__")
