"""What a driver hands over from a reference, of whatever kind."""

from typing import NamedTuple

from gcsnode.core.units import HardwareTime


class ReferenceSample(NamedTuple):
    hardware: HardwareTime
    time: int  # the reference's, since 1970
    uncertainty: int  # a hard limit on how far `time` is from the reference's own clock
    distance: int | None = 0  # the reference's own stated distance from UTC, if it states one
    leap: int = 0
    stratum: int = 0
    source: str = ""  # names where its time comes from. Those that name the same share one vote
    smeared: bool = False  # it is known to spread leap seconds
    server: str = ""  # who answered. Another server has another path and another error
    preferred: bool = False  # of its host's references, this one is believed

    @property
    def offset(self) -> int:
        return self.hardware - self.time
