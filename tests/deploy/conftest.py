import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.deploy.support import PROJECT


@pytest.fixture(scope="session")
def tool():
    """Finds a program that .ci/tools installs. In CI its absence must not pass for success."""

    def find(name):
        folders = [PROJECT / ".cache/tools/bin", Path(sys.executable).parent, *os.get_exec_path()]
        if found := shutil.which(name, path=os.pathsep.join(map(str, folders))):
            return found
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        return give_up(f"{name} is absent; `.ci/tools PYTHON` installs it")

    return find
