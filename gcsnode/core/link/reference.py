"""A reference as the paper's virtual link: one more neighbour, whose clock is real time."""

from collections import deque
from typing import NamedTuple

import attrs

from gcsnode.core.link.admission import Admission
from gcsnode.core.link.delta import automatic_delta
from gcsnode.core.link.estimator import Estimator
from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.link.sample import ReferenceSample
from gcsnode.core.link.stamps import Sample
from gcsnode.core.protocol.identities import identity_of, reference_identity
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.plan import Line, Plan
from gcsnode.core.protocol.policy import NOISE_COVER, Policy
from gcsnode.core.protocol.snapshot import ReferenceRecord, Ruling
from gcsnode.core.units import LONG_AGO, MILLISECOND, SECOND, HardwareTime, is_recent

__all__ = ["ReferenceLink", "ReferenceSample", "ReferenceSettings", "reference_identity"]

_REMEMBERED = 16  # samples; the quickest of them says how long the path is
_MISSED_POLLS = 4
_SLOWEST_PACE = 1024 * SECOND  # NTP's longest usual poll
_FORGET = _MISSED_POLLS * _SLOWEST_PACE
_SHORTEST_TIMEOUT = 4 * SECOND
_SURE_DRIFT = 3  # standard deviations
# A jump has lasted though its samples stray by this share of it, up to a limit.
_STRAY_SHARE, _MOST_STRAY = 0.25, 10 * MILLISECOND


class ReferenceSettings(NamedTuple):
    label: str
    poll_ns: int
    delta_ns: int | None = None


class _Estimate(NamedTuple):
    """What the triggers go by until the next tick."""

    epoch: int  # of our clock
    line: Line
    correction: int


@attrs.define(eq=False)
class ReferenceLink:
    settings: ReferenceSettings = attrs.field(metadata={"fixed": True})
    identity: int = attrs.field(metadata={"fixed": True})
    ruling: Ruling | None = None  # it counts only once the root has accepted it
    _samples: deque[ReferenceSample] = attrs.Factory(lambda: deque(maxlen=_REMEMBERED))
    _filter: Estimator = attrs.Factory(Estimator)
    _admission: Admission = attrs.Factory(Admission)
    _admitted: _Estimate | None = None
    _steady_since: HardwareTime = LONG_AGO  # the first sample after its last jump, or our last step
    _epoch: int = 0  # of our clock

    @property
    def noise(self) -> float:
        """Of one sample."""
        return self._filter.noise

    def latest(self, now: HardwareTime) -> ReferenceSample | None:
        """The last sample, unless the reference has gone quiet."""
        if not self._samples:
            return None
        pace, last = self.settings.poll_ns, self._samples[-1]
        if len(self._samples) > 2:  # a server may have asked to be polled more slowly
            first, middle = self._samples[-3].hardware, self._samples[-2].hardware
            pace = max(pace, min(middle - first, last.hardware - middle, _SLOWEST_PACE))
        timeout = max(_SHORTEST_TIMEOUT, _MISSED_POLLS * pace)
        return last if is_recent(last.hardware, now, timeout) else None

    def restart(self) -> None:
        self._samples.clear()
        self._filter, self._admitted = Estimator(), None

    def add(self, sample: ReferenceSample, plan: Plan) -> None:
        if self._samples:
            last = self._samples[-1]
            if sample.server != last.server or not 0 < sample.hardware - last.hardware < _FORGET:
                self.restart()
        now, before, estimator = sample.hardware, self._filter.line, self._filter
        if self.latest(now) is None:  # it may have come back with another time
            estimator.restart()
        estimator.add(Sample(now, sample.offset + sample.uncertainty, upper=True))
        estimator.add(Sample(now, sample.offset - sample.uncertainty, upper=False))
        estimator.update(size=1, expected_slope=-plan.frequency)
        self._samples.append(sample)
        if before is None or estimator.line is None or self._steady_since > now:
            self._steady_since = now
        elif abs(estimator.line.at(now) - before.at(now)) > self._stray(sample, plan):
            self._steady_since = max(self._steady_since, estimator.began_at)

    def _stray(self, sample: ReferenceSample, plan: Plan) -> float:
        """How far its line may move while it is taken to say the same."""
        jump = abs(sample.time - plan.at(sample.hardware))
        return 2 * sample.uncertainty + min(_STRAY_SHARE * jump, _MOST_STRAY)

    def _line(self, now: HardwareTime, time: int, smear: Smear | None) -> Line | None:
        """Against the time that the cluster should have, which is not UTC while it smears."""
        sample, line = self.latest(now), self._filter.line
        if sample is None or line is None:
            return None
        return line if smear is None or sample.smeared else smear.apply_to_line(line, now, time)

    def offset(self, now: HardwareTime, time: int, smear: Smear | None) -> int | None:
        """Own clock, which reads `time`, minus the reference's."""
        line = self._line(now, time, smear)
        return None if line is None else time - now + line.at(now)

    def update_estimate(self, now: HardwareTime, plan: Plan, policy: Policy, mu: float) -> None:
        line, before, ruling = (
            self._line(now, plan.at(now), policy.smear),
            self._admitted,
            self.ruling,
        )
        self._admitted = None
        if plan.epoch != self._epoch:  # what it said before we had this time earns it no patience
            self._epoch, self._steady_since = plan.epoch, now
        if line is None:
            return
        correction = ruling.correction if ruling else 0
        moved, continued = 0, False
        if before is not None and before.epoch == plan.epoch:
            moved = abs(line.at(now) - before.line.at(now) - correction + before.correction)
            continued = True
        noise = self._filter.deviation + self._filter.slope_deviation * self.settings.poll_ns
        if self._admission.update(
            now,
            offset=plan.at(now) - now + line.at(now) - correction,
            moved=moved,
            eligible=bool(ruling and not ruling.objection and policy.reference),
            continued=continued,
            configured_delta=self.settings.delta_ns,
            needed_delta=automatic_delta(mu, 0, NOISE_COVER * noise),
            mu=mu,
            policy=policy,
        ):
            self._admitted = _Estimate(plan.epoch, line, correction)

    def neighbour(self, now: HardwareTime, plan: Plan, time: int) -> Neighbour | None:
        """The reference as the triggers see it, if it counts."""
        estimate = self._admitted
        if estimate is None or estimate.epoch != plan.epoch:
            return None
        # A noisy slope is no rate to follow; the root locks the frequency to it with more care.
        drift = estimate.line.matching_frequency(0.0) - plan.frequency
        if abs(drift) < _SURE_DRIFT * self._filter.slope_deviation:
            drift = 0.0
        offset = time - now + estimate.line.at(now) - estimate.correction
        return Neighbour(offset, self._admission.delta.value, drift, steer=0.0, lease=0)

    def record(self, now: HardwareTime) -> ReferenceRecord | None:
        sample, line = self.latest(now), self._filter.line
        if sample is None or line is None:
            return None
        return ReferenceRecord(
            label=self.settings.label,
            line=line,
            slope_deviation=self._filter.slope_deviation,
            delta=self._admission.delta.settled,
            uncertainty=min(each.uncertainty for each in self._samples),
            distance=sample.distance or 0,
            leap=sample.leap,
            stratum=sample.stratum,
            source=identity_of(sample.source) if sample.source else 0,
            smeared=sample.smeared,
            steady_for=max(0, sample.hardware - self._steady_since),
            preferred=sample.preferred,
        )
