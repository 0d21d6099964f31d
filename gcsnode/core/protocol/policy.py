"""What holds for the whole cluster. The root decides it, and sends it down with each verdict."""

import functools
from typing import Annotated, NamedTuple

from gcsnode.core.protocol.fields import (
    Identity,
    Interval,
    Leap,
    Logical,
    Offset,
    Size,
    Span,
    Stratum,
    Text,
)
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.schema import Within
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND, LogicalTime

# A locked oscillator is assumed within this share of `max_drift` of the cluster's frequency.
LOCKED_SHARE = 0.1
# An oscillator this many times `max_drift` away from the others' is out of range.
OUT_OF_RANGE = 2.5
RESTING_DELTAS = 4  # one level of the triggers: an offset that they may leave as it is
SLOW_TO_SLEW = 200 * MICROSECOND  # more than this takes too long at the locked rates
NOISE_COVER = 6  # the standard deviations of an estimate that a link's noise stands for
JUMPY = "its clock keeps jumping"
# Hosts that start this close together agree, as far as clocks that nobody has synchronized can.
SAME_DATE = 2 * SECOND
STARTED_TOGETHER = 5 * SECOND  # the hosts of a cluster that starts at once are this far apart
MAX_REJECTED = 32
# A node that says it is locked keeps its rate in the locked range for this much longer.
PROMISE = 3 * SECOND
# After the last node that has one configured was seen. It outlasts a reboot of that node.
REMEMBER_REFERENCES = 600 * SECOND
# Steering that suffices for offsets of a microsecond, and is small beside a locked clock's drift.
GENTLE = 2 * PPM


def snapshot_period(size: int) -> int:
    """It grows with the cluster, which keeps the root's traffic level."""
    return max(2 * SECOND, size * 5 * MILLISECOND)


class Rates(NamedTuple):
    """The range of steering, relative to the nominal rate."""

    slow: float  # the paper's 1 / zeta - 1
    fast: float  # mu above slow
    drift: float  # nominal rates lie within plus or minus this: (theta - 1) / 2

    @property
    def mu(self) -> float:
        return self.fast - self.slow


def gentle(rates: Rates) -> Rates:
    return Rates(max(rates.slow, -GENTLE), min(rates.fast, GENTLE), rates.drift)


class FollowedReference(NamedTuple):
    """The reference that error bounds refer to."""

    origin: Identity
    label: Text
    present: bool  # if not, the cluster is in holdover
    leap: Leap
    stratum: Stratum
    distance: Span  # the reference's own stated distance from UTC
    spread: Span = 0  # how far it is from the common time of all that count
    allowance: Span = 0  # how far beyond the tolerance the cluster slews to that time
    jump: Offset = 0  # how far that time is ahead of the cluster, which has not followed
    refused: bool = False  # and will not, however long the jump lasts
    dissenter: Text = ""  # names a reference that differs from the majority over a leap second
    smearer: Text = ""  # names one that smears leap seconds, while others do not
    doubt: Span | None = None  # widens every bound to UTC. A released root does not say
    rival: Text = ""  # names a reference that disagrees, and that nothing can outvote
    leap_in_doubt: bool = False  # the dissenter is not outvoted either


class Policy(NamedTuple):
    round: Identity
    mu: Annotated[float, Within(1e-9, 0.02)] | None  # None is "auto"
    max_drift: Annotated[float, Within(1e-9, 0.001)]
    fine: bool
    syntonize: bool
    locked: bool
    settled: bool  # the cluster has been locked before, so its frequency must not jump
    tolerance: Span  # clocks further apart than this wait for a reset, outside the triggers
    size: Size
    period: Interval  # between snapshots
    reference: FollowedReference | None
    reference_seen: Logical  # when the cluster last followed one
    rejected: Annotated[tuple[Identity, ...], Within(0, MAX_REJECTED)]  # voted-out references
    full_size: Size = 0  # the size before any members went missing,
    whole_at: Logical = LogicalTime(0)  # and when the cluster last had it
    reference_expected_for: Span = 0  # while above 0, some node has a reference configured
    smears: bool = False  # leap seconds are spread out,
    smear: Smear | None = None  # as this one is now

    @classmethod
    def initial(cls, settings: SyncSettings) -> "Policy":
        """What a node goes by until it hears from a root."""
        return cls(
            round=0,
            mu=settings.mu,
            max_drift=settings.max_drift,
            fine=settings.steering == "fine",
            syntonize=settings.syntonize,
            locked=False,
            settled=False,
            tolerance=settings.step_threshold_ns,
            size=0,
            period=snapshot_period(1),
            reference=None,
            reference_seen=LogicalTime(0),
            rejected=(),
            smears=settings.leap == "smear",
        )

    @property
    def is_shared(self) -> bool:
        """Whether a root has decided it for more nodes than itself."""
        return self.size > 1

    @property
    def expects_reference(self) -> bool:
        return self.reference is not None or self.reference_expected_for > 0

    def is_apart(self, offset: int, delta: int = 0, allowance: int = 0) -> bool:
        """Whether an offset is too large to slew. A new route can move a link's by a round trip."""
        return abs(offset) > self.tolerance + allowance + RESTING_DELTAS * delta

    def rates(self, locked: bool) -> Rates:
        # Algorithm 1 rests at the slow rate, so with no reference a slowdown would only lose time.
        return _rates(self.mu, self.drift(locked), self.fine or self.reference is not None)

    def drift(self, locked: bool) -> float:
        return self.max_drift * LOCKED_SHARE if locked else self.max_drift


@functools.lru_cache(maxsize=16)
def _rates(configured_mu: float | None, drift: float, slow_down: bool) -> Rates:
    """Automatic mu gives sigma = 5, or 2.5 with a reference."""
    mu = configured_mu or 10 * drift
    slowdown = max(0.3 * mu, min(3 * drift, mu / 2 - drift)) if slow_down else 0.0
    return Rates(-slowdown, mu - slowdown, drift)
