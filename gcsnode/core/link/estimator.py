"""The one filter: the offset between our hardware clock and another clock, from one-way samples.

That offset is a straight line, which neither steering nor a reset disturbs. This module cuts the
samples into blocks, and decides when one line has ended and another begins. The first blocks of a
line give a sketch, and then a tracker takes over.

A line ends at once if two samples come far too early. A delay that rises is taken for a queue and
ridden out, until it has stood still or lasted so long that it must be a new route.
"""

import math

import attrs

from gcsnode.core.link.bands import Band, Block, has_stray, sketch, with_known_slope
from gcsnode.core.link.fits import CHANCE, WANDER, Fit
from gcsnode.core.link.screen import Screen, delay_of
from gcsnode.core.link.stamps import Sample
from gcsnode.core.link.tracker import BUSY_HOST, Tracker
from gcsnode.core.protocol.fields import RATE_LIMIT
from gcsnode.core.protocol.plan import Line
from gcsnode.core.units import LONG_AGO, MICROSECOND, PPM, SECOND, HardwareTime, clamp, is_recent

# Samples each way in a link's block: a second at the default rate, which keeps the work small.
BLOCK = 8

_SLOPE_PRIOR = 150 * PPM  # how far apart two oscillators are before anything is known
_FIRST_SAMPLES = 4  # each way
_TELLING_BLOCKS = 12  # so many in a row are no chance. A sketch of single samples takes twice that
_STEADY_SAMPLES = 96  # queues do not stand still for this long
_BLIND_SAMPLES = 384  # how long to coast while both directions are congested
_LONGEST_CONGESTION = 1800 * SECOND
_MOST_NOISE = 0.1 * SECOND  # samples either side of a jump must not pass for noisy ones
_KNOWN_FOR = 60 * SECOND
_IMPLAUSIBLE = 30  # times the noise of the samples themselves


