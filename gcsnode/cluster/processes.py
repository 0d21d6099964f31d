"""Starts real daemons on loopback, reads their true clocks, and cleans up after them."""

import contextlib
import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from gcsnode.client.control import ask
from gcsnode.client.errors import ClockError
from gcsnode.client.mapping import MappedPage
from gcsnode.client.page import PAGE_NAME, Record
from gcsnode.cluster.layout import Layout
from gcsnode.config.configuration import load_configuration
from gcsnode.config.keys import generate_key_file
from gcsnode.daemon.clock.host_clock import host_now

MAX_LOCAL_NODES = 256
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_STOP_SECONDS = 10
_SET_PARENT_DEATH_SIGNAL = 1


class Clocks(NamedTuple):
    """Every node's clock page at one instant of the host's clock. None is no page yet."""

    host_ns: int
    records: list[Record | None]

    @property
    def times(self) -> list[int | None]:
        return [record and record.time_at(self.host_ns) for record in self.records]

    @property
    def states(self) -> list[str]:
        return [record.state_at(self.host_ns) if record else "absent" for record in self.records]


class LocalCluster:
    """A context manager. Its daemons end with it, and also if this process is killed."""

    def __init__(
        self,
        layout: Layout,
        *,
        endpoints: Sequence[str] = (),
        prefixes: Mapping[int, Sequence[str]] | None = None,
        start_all: bool = True,
    ) -> None:
        """`prefixes` go before a node's command, to start it in a network namespace, say."""
        self.layout, self._prefixes, self._start_all = layout, prefixes or {}, start_all
        self.endpoints = list(endpoints) or _free_endpoints(layout.topology.size)
        self.processes: dict[int, subprocess.Popen[bytes]] = {}
        self._pages: dict[int, MappedPage] = {}

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="gcsnode-"))
        try:
            generate_key_file(self.folder / "key")
            for node in self.nodes:
                self.run_dir(node).mkdir()
                path = self.configuration_path(node)
                path.write_text(self.layout.configuration(node, self.endpoints))
                load_configuration(path, {})  # fail here, with the cause, and not in a child
            for node in self.nodes if self._start_all else ():
                self.start(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not leave half of them running.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
        for process in self.processes.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)
        for process in self.processes.values():
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(1)
        shutil.rmtree(self.folder, ignore_errors=True)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @property
    def nodes(self) -> range:
        return range(self.layout.topology.size)

    def run_dir(self, node: int) -> Path:
        return self.folder / self.layout.name(node)

    def configuration_path(self, node: int) -> Path:
        return self.run_dir(node) / "gcsnode.toml"

    def log(self, node: int) -> str:
        return (self.run_dir(node) / "log").read_text()

    def start(self, node: int) -> None:
        path = str(self.configuration_path(node))
        command = [sys.executable, "-m", "gcsnode", "run", "--config", path]
        environment = {key: value for key, value in os.environ.items() if "GCSNODE_" not in key}
        environment.pop("NOTIFY_SOCKET", None)
        prctl = ctypes.CDLL(None).prctl
        with (self.run_dir(node) / "log").open("a") as log:
            self.processes[node] = subprocess.Popen(
                [*self._prefixes.get(node, ()), *command],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is ours to handle
                preexec_fn=lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL),
            )

    def ended(self) -> list[int]:
        return [node for node, process in self.processes.items() if process.poll() is not None]

    def ask(self, node: int, operation: str) -> dict[str, Any]:
        return ask(operation, self.run_dir(node))

    def read_clocks(self) -> Clocks:
        records = [self._read_page(node) for node in self.nodes]
        return Clocks(host_now(), records)

    def _read_page(self, node: int) -> Record | None:
        with contextlib.suppress(ClockError):
            if node not in self._pages:
                self._pages[node] = MappedPage(str(self.run_dir(node) / PAGE_NAME))
            return self._pages[node].read()[1]
        return None


def _free_endpoints(count: int) -> list[str]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
