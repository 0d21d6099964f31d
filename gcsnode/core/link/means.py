"""Follows a line through the middle of noisy points, for noise that has no sharp edge.

Several least-squares fits run side by side, each forgetting old points at its own pace. The one
that has lately predicted best gives the line.
"""

import math
from collections import deque

import attrs

from gcsnode.core.link.fits import Fit

# In points. Precision depends so weakly on the window that a factor of three between them will do.
_MEMORIES = (400, 128, 40, 12, 4, 1.5)
_SCORED_POINTS = 48  # enough to tell two fits apart, and to notice within a minute that one fails
_PREFER_LONGER = 1.05  # in a near tie, as a longer memory has the better slope
_PLAINLY = 1.5


@attrs.define(eq=False)
class _Filter:
    """A Kalman filter with fading memory."""

    height: float
    variance: float
    slope: float
    slope_variance: float
    covariance: float = 0.0
    misses: deque[float] = attrs.Factory(lambda: deque(maxlen=_SCORED_POINTS))

    def variance_after(self, elapsed: float) -> float:
        return abs(self.variance + elapsed * (2 * self.covariance + elapsed * self.slope_variance))

    def update(
        self, elapsed: float, height: float, variance: float, common: float, memory: float
    ) -> None:
        """`common` is a doubt that no fit can help, so that early misses do not count for long."""
        fade = 1 + 1 / memory
        own = self.variance_after(elapsed) * fade
        covariance = (self.covariance + elapsed * self.slope_variance) * fade
        predicted = self.height + self.slope * elapsed
        miss, total = height - predicted, own + variance
        self.misses.append(miss * miss / (variance + common))
        self.height = predicted + miss * own / total
        self.slope += miss * covariance / total
        self.variance = own * variance / total
        self.covariance = covariance * variance / total
        self.slope_variance = abs(self.slope_variance * fade - covariance * covariance / total)


@attrs.define(eq=False)
class Mean:
    fit: Fit
    horizon: float = math.inf  # the points that are worth remembering, if the line plainly bends
    _filters: list[_Filter] = attrs.Factory(
        lambda self: [_Filter(*self.fit[1:]) for _ in _MEMORIES], takes_self=True
    )

    def add(self, time: float, height: float, variance: float) -> None:
        if not (filters := self._filters):
            return
        elapsed, scores, best = time - self.fit.time, list[float](), 0
        common = filters[0].variance_after(elapsed)
        for number, (each, memory) in enumerate(zip(filters, _MEMORIES, strict=False)):
            each.update(elapsed, height, variance, common, memory)
            scores.append(sum(each.misses) / len(each.misses))
            if scores[number] * _PREFER_LONGER < scores[best]:
                best = number
        self.horizon = _MEMORIES[best] if _PLAINLY * scores[best] < scores[0] else math.inf
        surprise = max(1.0, scores[best] / 2)  # how much more it has missed than noise explains
        each = filters[best]
        variance, slope_variance = surprise * each.variance, surprise * each.slope_variance
        self.fit = Fit(time, each.height, variance, each.slope, slope_variance)
