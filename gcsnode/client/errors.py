"""Why the clock could not be read."""


class ClockError(Exception):
    """The clock could not be read. The same `Clock` works again once the cause is gone."""


class NoTimeError(ClockError):
    """There is no time yet: no page, a page from another boot, or a daemon still starting."""


class PageError(ClockError):
    """The clock page is unreadable, truncated, damaged, foreign, or of another version."""


class NoBoundError(ClockError):
    """The reading has no bound for the scope that was asked for."""


class TimelineError(ClockError):
    """The node has left the timeline that a wait was for. Take a new stamp."""
