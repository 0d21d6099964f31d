"""The priority with which a node stands for root.

Every change of root widens all error bounds for a moment. So a node stands back while it is unfit,
and for a while after that, and a start counts as such a time. A host in a crash loop then never
leads, and a root that stops hands over to a member that has been up for long.
"""

import attrs

from gcsnode.core.protocol.messages import Place
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

PROBATION = 30 * SECOND

_STANDS_BACK = 256  # above every priority that can be configured
_LAST_RESORT = 511


@attrs.define(eq=False)
class Candidacy:
    _configured: int = attrs.field(metadata={"fixed": True})
    _unfit_at: HardwareTime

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
        return self._configured + _STANDS_BACK * is_recent(self._unfit_at, now, PROBATION)
