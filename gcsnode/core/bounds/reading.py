"""What a node shows to applications."""

import functools
from typing import Literal, NamedTuple

from gcsnode.core.protocol.identities import identity_of
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import HardwareTime

_TIMELINE_LIMIT = 2**53  # so that any reader of JSON keeps every digit

State = Literal["starting", "synced", "holdover"]
Source = Literal["internal", "reference"]
Condition = Literal[
    "starting",  # not on the cluster's time
    "unverified",  # on the cluster's time, but a configured reference has never been followed
    "disputed",  # the references have jumped, and the cluster has not followed them
    "coasting",  # the reference that the cluster followed is lost
    "isolated",  # no link or reference counts any more
    "synced",
]


class Origin(NamedTuple):
    """Whose time an error bound refers to."""

    identity: int = 0  # a reference's, or the root's instance
    epoch: int = 0


class Lineages(NamedTuple):
    """Name the unbroken runs of time that a reading's bounds refer to."""

    cluster: int = 0  # 0 if the node has no bound on a root's clock
    reference: int = 0  # changes when the reference jumps


class ErrorCurve(NamedTuple):
    """A bound at the reading's `at`, and how it grows."""

    error: int
    growth: float
    tight_until: HardwareTime
    late_growth: float


class History(NamedTuple):
    """What is known of where a node's time came from. A restart carries it over."""

    tenure: int = 0  # for how long it has been kept
    on_reference: bool = False  # it came from a reference
    expects_reference: bool = False  # another node may have a reference configured
    smear: Smear | None = None


class Reading(NamedTuple):
    """The clock from `at` on, and a bound on its error that needs no further news."""

    state: State
    source: Source
    plan: Plan
    at: HardwareTime
    error: int
    growth: float
    tight_until: HardwareTime
    late_growth: float
    condition: Condition = "starting"  # why it is in that state
    origin: Origin = Origin()
    distance: int | None = None  # how far from UTC the reference says it may be, if it says
    stratum: int = 0  # the reference's own; 0 unless it is an NTP server
    leap: int = 0  # +1 or -1 if this clock will step for a leap second at the end of the month
    smear: int = 0  # how far it is ahead of UTC on purpose, while it spreads a leap second
    history: History = History()
    lineages: Lineages = Lineages()
    cluster: ErrorCurve | None = None  # to the cluster's clock, unless that is the origin
    utc: ErrorCurve | None = None  # to UTC, unless it is the error plus `utc_margin`

    @property
    def vouches(self) -> bool:
        """Whether the time may be handed on as right, to within its bound."""
        return self.condition in ("synced", "coasting", "isolated")

    @property
    def utc_margin(self) -> int | None:
        """What makes a bound to UTC of the error bound. None if nothing does."""
        return None if self.distance is None else self.distance + abs(self.smear)

    @property
    def timeline(self) -> int:
        """Equal in readings whose `error_at` refer to one clock, and `cluster_error_at` too."""
        return _timeline(self.lineages, self.origin if self.source == "reference" else None)

    def error_at(self, now: int) -> int:
        return self._grown(self, now)

    def cluster_error_at(self, now: int) -> int:
        return self._grown(self.cluster or self, now)

    def utc_error_at(self, now: int) -> int | None:
        if self.utc is not None:
            return self._grown(self.utc, now)
        margin = self.utc_margin
        return None if margin is None else self.error_at(now) + margin

    def _grown(self, curve: "ErrorCurve | Reading", now: int) -> int:
        late = max(0, now - curve.tight_until) * (curve.late_growth - curve.growth)
        return curve.error + round((now - self.at) * curve.growth + late) + 1


@functools.lru_cache(maxsize=16)
def _timeline(lineages: Lineages, reference: Origin | None) -> int:
    return 1 + identity_of(str((*lineages, *(reference or ())))) % (_TIMELINE_LIMIT - 1)
