"""Gradient clock synchronization. Applications read the time through `Clock`."""

__version__ = "0.3.0"
__all__ = [
    "Clock",
    "ClockError",
    "NoBoundError",
    "NoTimeError",
    "PageError",
    "Reading",
    "TimelineError",
]

# Every command imports this package, so it loads nothing until asked, not even `typing`.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from gcsnode.client import (
        Clock,
        ClockError,
        NoBoundError,
        NoTimeError,
        PageError,
        Reading,
        TimelineError,
    )
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from gcsnode import client

        globals()[name] = value = getattr(client, name)
        return value

    def __dir__():
        return sorted({*globals(), *__all__})
