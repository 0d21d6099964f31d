"""How long a node that has just started waits for its peers and its references."""

from collections.abc import Collection

import attrs

from gcsnode.core.link.neighbourhood import Neighbourhood
from gcsnode.core.link.reference import ReferenceLink
from gcsnode.core.protocol.fields import TIME_LIMIT
from gcsnode.core.units import MILLISECOND, SECOND, HardwareTime, is_recent

_AWAIT_PEERS = 5 * SECOND
_AWAIT_MESH = 15 * SECOND  # a small site of a large fleet finds its ways out last
_AWAIT_REFERENCES = 10 * SECOND  # and twice that for one that has begun to answer
_AWAIT_CALLERS = 1500 * MILLISECOND  # a peer that names us calls three times in this
_USUAL_INTERVAL = SECOND // 8


@attrs.define(eq=False)
class Startup:
    _interval: int = attrs.field(metadata={"fixed": True})
    _started_at: HardwareTime
    remembered: bool  # the first frequency came from an earlier run

    def uptime(self, now: HardwareTime) -> int:
        return min(abs(now - self._started_at), TIME_LIMIT)

    def is_waiting(
        self, now: HardwareTime, neighbourhood: Neighbourhood, references: Collection[ReferenceLink]
    ) -> bool:
        """Whether founding a cluster now could leave out a peer or a reference that is coming."""
        late = [each for each in references if each.record(now) is None]
        patience = _AWAIT_REFERENCES * (2 if any(each.latest(now) for each in late) else 1)
        if late and is_recent(self._started_at, now, patience):
            return True
        if neighbourhood.calls.sees_another_cluster and self._is_young(now, _AWAIT_MESH):
            return True
        measured, called = (
            {link.instance for link in neighbourhood.measured()},
            neighbourhood.calls.instances,
        )
        if not measured and len(late) == len(references) and called:
            return True
        if (called | set(neighbourhood.links)) - measured:
            return self._is_young(now, _AWAIT_PEERS)
        return not measured and self._is_young(now, _AWAIT_CALLERS)

    def has_no_peers(self, now: HardwareTime, neighbourhood: Neighbourhood) -> bool:
        """It names none, and those of an earlier run have had their time to call."""
        if neighbourhood.links or neighbourhood.calls.instances:
            return False
        return not self._is_young(now, _AWAIT_PEERS)

    def _is_young(self, now: HardwareTime, age: int) -> bool:
        """`age` is for the usual probe rate, and stretches with a lower one."""
        return is_recent(self._started_at, now, age * max(1, self._interval / _USUAL_INTERVAL))
