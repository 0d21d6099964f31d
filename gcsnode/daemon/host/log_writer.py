"""Writes the log from a thread, so that a reader who stops reading cannot stop the clock."""

import atexit
import os
import select
import threading
from collections import deque
from collections.abc import MutableMapping
from typing import Any

MOST_WAITING_BYTES = 256 * 1024

_LAST_WORDS_SECONDS = 1


class LineWriter:
    """Lines that find no room, or cannot be written, are dropped and counted.

    The descriptor stays blocking, as that mode is shared with whoever else has it, such as a shell.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._changed = threading.Condition()
        self._lines: deque[bytes] = deque()  # the first is being written
        self._waiting_bytes = 0
        self._thread: threading.Thread | None = None
        self.dropped = 0
        self._mentioned = self._mentioning = 0

    def mention_losses(
        self, _logger: object, _level: str, entry: MutableMapping[str, Any]
    ) -> MutableMapping[str, Any]:
        """A structlog processor: the first line after a gap says how many are missing."""
        self._mentioning = self.dropped
        if self._mentioning > self._mentioned:
            entry["lines_dropped"] = self._mentioning - self._mentioned
        return entry

    def write(self, line: str) -> None:
        data = line.encode(errors="backslashreplace") + b"\n"
        with self._changed:
            if self._waiting_bytes + len(data) > MOST_WAITING_BYTES:
                self.dropped += 1
                return
            self._mentioned = self._mentioning
            self._lines.append(data)
            self._waiting_bytes += len(data)
            self._changed.notify_all()
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="log", daemon=True)
                self._thread.start()
                atexit.register(self.flush)

    debug = info = warning = error = write

    def flush(self, seconds: float = _LAST_WORDS_SECONDS) -> None:
        """Waits until all lines are out, but no longer than `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, seconds)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
            written = self._write_whole(self._lines[0])
            with self._changed:
                self._waiting_bytes -= len(self._lines.popleft())
                self.dropped += not written
                self._changed.notify_all()

    def _write_whole(self, data: bytes) -> bool:
        # Not through sys.stderr: Python needs that object's lock in order to exit.
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:  # a full disk or a closed pipe
                return False
        return True


STDERR = LineWriter(2)
