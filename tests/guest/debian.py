"""A Debian system under its own systemd, in the guest, whose clock and network it shares."""

import contextlib
import os
import signal
import subprocess
import tempfile
from pathlib import Path

from gcsnode.client.control import ControlError, ask
from scripts.support import debian_roots, guest
from tests.deploy.support import wait_for

PACKAGES = debian_roots.CACHE / "packages"  # /mnt in the system

_IN_NEW_CGROUP = """
mount -t cgroup2 cgroup /sys/fs/cgroup
mkdir /sys/fs/cgroup/$$ && echo $$ >/sys/fs/cgroup/$$/cgroup.procs
exec "$@"
"""
_BOOT = """
mount -t tmpfs tmpfs "$2" && cd "$2" && mkdir upper work root
mount -t overlay -o "lowerdir=$1,upperdir=upper,workdir=work" overlay root && cd root
mount --bind "$3" mnt
mount -t proc proc proc
mount -t sysfs -o ro sys sys
mount -t cgroup2 cgroup sys/fs/cgroup
mount -t tmpfs -o mode=755 dev dev
cp -a /dev/null /dev/zero /dev/full /dev/random /dev/urandom /dev/tty dev/
# Spare the emulated processor the chores that have nothing to do with the package.
touch etc/.updated var/.updated
rm lib/systemd/system-generators/*
for unit in timers.target systemd-modules-load.service systemd-sysctl.service \
  systemd-tmpfiles-setup.service systemd-user-sessions.service \
  systemd-logind.service systemd-journal-flush.service \
  systemd-tmpfiles-setup-dev-early.service systemd-tmpfiles-setup-dev.service; do
  ln -s /dev/null etc/systemd/system/$unit
done
pivot_root . media && umount -l /media
exec env -i container=test /lib/systemd/systemd --unit=multi-user.target
"""


class Debian:
    """What it writes is lost when it ends."""

    def __init__(self, root):
        guest.require_inside()
        self._scratch = tempfile.TemporaryDirectory()
        namespaces = ["--mount", "--pid", "--ipc", "--uts", "--cgroup"]
        boot = ["sh", "-ec", _BOOT, "sh", root, self._scratch.name, PACKAGES]
        own_cgroup = ["unshare", "--mount", "sh", "-ec", _IN_NEW_CGROUP, "sh"]
        self._unshare = subprocess.Popen([*own_cgroup, "unshare", *namespaces, "--fork", *boot])
        children = Path(f"/proc/{self._unshare.pid}/task/{self._unshare.pid}/children")

        def first_process():
            """Its pid here. In the system it is 1."""
            with contextlib.suppress(OSError, ValueError):
                child = int(children.read_text())
                return Path(f"/proc/{child}/comm").read_text() == "systemd\n" and child

        self._init = wait_for(first_process, "systemd to start")

    def __enter__(self):
        wait_for(self.path("/run/dbus/system_bus_socket").exists, "systemd to boot", seconds=300)
        return self

    def __exit__(self, *_):
        print(self.attempt("journalctl --no-pager --output=short-monotonic --lines=150").stdout)
        os.kill(self._init, signal.SIGKILL)
        self._unshare.wait()
        self._scratch.cleanup()

    def path(self, inside):
        return Path(f"/proc/{self._init}/root{inside}")

    def attempt(self, script):
        enter = ["nsenter", "--all", "--target", str(self._init), "sh", "-ec", script]
        variables = {"PATH": debian_roots.PATH, "LANG": "C.UTF-8"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(enter, env=variables, text=True, timeout=300, **pipes)

    def run(self, script):
        result = self.attempt(script)
        assert result.returncode == 0, f"{script}\n{result.stdout}"
        return result.stdout.strip()

    def write(self, inside, text):
        self.path(inside).write_text(text)

    def edit(self, inside, old, new):
        text = self.path(inside).read_text()
        assert old in text
        self.write(inside, text.replace(old, new, 1))

    def unit(self, name, key):
        return self.run(f"systemctl show --value --property {key} {name}")

    def ask(self, operation):
        """Empty while no daemon answers."""
        with contextlib.suppress(ControlError):
            return ask(operation, self.path("/run/gcsnode"))
        return {}
