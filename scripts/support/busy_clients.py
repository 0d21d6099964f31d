"""Local clients that ask one daemon without pause, each on a new connection as a command does."""

import collections
import threading
from pathlib import Path
from typing import Self

from gcsnode.client.control import ControlError, ask


class BusyClients:
    """A context manager. `outcomes` counts the replies under "", and each error under its text."""

    def __init__(self, run_dir: Path, operation: str, count: int) -> None:
        self._done, self._lock = threading.Event(), threading.Lock()
        self.outcomes = collections.Counter[str]()
        self._threads = [
            threading.Thread(target=self._keep_asking, args=(run_dir, operation))
            for _ in range(count)
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join()

    def _keep_asking(self, run_dir: Path, operation: str) -> None:
        while not self._done.is_set():
            outcome = ""
            try:
                ask(operation, run_dir, timeout=60)
            except ControlError as error:
                outcome = str(error)
            with self._lock:
                self.outcomes[outcome] += 1
