"""The pace of the daemon's periodic checks."""

import trio

_SECONDS = 2


async def until_next_chores() -> None:
    """All checks share one wake-up, as waking costs more than most of them do."""
    await trio.sleep_until((trio.current_time() // _SECONDS + 1) * _SECONDS)
