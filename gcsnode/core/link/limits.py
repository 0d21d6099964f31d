"""Hard limits on the offset between two hardware clocks, whatever the link's asymmetry."""

from math import ceil, floor

import attrs

from gcsnode.core.link.screen import Screen, delay_of
from gcsnode.core.link.stamps import Sample
from gcsnode.core.protocol.messages import LinkEstimate
from gcsnode.core.protocol.plan import Line
from gcsnode.core.units import MICROSECOND, PPM, SECOND, HardwareTime

STAMP_ERROR = 2 * MICROSECOND  # what converting two kernel stamps can add

_PREFER_FRESH = 50 * PPM
_OLDEST = 2 * SECOND
_SMALLEST_JUMP = 250 * MICROSECOND


@attrs.define(eq=False)
class OffsetLimits:
    """Holds the most useful recent sample in each direction. Any sample is a valid limit."""

    lower: Sample | None = None
    upper: Sample | None = None
    _screen: Screen = attrs.Factory(Screen)

    def sift(
        self, samples: list[Sample], estimate: LinkEstimate, drift: float
    ) -> tuple[list[Sample], int]:
        """The samples that can be believed, and the jump that they show, if any."""
        line, delay = estimate.line, estimate.delay
        least = _least_delay(samples[-1], line, delay, drift)
        samples, first = self._screen.sift(samples, line, (least, least), _SMALLEST_JUMP)
        return ([], first.limit - line.at(first.time)) if first else (samples, 0)

    def add(self, sample: Sample, slope: float) -> None:
        upper = sample.upper
        held = self.upper if upper else self.lower
        if held is not None and 0 <= (age := sample.time - held.time) < _OLDEST:
            gain = held.limit - sample.limit + slope * age
            if (gain if upper else -gain) + _PREFER_FRESH * age < 0:
                return
        if upper:
            self.upper = sample
        else:
            self.lower = sample

    def round_trip(self, slope: float) -> int | None:
        """Of the two samples, so about the quickest of the last two seconds."""
        if self.lower is None or self.upper is None:
            return None
        moved = round(slope * (self.upper.time - self.lower.time))
        return self.upper.limit - self.lower.limit - moved

    def at(self, now: HardwareTime, slope: float, tolerance: float) -> tuple[int, int] | None:
        """The range of the offset, if it has moved at `slope` give or take `tolerance`."""
        if self.lower is None or self.upper is None:
            return None
        lower_age, upper_age = now - self.lower.time, now - self.upper.time
        low = self.lower.limit + floor(slope * lower_age - tolerance * abs(lower_age))
        high = self.upper.limit + ceil(slope * upper_age + tolerance * abs(upper_age))
        if low > high:  # a clock jumped between the two samples
            low, high = high, low
        return low - STAMP_ERROR, high + STAMP_ERROR


def is_stray(sample: Sample, estimate: LinkEstimate) -> bool:
    """Whether its delay seems negative or doubled: the line is wrong, or a queue has formed."""
    return abs(delay_of(sample, estimate.line) - estimate.delay) > estimate.delay + estimate.delta


def jump_shown_by(sample: Sample, line: Line, delay: int, drift: float) -> int:
    """How far the offset has left the line if the sample is right, or 0 if it need not have.

    A negative jump means that our clock lost time, or that the peer's gained.
    """
    if delay_of(sample, line) < _least_delay(sample, line, delay, drift) - _SMALLEST_JUMP:
        return sample.limit - line.at(sample.time)
    return 0


def _least_delay(sample: Sample, line: Line, delay: int, drift: float) -> float:
    """What a new route and a line that has gone stale could make it seem."""
    return -2 * (delay + drift * abs(sample.time - line.anchor))