@attrs.define(eq=False)
class _Rise:
    """The blocks in a row whose delay has been longer than usual."""

    since: HardwareTime
    delays: list[float] = attrs.Factory(list)  # the latest
    samples: int = 0
    blind_samples: int = 0  # since either direction was last clear

    def add(self, delay: float, samples: int, blind: bool) -> None:
        self.delays = [*self.delays[1 - max(_TELLING_BLOCKS, _STEADY_SAMPLES // samples) :], delay]
        self.samples += samples
        self.blind_samples = self.blind_samples + samples if blind else 0

    def is_route(self, now: HardwareTime, jitter: float) -> bool:
        """While one direction is clear, waiting costs nothing."""
        delays = sorted(self.delays[-_TELLING_BLOCKS:] if self.blind_samples else self.delays)
        steady = delays[len(delays) * 3 // 4] - delays[0] < jitter / 2
        return len(delays) >= _TELLING_BLOCKS and (
            (steady and (self.blind_samples > 0 or self.samples >= _STEADY_SAMPLES))
            or self.blind_samples >= _BLIND_SAMPLES
            or not is_recent(self.since, now, _LONGEST_CONGESTION)
        )


@attrs.define(eq=False)
class Estimator:
    line: Line | None = None  # anchored at the latest block
    deviation: float = 0.0  # of its offset there
    slope_deviation: float = 0.0
    delay: int = 0  # half the round trip, without queues
    queueing: int = 0  # what queues have lately added to that, for the middle sample
    noise: float = 0.0  # of one block's offset
    began_at: HardwareTime = LONG_AGO  # the first sample of this line
    _base: int = 0  # points count from this offset and that time, as a float holds a date roughly
    _uppers: list[Sample] = attrs.Factory(list)
    _lowers: list[Sample] = attrs.Factory(list)
    _blocks: list[list[Sample]] = attrs.Factory(list)  # the latest
    _unaudited: int = 0
    _screen: Screen = attrs.Factory(Screen)
    _band: Band | None = None
    _tracker: Tracker | None = None
    _known: Line | None = None  # the line before this one, for its slope
    _known_variance: float = 0.0
    _rise: _Rise | None = None

    def add(self, sample: Sample) -> None:
        samples = self._uppers if sample.upper else self._lowers
        samples.append(sample)
        if len(samples) > 2 * BLOCK:  # one direction piles up while the other is lost
            del samples[: -2 * BLOCK]

    def restart(self) -> None:
        """Begins a new line with the next block. The old one serves until then."""
        self._uppers, self._lowers, self._blocks = [], [], []
        self._begin(LONG_AGO)

    def update(self, size: int = BLOCK, expected_slope: float = 0.0) -> bool:
        """Closes the block if it has `size` samples each way. Returns whether the line ended."""
        uppers, lowers = self._uppers, self._lowers
        if len(uppers) + len(lowers) < 2 * size or min(len(uppers), len(lowers)) < size / 2:
            return False
        self._uppers, self._lowers, samples = [], [], sorted(uppers + lowers)
        now, jumped = samples[-1].time, None
        if self.line is None:
            self._known, self._known_variance = Line(now, 0, expected_slope), _SLOPE_PRIOR**2
        elif not self.began_at <= self.line.anchor < now:
            self.restart()
        else:
            self._note_queues(samples, self.line)
        if self._band:
            samples, jumped = self._sift(samples, self._band)
        kept = _TELLING_BLOCKS if size > 1 else 2 * _TELLING_BLOCKS
        self._blocks = [*self._blocks[1 - kept :], samples]
        since = jumped.time if jumped else None
        if since is None and self._tracker and (fresh := self._track(self._tracker, samples, now)):
            self._blocks, since = self._blocks[-fresh:], LONG_AGO
        if since is not None:
            self._begin(since)
        if tracker := self._tracker:
            self._band, self.noise = tracker.band, tracker.noise
            self._draw(now, tracker.best, tracker.delay)
        else:
            self._sketch(now, last=len(self._blocks) == kept)
        return since is not None

    def _note_queues(self, samples: list[Sample], line: Line) -> None:
        """A running mean, which soon forgets queues that have gone."""
        middle = sorted([delay_of(each, line) for each in samples])[len(samples) // 2] - self.delay
        mean = self.queueing + (middle - self.queueing) / _TELLING_BLOCKS
        self.queueing = max(0, round(min(mean, _TELLING_BLOCKS * middle, SECOND)))

    def _begin(self, since: HardwareTime) -> None:
        """Forgets the samples from before `since`, and all that was learnt but the slope."""
        if self.line and self._band:
            self._known, self._known_variance = self.line, self.slope_deviation**2
        kept = ([each for each in block if each.time >= since] for block in self._blocks)
        self._blocks = [block for block in kept if block]
        self._band = self._tracker = self._rise = None

    def _sift(self, samples: list[Sample], band: Band) -> tuple[list[Sample], Sample | None]:
        now = samples[-1].time
        time = now - self.began_at
        middle = band.middle.coasted(time, time - band.middle.time)
        line = Line(now, self._base + round(middle.height), middle.slope)
        lower = band.delay - CHANCE * math.sqrt(middle.variance + band.lower_variance)
        upper = band.delay - CHANCE * math.sqrt(middle.variance + band.upper_variance)
        return self._screen.sift(samples, line, (lower, upper), CHANCE * self.noise + MICROSECOND)

    def _track(self, tracker: Tracker, samples: list[Sample], now: HardwareTime) -> int:
        """Gives the tracker the block. If its line has ended, returns how many blocks ago."""
        if samples and all(block := self._points(samples)):
            delay, quicker = tracker.add(block)
            jitter = tracker.limit - tracker.usual
            if delay <= tracker.usual + BUSY_HOST + jitter / CHANCE:
                self._rise = None
            else:
                self._rise = rise = self._rise or _Rise(now)
                rise.add(delay, len(samples) // 2, blind=quicker > tracker.limit)
                if rise.is_route(now, jitter):
                    return _TELLING_BLOCKS
            if tracker.has_quickened(_TELLING_BLOCKS // 2):
                return _TELLING_BLOCKS // 2
        self._unaudited = (self._unaudited + 1) % (2 * _TELLING_BLOCKS)
        if self._unaudited or not all(points := self._all_points()):
            return 0
        if now - self.began_at > _KNOWN_FOR:
            self._known = None
        # Wrong beliefs about the noise would excuse every miss, and so keep themselves.
        band, noise = sketch(points, 0.0)
        miss = abs(tracker.best.at(band.middle.time) - band.middle.height) - abs(band.delay)
        plausible = _IMPLAUSIBLE * (noise + math.sqrt(band.middle.variance)) + BUSY_HOST
        sound = self.deviation < plausible and self.noise < plausible and miss < plausible
        return 0 if sound else _TELLING_BLOCKS

    def _sketch(self, now: HardwareTime, last: bool) -> None:
        screened, self._band = self._band is not None, None
        if first := min(map(min, filter(None, self._blocks)), default=None):
            self.began_at, self._base = first.time, first.limit
        points = self._all_points()
        if min(map(len, points)) < (1 if self.line else _FIRST_SAMPLES):
            return
        band, noise = sketch(points, self.noise, self._known_slope(now))
        self.noise = min(noise, _MOST_NOISE)
        impossible = band.delay < -(BUSY_HOST + CHANCE * self.noise)
        if impossible or (not screened and has_stray(points, band.middle.slope, BUSY_HOST)):
            self._blocks = []  # a clock has jumped among them, or a stamp is wrong
            return
        self._band = band
        self._draw(now, band.middle, band.delay)
        if last and (blocks := [each for each in map(self._points, self._blocks) if all(each)]):
            self._tracker = Tracker.start(blocks, band, self.noise)

    def _draw(self, now: HardwareTime, fit: Fit, delay: float) -> None:
        time, slope, variance = now - self.began_at, fit.slope, fit.slope_variance
        if self._tracker:
            slope, variance = with_known_slope(slope, variance, self._known_slope(now))
        self.line = Line(now, self._base + round(fit.at(time)), clamp(slope, RATE_LIMIT / 2))
        self.deviation, self.delay = math.sqrt(fit.variance_at(time)), max(0, round(delay))
        self.slope_deviation = min(1.0, math.sqrt(variance))

    def _known_slope(self, now: HardwareTime) -> tuple[float, float] | None:
        if self._known is None:
            return None
        return self._known.slope, self._known_variance + WANDER * abs(now - self._known.anchor)

    def _all_points(self) -> Block:
        return self._points(sorted([each for block in self._blocks for each in block]))

    def _points(self, samples: list[Sample]) -> Block:
        start, base = self.began_at, self._base
        return Block(
            [(float(time - start), float(limit - base)) for time, limit, upper in samples if upper],
            [(float(time - start), float(base - limit)) for time, limit, up in samples if not up],
        )
