"""The date in a simulated world. UTC counts as POSIX time does, which repeats a leap second."""

import attrs

from gcsnode.core.units import SECOND
from gcsnode.sim.scenarios.scenario import Leap, Source

TRUE_START = 1_800_000_000 * SECOND  # true time 0, counted from 1970, in a world without a leap
LEAP_MIDNIGHT = 1_814_400_000 * SECOND  # the end of June 2027

_DAY = 86_400 * SECOND


@attrs.frozen
class Timescale:
    """Each method takes the true time since the start of the run."""

    leap: Leap | None

    def uniform(self, now: int) -> int:
        """UTC as it would be without the leap."""
        return now + (LEAP_MIDNIGHT - self.leap.at if self.leap else TRUE_START)

    def utc(self, now: int) -> int:
        leapt = self.leap.sign if self.leap and now >= self.leap.happens_at else 0
        return self.uniform(now) - leapt * SECOND

    def smeared(self, now: int) -> int:
        """The leap is spread evenly from noon to noon."""
        if self.leap is None:
            return self.uniform(now)
        length = _DAY + self.leap.sign * SECOND
        elapsed = max(0, min(length, now - self.leap.at + _DAY // 2))
        return self.uniform(now) - self.leap.sign * SECOND * elapsed // length

    def time_of(self, source: Source, now: int) -> int:
        """What the reference's own clock reads."""
        error = source.error_at(now)
        if source.leap == "smear":
            return self.smeared(now) + error
        return (self.uniform(now) if source.leap == "miss" else self.utc(now)) + error

    def announcement(self, source: Source, now: int) -> int:
        """A server announces a leap for the day before it."""
        if self.leap is None or source.leap != "announce":
            return 0
        return self.leap.sign if 0 < self.leap.happens_at - now <= _DAY else 0
