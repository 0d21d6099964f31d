"""Follows the lower edge of one direction's samples, where the packets lie that met no queue.

Lines are laid under windows that double in length. A window that is too short is noisy, and one
that is too long bends with the oscillators. Both miss their next point by more than the best one.

Every window holds a few points, and the lower of each two goes on into the next. So the work for
each point is constant, and so is the memory.
"""

from collections.abc import Iterator, Sequence

import attrs

from gcsnode.core.link.fits import CHANCE, LEAST_NOISE, WANDER, Fit, Point, unexplained

_ENDS = 0.2  # of a hull's span. Its ends rest on single samples, lucky or not
_WINDOWS = 10  # the longest spans 3,072 blocks
_FEWEST_POINTS, _MOST_POINTS = 3, 6
_MISSES = 24
_PRESUMED_MISSES = 4  # a window is taken to be as theory says, until it shows otherwise
# A line under a few points is off by a mixture of its own misses and those of the next window,
# where a bend is eight times as plain and noise hides it less.
_NEXT_SHARE = 0.7
_LEAST_WANDER = WANDER / 500


def heights_above(points: Sequence[Point], time: float, slope: float) -> list[float]:
    """Lowest first, above a line of that slope which is at 0 at that time."""
    return sorted([height - slope * (when - time) for when, height in points])


def edge_slope(points: Sequence[Point]) -> float:
    """The slope of the middle of the lower convex hull. The points are in the order of time."""
    hull: list[Point] = []
    for time, height in points:
        while len(hull) > 1:
            (first_time, first), (last_time, last) = hull[-2], hull[-1]
            if (last - first) * (time - first_time) < (height - first) * (last_time - first_time):
                break
            hull.pop()
        hull.append((time, height))
    slope, (first_time, first), span = 0.0, hull[0], hull[-1][0] - hull[0][0]
    start, end = first_time + _ENDS * span, hull[-1][0] - _ENDS * span
    for last_time, last in hull[1:]:
        if (shared := min(end, last_time) - max(start, first_time)) > 0:
            slope += (last - first) / (last_time - first_time) * shared / (end - start)
        first_time, first = last_time, last
    return slope


@attrs.define(eq=False)
class _Window:
    points: list[Point] = attrs.Factory(list)
    unpaired: bool = False  # its last point has yet to meet a rival for the next window
    fit: Fit | None = None  # its variances are multiples of one point's
    undercut: float = 0.0  # how far newer points have fallen below that
    misses: list[float] = attrs.Factory(list)  # squared, and each an estimate of a point's variance
    scatter: float = 0.0  # the best estimate of that
    bend: float = 0.0  # what the best oscillators would add to it in the next window
    scale: float = 0.0  # turns the fit's variances into true ones

    def note_miss(self, point: Point, fit: Fit) -> None:
        miss = point[1] - fit.at(point[0])
        square = (miss * miss + LEAST_NOISE**2) / (1 + fit.variance_at(point[0]))
        if len(self.misses) >= _PRESUMED_MISSES:  # one event must not mark it for long
            square = min(square, 2 * CHANCE**2 * self.scatter)
        self.misses.append(square)
        del self.misses[:-_MISSES]

    def take(self, point: Point, size: int) -> None:
        if self.fit:
            self.note_miss(point, self.fit)
        points = self.points
        points.append(point)
        del points[:-size]
        count, span = len(points), point[0] - points[0][0]
        self.unpaired = not self.unpaired or count < 2
        if count >= _FEWEST_POINTS and span > 0:
            time, slope = point[0] - span / 2, edge_slope(points)
            lowest, squares = heights_above(points, time, slope)[0], span * span * (count + 3) / 12
            self.fit, self.undercut = Fit(time, lowest, 1 / count, slope, 1 / squares), 0.0
            self.bend = _LEAST_WANDER * span * span * span


@attrs.define(eq=False)
class Edge:
    _windows: list[_Window] = attrs.Factory(lambda: [_Window()])
    _fed_at: float = 0.0

    def add(self, now: float, point: Point, slope: float) -> list[int]:
        """`slope` says which of two points is the lower. Returns the windows that it refutes."""
        self._fed_at, windows, refuted = now, self._windows, []
        time, height = point
        for number, window in enumerate(windows):
            if (fit := window.fit) and (depth := fit.at(time) - height) > window.undercut:
                window.undercut = depth
                if number and unexplained(depth, window.scale * fit.variance_at(time)):
                    window.note_miss(point, fit)
                    refuted.append(number)
        for number, window in enumerate(windows):
            window.take(point, min(_FEWEST_POINTS + number, _MOST_POINTS))
            if window.unpaired:
                break
            rival = window.points[-2]
            if point[1] - rival[1] > slope * (point[0] - rival[0]):
                point = rival
            if number + 1 == len(windows) < _WINDOWS:
                windows.append(_Window())
        self._judge()
        return refuted

    def _judge(self) -> None:
        presumed, weight, shorter = LEAST_NOISE**2, 1e-3, None
        for window in self._windows:
            scatter = (sum(window.misses) + weight * presumed) / (len(window.misses) + weight)
            if shorter:
                shorter.scale += _NEXT_SHARE * (scatter - presumed)
            # Twice the samples quarter the variance at best.
            presumed, weight, shorter = scatter / 3 + window.bend, _PRESUMED_MISSES, window
            window.scatter, window.scale = scatter, scatter + _NEXT_SHARE * (presumed - scatter)

    def lowest(self, now: float, slope: float, windows: int) -> float:
        """The height of the line of that slope on which so many windows rest."""
        points = (point for window in self._windows[:windows] for point in window.points)
        return min([height - slope * (time - now) for time, height in points], default=0.0)

    def clear(self, numbers: list[int]) -> None:
        for number, window in enumerate(self._windows):
            if number in numbers:
                window.points, window.fit = [], None

    def fits(self, now: float) -> Iterator[Fit | None]:
        """Of each window, shortest first, with variances that are true to its misses."""
        for window in self._windows:
            if fit := window.fit:
                height, variance = (
                    fit.at(now) - window.undercut,
                    window.scale * fit.variance_at(now),
                )
                fit = Fit(now, height, variance, fit.slope, window.scale * fit.slope_variance)
            yield fit.coasted(now, now - self._fed_at) if fit and now != self._fed_at else fit
