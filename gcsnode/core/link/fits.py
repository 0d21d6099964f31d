"""A straight line with its doubts, and the rules by which two of them are weighed."""

from typing import NamedTuple

from gcsnode.core.units import PPM, SECOND

Point = tuple[float, float]  # a time and a height, in nanoseconds

LEAST_NOISE = 5.0  # nanoseconds. No stamp is finer, and a variance of zero would outweigh all
CHANCE = 4  # standard deviations. Chance does not explain a larger difference

# The variance that a slope gains in a nanosecond, between two cheap oscillators in a draught.
WANDER = (0.01 * PPM) ** 2 / SECOND


class Fit(NamedTuple):
    time: float
    height: float
    variance: float
    slope: float
    slope_variance: float

    def at(self, time: float) -> float:
        return self.height + self.slope * (time - self.time)

    def variance_at(self, time: float) -> float:
        elapsed = time - self.time
        return self.variance + self.slope_variance * elapsed * elapsed

    def coasted(self, time: float, unwatched: float) -> "Fit":
        """At another time, when the oscillators have had so long to wander."""
        wander = WANDER * abs(unwatched)
        variance = self.variance_at(time) + wander * unwatched * unwatched / 3
        return Fit(time, self.at(time), variance, self.slope, self.slope_variance + wander)


def combine(
    first: float, variance: float, second: float, second_variance: float
) -> tuple[float, float]:
    """The best guess from two independent ones, and its variance."""
    share = variance / (variance + second_variance)
    return first + share * (second - first), share * second_variance


def share_of(second: Fit, first: Fit) -> float:
    """Its weight beside a fit to much the same samples. The better one takes nearly all."""
    ratio = second.variance / first.variance
    return 1 / (1 + ratio * ratio)


def blend(first: Fit, second: Fit) -> Fit:
    """Of two fits to much the same samples. It claims to be no better than they are."""
    share = share_of(second, first)
    rest = 1 - share
    return Fit(
        first.time,
        rest * first.height + share * second.height,
        rest * first.variance + share * second.variance,
        rest * first.slope + share * second.slope,
        rest * first.slope_variance + share * second.slope_variance,
    )


def unexplained(difference: float, variance: float) -> float:
    """The part of a squared difference that is no chance."""
    return max(0.0, difference * difference - CHANCE * CHANCE * variance)
