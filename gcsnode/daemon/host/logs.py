"""Logging to stderr: readable on a terminal, JSON lines otherwise, and limited in rate."""

import logging
import sys
import time
from collections.abc import Callable, MutableMapping
from typing import Any

from gcsnode.daemon.host.log_writer import STDERR

_BURST = 5  # lines of one kind,
_SECONDS_PER_LINE = 60  # and then one this often
_MOST_KINDS = 512
_KIND = ("event", "peer", "reference", "code", "subject")

Entry = MutableMapping[str, Any]


class RepeatLimiter:
    """A structlog processor. A kind is an event and what it is about."""

    def __init__(self, drop: type[BaseException], clock: Callable[[], float] = time.monotonic):
        self._drop, self._clock = drop, clock
        self._kinds: dict[object, tuple[float, int]] = {}  # spent until, and lines dropped

    def __call__(self, _logger: object, _level: str, entry: Entry) -> Entry:
        if entry.get("event") == "tracking":  # the configuration sets its pace
            return entry
        now = self._clock()
        kind: object = tuple(entry.get(key) for key in _KIND)
        if kind not in self._kinds and len(self._kinds) >= _MOST_KINDS:
            self._kinds = {key: value for key, value in self._kinds.items() if value[0] > now}
            kind = kind if len(self._kinds) < _MOST_KINDS else None
        spent_until, dropped = self._kinds.get(kind, (now, 0))
        if spent_until - now > (_BURST - 1) * _SECONDS_PER_LINE:
            self._kinds[kind] = spent_until, dropped + 1
            raise self._drop
        self._kinds[kind] = max(now, spent_until) + _SECONDS_PER_LINE, 0
        if dropped:
            entry["repeats_dropped"] = dropped
        return entry


def open_log(level: str) -> Any:
    # structlog would load rich for its tracebacks, which costs a daemon 10 MB.
    hidden = sys.modules.setdefault("rich", None) is None  # type: ignore[arg-type]
    import structlog

    if hidden:
        del sys.modules["rich"]
    renderer: Any = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        # repr keeps control characters in peers' names away from the terminal.
        plain = structlog.dev.plain_traceback
        renderer = structlog.dev.ConsoleRenderer(repr_native_str=True, exception_formatter=plain)
    return structlog.wrap_logger(
        STDERR,
        processors=[
            RepeatLimiter(structlog.DropEvent),
            STDERR.mention_losses,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
    ).bind()
