"""What applications use to reach the local daemon. Needs only the standard library."""

import os

__all__ = [
    "Clock",
    "ClockError",
    "NoBoundError",
    "NoTimeError",
    "PageError",
    "Reading",
    "TimelineError",
    "header_path",
]


def header_path() -> str:
    """The path of gcsnode_clock.h, the clock page's reader for C and C++."""
    return os.path.join(os.path.dirname(os.path.abspath(__file__)), "gcsnode_clock.h")


# Short commands import this package, so it loads nothing until asked, not even `typing`.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from gcsnode.client.clock import Clock
    from gcsnode.client.errors import (
        ClockError,
        NoBoundError,
        NoTimeError,
        PageError,
        TimelineError,
    )
    from gcsnode.client.reading import Reading
else:

    def __getattr__(name):
        if name in ("Clock", "Reading"):
            from gcsnode.client import clock as home
        elif name in __all__:
            from gcsnode.client import errors as home
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(home, name)
        return value

    def __dir__():
        return sorted({*globals(), *__all__})
