"""Fetches and runs ntpd-rs as a server of NTP and NTS: a second implementation beside chronyd.

`python -m scripts.support.ntpd_rs` unpacks Debian 13's package under .cache/ntpd-rs. It takes the
archive and its keys from the system that `scripts.support.debian_roots` makes.
"""

import contextlib
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from scripts.support import debian_roots
from scripts.support.unpacking import CACHE

PROGRAM = CACHE / "ntpd-rs/usr/bin/ntp-daemon"

# With no sources it leaves the clock alone. Without the capability it also cannot do otherwise.
_WITHOUT_CLOCK = ("setpriv", "--bounding-set", "-sys_time", "--inh-caps", "-sys_time")
_PATIENCE_SECONDS = 20


def fetch() -> None:
    if PROGRAM.exists():
        return
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        Path(scratch, "lists/partial").mkdir(parents=True)
        options = {
            "Dir::Etc::sourcelist": debian_roots.MINIMAL / "etc/apt/sources.list",
            "Dir::Etc::sourceparts": "-",
            "Dir::Etc::trustedparts": debian_roots.MINIMAL / "etc/apt/trusted.gpg.d",
            "Dir::State::lists": Path(scratch, "lists"),
            "Dir::Cache": scratch,
            "APT::Sandbox::User": "root",
        }
        apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in options.items())]
        for action in (["update"], ["download", "ntpd-rs"]):
            subprocess.run([*apt, *action], cwd=scratch, check=True)
        [archive] = Path(scratch).glob("*.deb")
        subprocess.run(["dpkg", "-x", archive, "tree"], cwd=scratch, check=True)
        Path(scratch, "tree").rename(CACHE / "ntpd-rs")


@contextlib.contextmanager
def serving(folder: Path, port: int, nts_port: int, *, denies: bool = False) -> Iterator[None]:
    """On 127.0.0.1, with `server.pem` and `server.key` from `folder`."""
    denied = '["127.0.0.0/8"]' if denies else "[]"
    configuration = folder / "ntpd-rs.toml"
    configuration.write_text(
        f'[synchronization]\nlocal-stratum = 1\n[[server]]\nlisten = "127.0.0.1:{port}"\n'
        f'[server.denylist]\nfilter = {denied}\naction = "deny"\n'
        f'[[nts-ke-server]]\nlisten = "127.0.0.1:{nts_port}"\nntp-port = {port}\n'
        f'certificate-chain-path = "{folder}/server.pem"\n'
        f'private-key-path = "{folder}/server.key"\n'
    )
    with subprocess.Popen([*_WITHOUT_CLOCK, PROGRAM, "-c", configuration]) as server:
        try:
            _await_port(server, nts_port)
            yield
        finally:
            server.kill()


def _await_port(server: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.05)
    raise RuntimeError("ntpd-rs did not start")


if __name__ == "__main__" and debian_roots.MINIMAL.exists():
    fetch()
