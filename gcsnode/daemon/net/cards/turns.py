"""Lets probes leave one at a time, as many cards hold only one send stamp until it is fetched."""

from collections import deque
from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

from gcsnode.core.units import MILLISECOND, HostTime

Item = TypeVar("Item")

_LONGEST_WAIT = 50 * MILLISECOND  # most cards take a tenth of a millisecond, and a few take tens
_MISSES = 4  # after so many in a row, a peer's stamp is asked for and no longer waited for


class Turns(Generic[Item]):
    """A queue of (peer, item). However the card behaves, a round takes half an interval at most."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Hashable, Item]] = deque()
        self._misses: dict[Hashable, int] = {}
        self._patience = 0
        self._awaited: Hashable = None
        self._awaited_until = HostTime(0)

    @property
    def due_at(self) -> HostTime | None:
        """When `take` gives the next item even if no stamp comes."""
        return self._awaited_until if self._waiting else None

    def begin_round(self, items: Sequence[tuple[Hashable, Item]], interval: int) -> None:
        """Items that a stalled host has left of the last round keep their places."""
        self._waiting.extend(items)
        self._misses = {peer: self._misses.get(peer, 0) for peer, _ in self._waiting}
        self._patience = min(_LONGEST_WAIT, interval // (2 * max(1, len(self._waiting))))

    def take(self, now: HostTime) -> Item | None:
        """The item to send now, if any."""
        if not self._waiting or now < self._awaited_until:
            return None
        peer, item = self._waiting.popleft()
        self._misses[peer] += 1
        if self._misses[peer] <= _MISSES:
            self._awaited, self._awaited_until = peer, HostTime(now + self._patience)
        return item

    def stamped(self, peer: Hashable) -> None:
        """The card has given a send stamp for this peer, and can take the next."""
        if peer in self._misses:
            self._misses[peer] = 0
        if peer == self._awaited:
            self._awaited_until = HostTime(0)
