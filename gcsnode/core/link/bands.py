"""The band between the two directions' edges, whose middle is the offset between the clocks."""

from typing import NamedTuple

from gcsnode.core.link.edges import edge_slope, heights_above
from gcsnode.core.link.fits import CHANCE, LEAST_NOISE, Fit, Point, combine, unexplained

_LOWEST = 5  # points, whose spacing shows how sharp an edge is


class Block(NamedTuple):
    """Samples in the order of time. Both directions count delay upwards, so lowers are negated."""

    uppers: list[Point]  # the offset plus a delay
    lowers: list[Point]  # a delay minus the offset

    @property
    def time(self) -> float:
        return max(self.uppers[-1][0], self.lowers[-1][0])


class Band(NamedTuple):
    middle: Fit
    delay: float  # from there to either edge
    upper_variance: float  # of each edge
    lower_variance: float


def sketch(
    samples: Block, noise: float, known: tuple[float, float] | None = None
) -> tuple[Band, float]:
    """One straight band, from too few samples to judge windows by, and the noise of one sample.

    `noise` serves if they are too few to show any.
    """
    now, slopes = samples.time, []
    for points in samples:
        slope, span = edge_slope(points), points[-1][0] - points[0][0]
        error = _edge_error(heights_above(points, now, slope), noise)
        slopes.append((slope, (CHANCE * error / span) ** 2 if span > 0 else 1.0))
    (up, up_variance), (down, down_variance) = slopes
    slope, slope_variance = with_known_slope(*combine(up, up_variance, -down, down_variance), known)
    uppers = heights_above(samples.uppers, now, slope)
    lowers = heights_above(samples.lowers, now, -slope)
    upper_variance, lower_variance = (_edge_error(each, noise) ** 2 for each in (uppers, lowers))
    reach = (now - samples.uppers[0][0]) / 2
    variance = (upper_variance + lower_variance) / 2 + slope_variance * reach * reach
    middle = Fit(now, (uppers[0] - lowers[0]) / 2, variance, slope, slope_variance)
    if min(len(uppers), len(lowers)) > 3:
        noise = sum(each[len(each) // 2] - each[0] for each in (uppers, lowers)) / 2
    band = Band(middle, (uppers[0] + lowers[0]) / 2, upper_variance, lower_variance)
    return band, max(LEAST_NOISE, noise)


def has_stray(samples: Block, slope: float, least_gap: float) -> bool:
    """Whether one sample lies far below all others of its direction."""
    for points, tilt in zip(samples, (slope, -slope), strict=True):
        lowest, *others = heights_above(points, 0.0, tilt)
        if len(others) >= _LOWEST and others[0] - lowest > least_gap + CHANCE * (
            others[-1] - others[0]
        ):
            return True
    return False


def with_known_slope(
    slope: float, variance: float, known: tuple[float, float] | None
) -> tuple[float, float]:
    """An earlier slope, with its variance, counts unless the new one contradicts it."""
    if known is None:
        return slope, variance
    return combine(slope, variance, known[0], known[1] + unexplained(known[0] - slope, variance))


def _edge_error(heights: list[float], noise: float) -> float:
    rank = min(_LOWEST, len(heights) - 1)
    gap = (heights[rank] - heights[0]) / max(1, rank - 1)
    return max(LEAST_NOISE, gap, noise if rank < 3 else 0.0)
