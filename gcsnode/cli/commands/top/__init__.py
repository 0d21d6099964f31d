"""`gcsnode top`: the whole cluster, live, from any node."""

import argparse
import io
import sys
import threading

from rich.console import Console
from rich.text import Text

from gcsnode.cli.arguments.locate import find_daemon
from gcsnode.cli.commands.top.observer import Observer
from gcsnode.cli.commands.top.screen import Screen
from gcsnode.cli.commands.top.terminal import Terminal
from gcsnode.client.control import ControlError
from gcsnode.core.units import SECOND

_KEY_SECONDS = 0.1
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.1, 86_400.0


def top(options: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the locale's encoding
        sys.stdout.reconfigure(errors="replace")
    console, observer = Console(highlight=False, markup=False), Observer(find_daemon(options))
    screen = Screen(plain=not console.encoding.startswith("utf"))
    interactive = sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()
    if options.once or not interactive or console.is_dumb_terminal:
        return _print_once(console, screen, observer)
    interval = max(_SHORTEST_INTERVAL, min(_LONGEST_INTERVAL, options.interval / SECOND))
    done = threading.Event()
    # A reply can take seconds, and keys must work meanwhile.
    threading.Thread(target=observer.poll_until, args=(done, interval), daemon=True).start()
    try:
        with Terminal() as terminal:
            _watch(terminal, console, screen, observer)
    except (EOFError, OSError):  # the terminal has gone
        return 1
    finally:
        done.set()
    return 0


def _watch(terminal: Terminal, console: Console, screen: Screen, observer: Observer) -> None:
    drawn = None
    while True:
        latest, size = observer.latest, console.size
        if drawn != (latest, size) or terminal.is_blank:
            terminal.draw(_rendered(console, screen.lines(latest, *size, keys=True)))
            drawn = latest, size
        for key in terminal.keys(_KEY_SECONDS):
            if key in ("q", "Q"):
                return
            screen.press(key)
            drawn = None


def _print_once(console: Console, screen: Screen, observer: Observer) -> int:
    observer.poll()
    latest = observer.latest
    if latest.status is None:
        raise ControlError(latest.problem)
    width, height = console.size
    lines = screen.lines(latest, width, height - 1, keys=False)  # the prompt takes a line
    print("\n".join(_rendered(console, lines)).rstrip())
    return int(latest.status.state != "synced" or latest.snapshot is None)


def _rendered(console: Console, lines: list[Text]) -> list[str]:
    with console.capture() as captured:
        for line in lines:
            line.rstrip()
            console.print(line, soft_wrap=True)
    return captured.get().splitlines()
