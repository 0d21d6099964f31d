"""Tells a jump from a faulty stamp. This is the one way in which either is noticed.

A late sample proves nothing, as it may have queued. An early one does: a clock has jumped or
turned, or the route is shorter. But one alone may be a faulty stamp, so it waits for a second.
"""

import attrs

from gcsnode.core.link.fits import CHANCE
from gcsnode.core.link.stamps import Sample
from gcsnode.core.protocol.plan import Line


@attrs.define(eq=False)
class Screen:
    _suspect: Sample | None = None
    _waited: int = 0  # for so many batches with samples in its direction

    def sift(
        self, samples: list[Sample], line: Line, least_delays: tuple[float, float], gate: float
    ) -> tuple[list[Sample], Sample | None]:
        """The samples to use, and the first to show a jump of more than `gate`, if two do.

        The least credible delays, as the line shows them, are those of lowers and of uppers.
        """
        (anchor, offset, slope), (least_lower, least_upper) = line, least_delays
        early, suspect = [], self._suspect
        for sample in samples:  # every sample passes here, so `delay_of` is written out
            time, limit, upper = sample
            excess = limit - offset - (time - anchor) * slope
            if (depth := least_upper - excess if upper else least_lower + excess) > 0:
                early.append((depth, sample))
        if suspect and any(each.upper == suspect.upper for each in samples):
            self._waited += 1
            depth = least_delays[suspect.upper] - delay_of(suspect, line)
            # The less an edge has moved, the longer it takes until another sample shows it.
            if not (depth > 0 and 0 < self._waited * min(depth, gate) <= 2 * gate):
                self._suspect = None
            elif early:
                early.insert(0, (depth, suspect))
        if not early:
            return samples, None
        deep = [sample for depth, sample in early if depth > gate]
        if deep and deep[0].time != deep[-1].time:
            self._suspect = None
            return sorted({*samples, deep[0]}), deep[0]
        depth, self._suspect = max(early)
        self._waited, when = 0, self._suspect.time  # both limits of a reference's sample share it
        if any(each.time != when and depth < 2 * other + gate / CHANCE for other, each in early):
            return samples, None
        held = [each for _, each in early if each.time == when]
        return [each for each in samples if each not in held], None


def delay_of(sample: Sample, line: Line) -> float:
    """How long it took, if the line is right."""
    excess = sample.limit - line.offset - (sample.time - line.anchor) * line.slope
    return excess if sample.upper else -excess
