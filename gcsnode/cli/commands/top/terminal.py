"""Takes the terminal over, reads keys from it, and gives it back however the program ends."""

import os
import re
import select
import signal
import sys
import termios
import tty
from contextlib import suppress
from typing import Any

# The other screen, without a cursor or wrapping; and the way back.
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l\x1b[?7l", "\x1b[?7h\x1b[?25h\x1b[?1049l"
_KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.DOTALL)
_SPELLINGS = {
    "up": ("\x1b[A", "\x1bOA", "k"),
    "down": ("\x1b[B", "\x1bOB", "j"),
    "page-up": ("\x1b[5~", "b"),
    "page-down": ("\x1b[6~", " "),
    "home": ("\x1b[H", "\x1bOH", "\x1b[1~", "\x1b[7~", "g"),
    "end": ("\x1b[F", "\x1bOF", "\x1b[4~", "\x1b[8~", "G"),
    "tab": ("\t",),
    "back-tab": ("\x1b[Z",),
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


class Terminal:
    def __init__(self) -> None:
        self.is_blank = True
        self._input = sys.stdin.fileno()
        self._modes = termios.tcgetattr(self._input)
        self._handlers: dict[int, Any] = {}
        self._signals: list[int] = []

    def __enter__(self) -> "Terminal":
        # Signals wait for `keys`, so that none can strike while the terminal is half set up.
        for number in (*_ENDINGS, signal.SIGTSTP):
            self._handlers[number] = signal.signal(number, lambda got, _: self._signals.append(got))
        self._take()
        return self

    def __exit__(self, *_: object) -> None:
        self._give_back()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def draw(self, lines: list[str]) -> None:
        self._write("".join(f"\x1b[{row}H\x1b[2K{line}" for row, line in enumerate(lines, 1)))
        self.is_blank = False

    def keys(self, timeout: float) -> list[str]:
        """Raises EOFError once the terminal has gone, and SystemExit after a fatal signal."""
        ready = select.select([self._input], [], [], timeout)[0]
        while self._signals:
            if (number := self._signals.pop(0)) != signal.SIGTSTP:
                raise SystemExit(128 + number)
            self._give_back()
            signal.raise_signal(signal.SIGSTOP)
            self._take()
            ready = []
        if not ready:
            return []
        if not (data := os.read(self._input, 4096)):
            raise EOFError
        return [_NAMES.get(key, key) for key in _KEY.findall(data.decode("latin-1"))]

    def _take(self) -> None:
        with suppress(termios.error):  # it has gone, which the next read or write reports
            tty.setcbreak(self._input)
        self._write(_ENTER)
        self.is_blank = True

    def _give_back(self) -> None:
        with suppress(OSError, termios.error):
            termios.tcsetattr(self._input, termios.TCSAFLUSH, self._modes)
            self._write(_LEAVE)

    def _write(self, text: str) -> None:
        """Unbuffered, so that nothing is left to fail at exit if the terminal has gone."""
        data = text.encode(sys.stdout.encoding, "replace")
        while data:
            data = data[os.write(sys.stdout.fileno(), data) :]
