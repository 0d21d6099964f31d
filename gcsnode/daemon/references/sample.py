"""What a reference's driver tells the daemon."""

from typing import NamedTuple, Protocol

from gcsnode.core.units import HostTime


class Sample(NamedTuple):
    host_ns: HostTime
    time_ns: int  # the reference's UTC at host_ns, since 1970
    uncertainty_ns: int  # a hard bound on the distance from time_ns to the reference's own clock
    leap: int = 0  # +1 or -1 if a second is to be inserted or deleted at the end of this month
    distance_ns: int = 0  # how far from UTC the reference says that it may be
    stratum: int = 0  # of an NTP server; 0 for every other kind


class Listener(Protocol):
    def sample(self, sample: Sample) -> None:
        """Takes a measurement. It also ends any trouble."""

    def trouble(self, reason: str) -> None:
        """Takes the reason for a missing sample. It may repeat, and holds no outside text."""
