"""Follows the offset between two clocks for as long as it is one smooth line over one route.

Each direction's lower edge is followed by itself. The two lie a constant width apart, so the
sharper one gives the offset, even while the other is blocked by a queue. Where noise is two-sided,
the mean of both directions predicts better and takes over.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from gcsnode.core.link.bands import Band, Block
from gcsnode.core.link.edges import Edge
from gcsnode.core.link.fits import (
    CHANCE,
    LEAST_NOISE,
    Fit,
    Point,
    blend,
    combine,
    share_of,
    unexplained,
)
from gcsnode.core.link.means import Mean
from gcsnode.core.units import MICROSECOND, PPM

BUSY_HOST = 5 * MICROSECOND  # a smaller change of the delay is neither a queue nor a route

_REMEMBERED_BLOCKS = 64
_WIDTH_MEMORY = 512  # blocks
# The limit for calm blocks rises no faster than a coasting clock goes wrong, so that a queue that
# builds up slowly does not become usual.
_LIMIT_RISE = 2 * PPM
# Beyond a window with this many times the least variance, all are worse, whatever few misses say.
_WORSE = 3


class _Way(NamedTuple):
    """One direction of a block."""

    luckiest: Point
    time: float  # the mean of the quicker half, without those that queued
    delay: float  # likewise


@attrs.define(eq=False)
class Tracker:
    band: Band
    best: Fit  # the band's middle, or the mean
    delay: float  # half the round trip, without queues
    noise: float  # of one block's offset
    _mean: Mean
    usual: float = 0.0  # a block's delay
    limit: float = 0.0  # the longest delay of a calm block
    _uppers: Edge = attrs.Factory(Edge)
    _lowers: Edge = attrs.Factory(Edge)
    _delays: list[float] = attrs.Factory(list)  # of the latest calm blocks
    _misses: list[float] = attrs.Factory(list)  # of their offsets, against the band's middle
    _bias: float = 0.0  # of the mean, likewise
    _congested: bool = False  # the latest block was
    _width_weight: float = 0.0
    _width_variance: float = 0.0

    @classmethod
    def start(cls, blocks: list[Block], band: Band, noise: float) -> "Tracker":
        """`band` is the sketch of those blocks."""
        middle, time = band.middle, blocks[0].time
        vague = Fit(time, middle.at(time), (2 * noise) ** 2, middle.slope, middle.slope_variance)
        tracker = cls(band, middle, band.delay, noise, Mean(vague))
        measured = [tracker._measure(block) for block in blocks]
        for upper, lower in measured:
            tracker._learn(upper.delay, lower.delay, math.inf)
        for block, (upper, lower) in zip(blocks, measured, strict=True):
            tracker._feed(block.time, upper, lower, upper.delay + lower.delay <= 2 * tracker.limit)
        tracker._bias = tracker._mean.fit.at(middle.time) - middle.height
        return tracker

    def add(self, block: Block) -> tuple[float, float]:
        """Returns the block's delay, and that of its quicker direction."""
        now, (upper, lower) = block.time, self._measure(block)
        back, forth = upper.delay, lower.delay
        # Amid congestion, a block that is nearly calm has only been nearly lucky.
        delay, was_congested = (back + forth) / 2, self._congested
        self._congested = delay > self.limit
        calm = delay <= self.limit - was_congested * BUSY_HOST
        offset = self.band.middle.at(now) + (back - forth) / 2
        self._feed(now, upper, lower, calm)
        if calm:
            self._learn(back, forth, self.limit + _LIMIT_RISE * (now - self.best.time))
        self._find_band(now, calm)
        self._weigh(now, offset, delay, calm)
        return delay, min(back, forth)

    def _weigh(self, now: float, offset: float, delay: float, calm: bool) -> None:
        """The band against the mean, after a block with that offset and delay."""
        middle, mean = self.band.middle, self._mean.fit
        mean = mean.coasted(now, now - mean.time if not calm else 0.0)
        # A load that is heavier one way biases the mean, which its own misses cannot show. But if
        # the two part while the delay stays as it is, the mean has been the first to see a turn.
        gap = mean.height - middle.height
        ahead = (gap - self._bias) * (offset - middle.height - self._bias) > 0
        if ahead and delay < self.usual + 2 * self.noise:
            turn = unexplained(gap - self._bias, mean.variance / 2)
            middle = middle._replace(variance=middle.variance + turn)
        self._bias += (gap - self._bias) / max(1, len(self._delays))
        doubt = max(0.0, self._bias * self._bias - self.band.middle.variance)
        mean = mean._replace(variance=mean.variance + doubt)
        self.best = blend(middle, mean)
        self.delay = self.band.delay + share_of(mean, middle) * (self.usual - self.band.delay)

    def has_quickened(self, blocks: int) -> bool:
        """Whether each of the latest blocks was quicker than all before: those had queued."""
        earlier, latest = self._delays[:-blocks], self._delays[-blocks:]
        return len(earlier) >= 2 * blocks and max(latest) < min(earlier) - BUSY_HOST

    def _measure(self, block: Block) -> list[_Way]:
        (time, height, _, slope, _), measured = self.band.middle, []
        for points in block:
            delays = sorted(
                [(each[1] - height - slope * (each[0] - time), each) for each in points]
            )
            unqueued = delays[0][0] + 2 * CHANCE * abs(self.noise)
            quick = delays[: (len(delays) + 1) // 2]
            while quick[-1][0] > unqueued:
                quick.pop()
            times, total = sum([each[1][0] for each in quick]), sum([each[0] for each in quick])
            measured.append(_Way(delays[0][1], times / len(quick), total / len(quick)))
            height, slope = -height, -slope
        return measured

    def _feed(self, now: float, upper: _Way, lower: _Way, calm: bool) -> None:
        middle, back, forth = self.band.middle, upper.delay, lower.delay
        delay, refuted = (back + forth) / 2, []
        if calm or back <= min(forth, self.limit):
            refuted += self._uppers.add(now, upper.luckiest, middle.slope)
        if calm or forth <= min(back, self.limit):
            refuted += self._lowers.add(now, lower.luckiest, -middle.slope)
        if refuted:  # a turn undercuts one edge only, and merely looks like a queue to the other
            self._uppers.clear(refuted)
            self._lowers.clear(refuted)
        if calm:
            time, excess = (upper.time + lower.time) / 2, max(0.0, delay - self.usual)
            variance = self.noise * self.noise + excess * excess
            self._mean.add(time, middle.at(time) + (back - forth) / 2, variance)

    def _learn(self, back: float, forth: float, highest_limit: float) -> None:
        self._delays = [*self._delays[1 - _REMEMBERED_BLOCKS :], (back + forth) / 2]
        self._misses = [*self._misses[1 - _REMEMBERED_BLOCKS :], (back - forth) / 2]
        delays, misses = sorted(self._delays), sorted(self._misses)
        lowest, self.usual, median = (delays[len(delays) // part] for part in (32, 4, 2))
        # The quartiles of a normal distribution lie four thirds of a standard deviation apart.
        spread = misses[len(misses) * 3 // 4] - misses[len(misses) // 4]
        self.noise = max(LEAST_NOISE, 0.75 * spread)
        self.limit = median + CHANCE * (median - lowest) + BUSY_HOST
        if len(delays) == _REMEMBERED_BLOCKS:
            self.limit = min(self.limit, highest_limit)

    def _find_band(self, now: float, calm: bool) -> None:
        """Both edges use windows of one length, since a soft edge sinks as its window grows."""
        both = enumerate(zip(self._uppers.fits(now), self._lowers.fits(now), strict=False))
        # The mean's fits are scored at every block, so they see a bend before long windows do.
        longest = math.log2(max(2, self._mean.horizon))
        usable = {
            n: (upper, lower) for n, (upper, lower) in both if upper and lower and n <= longest
        }
        if not (pairs := list(usable.values())):
            return
        upper, lower = best = min(_until_worse(pairs), key=_total_variance)
        width, total = self.band.delay, upper.variance + lower.variance
        if calm:
            # At the common slope, a busy direction is off by no more than its luckiest sample.
            slope, _ = combine(
                upper.slope, upper.slope_variance, -lower.slope, lower.slope_variance
            )
            windows = list(usable)[pairs.index(best)] + 1
            seen = self._uppers.lowest(now, slope, windows) + self._lowers.lowest(
                now, -slope, windows
            )
            change = seen / 2 - width
            fade = 0.5 if unexplained(change, total / 4) else 1 - 1 / _WIDTH_MEMORY
            self._width_weight = fade * self._width_weight + 1 / (total * total)
            share = 1 / (total * total) / self._width_weight
            width += share * change
            self._width_variance += share * (total / 8 - self._width_variance)
        # The shortest windows show which direction is the noisier, as no bend disturbs them.
        upper_noise = sum(each.variance for each, _ in pairs[:2])
        share = upper_noise / sum(map(_total_variance, pairs[:2]))
        middle = self._middle(*pairs[0], width, share)
        for pair in pairs[1:]:
            fit = self._middle(*pair, width, share)
            if fit.variance > _WORSE * middle.variance:
                break
            middle = blend(middle, fit)
        self.band = Band(middle, width, upper.variance, lower.variance)

    def _middle(self, upper: Fit, lower: Fit, width: float, share: float) -> Fit:
        """`share` is the lower edge's."""
        rest = 1 - share
        doubt = (rest - share) ** 2 * self._width_variance
        return Fit(
            upper.time,
            rest * (upper.height - width) + share * (width - lower.height),
            rest * rest * upper.variance + share * share * lower.variance + doubt,
            rest * upper.slope - share * lower.slope,
            rest * rest * upper.slope_variance + share * share * lower.slope_variance,
        )


def _total_variance(pair: tuple[Fit, Fit]) -> float:
    return pair[0].variance + pair[1].variance


def _until_worse(pairs: list[tuple[Fit, Fit]]) -> Iterator[tuple[Fit, Fit]]:
    least = math.inf
    for pair in pairs:
        if (total := _total_variance(pair)) > _WORSE * least:
            return
        least = min(least, total)
        yield pair
