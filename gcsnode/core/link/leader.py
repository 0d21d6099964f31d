"""The end of a link that decides its estimate, so that both ends share one estimate."""

import attrs

from gcsnode.core.history import RecentEvents
from gcsnode.core.link.admission import Admission
from gcsnode.core.link.delta import automatic_delta
from gcsnode.core.link.estimator import Estimator
from gcsnode.core.protocol.messages import LinkEstimate, Probe
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import NOISE_COVER, Policy
from gcsnode.core.protocol.snapshot import LinkRecord
from gcsnode.core.settings import LinkSettings
from gcsnode.core.units import LONG_AGO, PPM, SECOND, HardwareTime, is_recent

_SETTLING = 4 * SECOND  # by then the other links of a node that has changed have noticed too
_JUMP = SECOND  # a move of this size leaves a link no weight at the root
_AGEING = 0.02 * PPM  # a second, by which a slope may move while the link is down or congested
_ROUNDS_REMEMBERED = 8


@attrs.define(eq=False)
class Leader:
    estimator: Estimator = attrs.Factory(Estimator)
    correction: int = 0  # the root's loop correction; it outlives the root
    moves: int = 0  # how often the estimate has moved by more than delta
    _admission: Admission = attrs.Factory(Admission)
    _jumps: RecentEvents = attrs.Factory(RecentEvents)
    _moved_at: HardwareTime = LONG_AGO
    _moved_by: int = 0  # the most, since it was last settled
    _changes: list[int] = attrs.Factory(list)  # of the correction, in the latest rounds

    def correct(self, correction: int) -> None:
        self._changes = [
            *self._changes[1 - _ROUNDS_REMEMBERED :],
            abs(correction - self.correction),
        ]
        self.correction = correction

    @property
    def _wander(self) -> int:
        """How far the link's error moves between two corrections. One change alone is no habit."""
        return sorted(self._changes)[-2] if len(self._changes) > 1 else 0

    def note_jump(self, now: HardwareTime) -> None:
        self.estimator = Estimator()
        self._note_move(now, _JUMP)
        self._jumps.add(now)

    def _note_move(self, now: HardwareTime, size: int) -> None:
        self._moved_by, self._moved_at = max(min(size, _JUMP), self._recent_move(now)), now

    def _recent_move(self, now: HardwareTime) -> int:
        return self._moved_by if is_recent(self._moved_at, now, _SETTLING) else 0

    def next_estimate(
        self,
        now: HardwareTime,
        previous: LinkEstimate | None,
        plan: Plan,
        probe: Probe,
        settings: LinkSettings,
        *,
        default_delta: int | None,
        eligible: bool,
        locked: bool,
        policy: Policy,
    ) -> LinkEstimate | None:
        """`locked` says that both ends are. If not, delta must cover the quicker of the two."""
        if not locked:  # the root then moves corrections freely
            self._changes.clear()
        restarted = self.estimator.update()
        line, delay, delta = self.estimator.line, self.estimator.delay, self._admission.delta
        if line is None:
            return None
        asymmetry = settings.asymmetry_ns - probe.asymmetry
        if settings.asymmetry_ns and probe.asymmetry:  # both ends have calibrated the link
            asymmetry //= 2
        continued = previous is not None and previous.admits(plan, probe.plan)
        if continued and eligible and previous and previous.line is line:
            unchanged = previous.asymmetry == asymmetry and previous.correction == self.correction
            if unchanged and delta.value == delta.settled:
                return previous  # the usual case between two blocks

        line_moved = moved = 0
        if previous is not None:
            line_moved = abs(line.at(now) - previous.line.at(now))
            bias, old_bias = asymmetry - self.correction, previous.asymmetry - previous.correction
            moved = line_moved + abs(bias - old_bias)
        noise = max(NOISE_COVER * self.estimator.deviation, min(self._wander, delay))
        mu = policy.rates(locked).mu
        admitted = self._admission.update(
            now,
            offset=plan.at(now) - probe.plan.at(now - line.at(now)) + asymmetry - self.correction,
            moved=moved,
            eligible=eligible,
            continued=continued,
            configured_delta=max(settings.delta_ns or 0, probe.delta or 0) or default_delta,
            needed_delta=automatic_delta(mu, delay, noise),
            mu=mu,
            policy=policy,
            round_trip=2 * delay,
        )
        if previous is None and (policy.locked or probe.status.locked):  # a late link moves nobody
            self._note_move(now, delay)
        elif previous is not None and line_moved > delta.settled:
            self.moves += 1
            self._note_move(now, line_moved)
            if restarted:
                self._jumps.add(now)
        return LinkEstimate(
            line=line,
            asymmetry=asymmetry,
            correction=self.correction,
            delta=delta.value,
            delay=delay,
            admitted=admitted,
            own_epoch=plan.epoch,
            peer_epoch=probe.plan.epoch,
        )

    def record(
        self, now: HardwareTime, peer: int, estimate: LinkEstimate, fresh_for: int
    ) -> LinkRecord | None:
        estimator = self.estimator
        if estimator.line is None:
            return None
        stale = max(0, now - estimate.line.anchor - fresh_for) / SECOND
        return LinkRecord(
            peer=peer,
            line=estimate.line,
            slope_deviation=min(1.0, estimator.slope_deviation + _AGEING * stale),
            asymmetry=estimate.asymmetry,
            correction=self.correction,
            delta=self._admission.delta.settled,
            noise=max(round(NOISE_COVER * estimator.deviation), self._recent_move(now)),
            delay=estimate.delay,
            moves=self._jumps.count(now),
            apart=self._admission.apart,
            unsettled=is_recent(self._moved_at, now, _SETTLING),
            queueing=estimator.queueing,
        )
