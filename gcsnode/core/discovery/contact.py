"""What a node knows of one listed host. Spans are counted in rounds, of which a second has two."""

from collections import deque
from typing import NamedTuple

import attrs

from gcsnode.core.discovery.listing import Host
from gcsnode.core.units import MICROSECOND

PATIENCE = 20  # outlasts a restart, and the time that a new link takes to settle

_FLOOR = 20 * MICROSECOND  # added to every round trip: differences well below it mean nothing
_SAMPLES = 8
_CONFIRMING_SAMPLES = 3
_LOST_TRIALS = 4  # in a row; fewer are bad luck
_SHUNNED_FOR = 240


class Cluster(NamedTuple):
    root: int
    size: int


class Answer(NamedTuple):
    """To a trial."""

    host: Host
    round_trip: int
    cluster: Cluster
    links: int


class LinkUse(NamedTuple):
    """Of a link over which probes arrive."""

    counts: bool
    in_tree: bool


@attrs.define(eq=False)
class Contact:
    host: Host = attrs.field(metadata={"fixed": True})
    _round_trips: deque[int] = attrs.Factory(lambda: deque(maxlen=_SAMPLES))
    unanswered: int = 0  # trials in a row
    crowded: bool = False  # it has too many links to be given another
    foreign_size: int = 0  # of its cluster, if that is not ours
    foreign_answers: int = 0  # in a row, while we have had the same root
    bridge_for: int = 0  # rounds for which we keep a link to it, whatever the walks choose
    _counted_for: int = 0  # rounds for which its link has counted
    _failed_for: int = 0  # rounds for which it has answered trials, and our calls made no link

    def note_answer(self, round_trip: int) -> None:
        self._round_trips.append(round_trip)
        self.unanswered = 0

    def note_link(self, link: LinkUse | None, called: bool) -> None:
        """Once a round."""
        self._counted_for = max(0, self._counted_for) + 1 if link and link.counts else 0
        if link or not 0 <= self._failed_for < _SHUNNED_FOR:
            self._failed_for = 0
        elif self.is_shunned or (called and self.is_confirmed):
            self._failed_for += 1

    @property
    def is_measured(self) -> bool:
        return bool(self._round_trips)

    @property
    def least(self) -> int:
        """It is at most this far away: a queue only ever adds to a round trip."""
        return _FLOOR + max(0, min(self._round_trips))

    @property
    def usual(self) -> int:
        """One lucky trial does not make it seem near."""
        return _FLOOR + max(0, sorted(self._round_trips)[len(self._round_trips) // 2])

    @property
    def is_confirmed(self) -> bool:
        return len(self._round_trips) >= _CONFIRMING_SAMPLES and self.unanswered == 0

    @property
    def is_silent(self) -> bool:
        return not 0 <= self.unanswered <= _LOST_TRIALS

    @property
    def is_settled(self) -> bool:
        return self._counted_for >= PATIENCE

    @property
    def is_shunned(self) -> bool:
        """As behind a filter that lets only small datagrams pass."""
        return self._failed_for > PATIENCE
