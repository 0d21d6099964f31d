"""One look at the clock, with its three bounds."""

from typing import Literal, NamedTuple

from gcsnode.client.errors import NoBoundError
from gcsnode.client.page import Curve, Record, evaluate

Scope = Literal["cluster", "utc"] | None
"""Which clock an interval is round. None is the reference's, or without one the root's."""

_NO_BOUND = {
    "cluster": "this daemon gives no bound within the cluster; upgrade it",
    "utc": (
        "no bound to UTC is known, as the cluster follows no reference that states its error; "
        'see `gcsnode status`, or use the scope "cluster"'
    ),
}


class Curves(NamedTuple):
    """What a reading needs of its record, to work out the other bounds when they are asked for."""

    origin: Curve
    cluster: Curve | None
    utc: Curve | None
    timeline: int | None

    @classmethod
    def of(cls, record: Record) -> "Curves":
        anchor, cluster, utc = record.anchor_host_ns, record.cluster_bound, record.utc_bound
        return cls(
            record.error_curve(),
            cluster and cluster.curve(anchor),
            utc and utc.curve(anchor),
            record.timeline,
        )


class _Fields(NamedTuple):
    time_ns: int
    """Since 1970. One `Clock` never returns a smaller value within an epoch."""
    earliest_ns: int
    latest_ns: int
    epoch: int
    """Changes when this node's clock steps."""
    state: str
    """Either "synced" or "holdover"."""
    host_ns: int
    """The CLOCK_MONOTONIC_RAW reading that the rest was computed from."""
    source: str
    """What the true time is: a "reference", or the root's clock if "internal"."""


class Reading(_Fields):
    """One look at the clock. The true time lay in [earliest_ns, latest_ns], as does time_ns."""

    # No field of the tuple, as programs unpack its seven.
    _curves = Curves((0, 0, 0, 0, 0), None, None, None)

    @property
    def error_ns(self) -> int:
        """The furthest that the true time can be from `time_ns`."""
        return max(self.time_ns - self.earliest_ns, self.latest_ns - self.time_ns)

    @property
    def cluster_error_ns(self) -> int | None:
        """The same for the cluster's clock. None if the daemon is too old to say."""
        return self._error_by(self._curves.cluster)

    @property
    def utc_error_ns(self) -> int | None:
        """The same for UTC. None unless a reference states its error."""
        return self._error_by(self._curves.utc)

    @property
    def timeline(self) -> int | None:
        """Where it is equal, `error_ns` is round one clock, and so is `cluster_error_ns`."""
        return self._curves.timeline

    def earliest(self, scope: Scope = None) -> int:
        """Raises NoBoundError, or ValueError for an unknown scope."""
        return self.earliest_ns if scope is None else self.time_ns - self._error_in(scope)

    def latest(self, scope: Scope = None) -> int:
        """The stamp for an event, which `Clock.wait_until_passed` then waits out."""
        return self.latest_ns if scope is None else self.time_ns + self._error_in(scope)

    def _error_in(self, scope: str) -> int:
        check_scope(scope)
        error = self.cluster_error_ns if scope == "cluster" else self.utc_error_ns
        if error is None:
            raise NoBoundError(_NO_BOUND[scope])
        return error

    def _error_by(self, curve: Curve | None) -> int | None:
        if curve is None:
            return None
        # A time that was held is that much further from the lower end of every interval.
        held = self.time_ns - self.earliest_ns - evaluate(self._curves.origin, self.host_ns)
        return evaluate(curve, self.host_ns) + held


def check_scope(scope: object) -> None:
    if scope not in (None, "cluster", "utc"):
        raise ValueError(f'the scope {scope!r} is unknown; use "cluster" or "utc", or leave it out')
