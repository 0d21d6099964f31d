"""The released commits, installed from the history."""

import fcntl
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).resolve().parents[2]


class UnavailableError(Exception):
    pass


def importing_from(site: Path) -> list[str]:
    """Makes the Python command after it import that package, from any working folder."""
    return ["env", f"PYTHONPATH={site}", "PYTHONSAFEPATH=1"]


class Release(NamedTuple):
    commit: str

    @property
    def name(self) -> str:
        return self.commit[:7]

    @property
    def source(self) -> Path:
        """Its repository."""
        return self._folder / "source"

    @property
    def site(self) -> Path:
        """The folder that holds its package."""
        return self._folder / "site"

    @property
    def _folder(self) -> Path:
        return PROJECT / ".cache" / f"release-{self.name}"

    def install(self) -> None:
        """Installs it once, under .cache. It shares today's dependencies."""
        folder = self._folder
        folder.parent.mkdir(exist_ok=True)
        with folder.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "complete").exists():
                shutil.rmtree(folder, ignore_errors=True)
                self.source.mkdir(parents=True)
                self._find_commit()
                _step("tar", "-x", "-C", self.source, input=_step("git", "archive", self.commit))
                pip = (sys.executable, "-m", "pip", "install", "--quiet", "--no-deps")
                _step(*pip, "--target", self.site, self.source)
                (folder / "complete").touch()

    def _find_commit(self) -> bytes:
        """A shallow clone can fetch it. Some servers give out only all of the history."""
        for fetch in (None, ("origin", self.commit), ("--unshallow",)):
            try:
                if fetch:
                    _step("git", "fetch", "--quiet", *fetch)
                return _step("git", "cat-file", "-e", self.commit)
            except UnavailableError:
                continue
        raise UnavailableError(f"the released commit {self.name} is not here; use a full clone")


RELEASES = (
    Release("90a809a17573b35813fe53b65a0b7f7a55c1ad5d"),
    Release("8a3e39bc81c4337f38a2e06b24104a84676a2c02"),
)
LATEST = RELEASES[-1]


def _step(*command: str | Path, input: bytes = b"") -> bytes:
    try:
        done = subprocess.run(command, cwd=PROJECT, input=input, capture_output=True, timeout=300)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise UnavailableError(f"the release cannot be installed: {error}") from None
    if done.returncode:
        raise UnavailableError(f"the release cannot be installed: {done.stderr.decode()}")
    return done.stdout
