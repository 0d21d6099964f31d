"""Runs today's campaign by difference on the core of the released commit 8a3e39b.

python -m scripts.campaign_released locality 1000
python -m scripts.campaign_released locality --seeds 7 --verbose
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

COMMIT = "8a3e39b"
_PROJECT = Path(__file__).resolve().parents[2]
_INSIDE = "GCSNODE_RELEASED_CORE"


def run_outside() -> int:
    """Puts today's simulator into a copy of the released package, and starts again there."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", COMMIT, "gcsnode"], cwd=_PROJECT, capture_output=True
        )
        if archive.returncode:
            sys.exit(f"the released commit {COMMIT} is not here; use a full clone")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        shutil.rmtree(Path(folder, "gcsnode/sim"))
        for part in ("gcsnode/sim", "scripts"):
            shutil.copytree(_PROJECT / part, Path(folder, part))
        path = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", _INSIDE: "1"}
        command = [sys.executable, "-m", "scripts.campaign_released", *sys.argv[1:]]
        return subprocess.run(command, env=environment).returncode


def adapt_world() -> None:
    """That core says no goodbye, knows no names of servers, and hides its judge's errors."""
    from gcsnode.sim.world import world

    judge, sample = world.judge, world.ReferenceSample
    world.judge = lambda job, on_error: judge(job) or on_error(None)
    world.ReferenceSample = lambda *fields, **_: sample(*fields)
    world.Node.handle_stop, world.Node.is_leaving = lambda *_: [], False


def run_inside() -> int:
    from scripts.checks.campaign_locality import LOCALITY
    from scripts.checks.campaign_running import main

    return main([LOCALITY._replace(command="python -m scripts.campaign_released")], __doc__)


if _INSIDE in os.environ:  # in the workers too, however they are started
    adapt_world()
if __name__ == "__main__":
    sys.exit(run_inside() if _INSIDE in os.environ else run_outside())
