"""The priority with which a node stands for root.

Every change of root widens all error bounds for a moment. So a node stands back while it is unfit,
and for a while after that, and a start counts as such a time. A host in a crash loop then never
leads.

A root that stops names an heir, which stands before its equals for a while. Were it the next name,
a drain in the order of the names would chase the root from host to host. A node that is far
from most members stands behind its equals, as every bound would have to cross that distance.
"""

import attrs

from gcsnode.core.protocol.messages import Place
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

PROBATION = 30 * SECOND

_LASTING = 2 * PROBATION  # a root that only restarts is back by then
_STANDS_BACK = 256  # above every priority that can be configured
_LAST_RESORT = 511


@attrs.define(eq=False)
class Candidacy:
    _configured: int = attrs.field(metadata={"fixed": True})
    _unfit_at: HardwareTime
    inherited_at: HardwareTime = LONG_AGO
    remote_at: HardwareTime = LONG_AGO

    def priority(
        self, now: HardwareTime, place: Place, *, fit: bool, leads: bool, founder: bool
    ) -> int:
        """`leads` says that it is the root of others, and `founder` that it started with them."""
        if not fit:
            self._unfit_at = now
            return _LAST_RESORT
        # Founders wait for the root to go first, or they would overtake it on the way.
        if leads or (founder and place.root.priority < _STANDS_BACK):
            self._unfit_at = LONG_AGO
        if is_recent(self._unfit_at, now, PROBATION):
            return self._configured + _STANDS_BACK
        if is_recent(self.remote_at, now, _LASTING):
            return min(self._configured + 1, _STANDS_BACK - 1)
        return max(0, self._configured - is_recent(self.inherited_at, now, _LASTING))
