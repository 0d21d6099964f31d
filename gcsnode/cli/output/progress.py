"""What a long command is doing, on stderr, so that stdout holds only the result."""

import sys
import threading
from contextlib import suppress

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.25
_LINE_SECONDS = 10.0  # where there is no terminal


class Progress:
    """A thread shows `text`, so that even a stage that cannot report is seen to run.

    A short command shows nothing.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> "Progress":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _show(self) -> None:
        if self._done.wait(_QUIET_SECONDS):
            return
        on_terminal = sys.stderr.isatty()
        pause = _REDRAW_SECONDS if on_terminal else _LINE_SECONDS
        with suppress(OSError):  # whoever read it has gone
            while True:
                _write(f"\r{self.text}\x1b[K" if on_terminal else f"{self.text}\n")
                if self._done.wait(pause):
                    break
            if on_terminal:
                _write("\r\x1b[K")


def _write(text: str) -> None:
    sys.stderr.write(text)
    sys.stderr.flush()
