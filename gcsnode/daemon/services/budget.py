"""Rations the time that a service spends on its clients, so that the protocol never waits long."""

import contextlib
import time
from collections.abc import AsyncIterator

import trio

SHARE = 0.2  # of one core
_BURST_SECONDS = 0.02  # of work, so that a lone client never waits
_TURN_SECONDS = 0.0001  # what waking a task costs, beside the work that is measured


class Budget:
    """Clients take turns in the order of their asking, and other tasks run between any two."""

    def __init__(self) -> None:
        self._queue = trio.StrictFIFOLock()
        self._paid_at = float("-inf")  # when the work so far will have been within the share

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """For work that takes about a millisecond at most, and does not wait."""
        async with self._queue:
            if (pause := self._paid_at - trio.current_time() - _BURST_SECONDS / SHARE) > 0:
                await trio.sleep(pause)
            began_at, used = trio.current_time(), time.thread_time()
            try:
                yield
            finally:
                cost = time.thread_time() - used + _TURN_SECONDS
                self._paid_at = max(self._paid_at, began_at) + cost / SHARE
