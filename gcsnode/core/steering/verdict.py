"""What the root last told this node, and how long each part of it holds."""

from typing import NamedTuple

import attrs

from gcsnode.core.protocol.policy import REMEMBER_REFERENCES, Policy
from gcsnode.core.protocol.snapshot import Instruction
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, clamp, is_recent

_GRACE = 10 * SECOND  # covers the election of a new root
_MISSED_ROUNDS = 3
_SUSPICION_LASTS = 60 * SECOND
_SLEW_LASTS = 1.5  # snapshot periods
# Neighbours take up a new slew up to a probe interval apart, so a sudden one would part them.
# It changes by mu in this time, which is still quicker than the root ever asks it to fade.
_SLEW_RAMP = 16 * SECOND


class _Expectation(NamedTuple):
    """That another node has a reference. It is passed on, so a corrupt one must not count."""

    since: HardwareTime
    span: int
    check: int  # the span's bits, inverted


@attrs.define(eq=False)
class LastVerdict:
    policy: Policy
    received_at: HardwareTime = LONG_AGO
    instruction: Instruction | None = None
    _slew_before: float = 0.0  # when the instruction came
    _expectation: _Expectation | None = None

    def receive(self, now: HardwareTime, policy: Policy, instruction: Instruction | None) -> None:
        self._slew_before = self.slew(now)
        self.policy, self.instruction, self.received_at = policy, instruction, now
        if policy.is_shared:  # a node that is alone has only its own configuration to go by
            span = policy.reference_expected_for
            if instruction is None:  # a neighbour's copy, which may be old or corrupt
                span = min(span, self.reference_expected_for(now))
            self.expect_reference(now, span)

    def expect_reference(self, now: HardwareTime, span: int = REMEMBER_REFERENCES) -> None:
        self._expectation = _Expectation(now, span, check=~span) if span else None

    def reference_expected_for(self, now: HardwareTime) -> int:
        """For how much longer we take it that another node has a reference configured."""
        held = self._expectation
        if held is None or held.check != ~held.span:
            return 0
        span = min(held.span, REMEMBER_REFERENCES)
        return held.since + span - now if is_recent(held.since, now, span) else 0

    def expects_reference(self, now: HardwareTime) -> bool:
        """With no root to say otherwise, a node that is cut off expects it for good."""
        policy = self.policy
        shared = policy.reference_expected_for > 0 and policy.is_shared
        return shared or self.reference_expected_for(now) > 0

    def is_fresh(self, now: HardwareTime) -> bool:
        return is_recent(self.received_at, now, _GRACE + _MISSED_ROUNDS * self.policy.period)

    def expire(self, now: HardwareTime) -> None:
        """A node that hears nothing new claims less and less."""
        if self.is_fresh(now):
            return
        if (reference := self.policy.reference) and reference.present:
            self.policy = self.policy._replace(reference=reference._replace(present=False))
        if not is_recent(self.received_at, now, _SUSPICION_LASTS):
            self.instruction = None

    def slew(self, now: HardwareTime) -> float:
        """It ramps to what the root asked for, and back to zero if no verdict follows."""
        asked = self.instruction.slew if self.instruction else 0.0
        age, lasts = now - self.received_at, _SLEW_LASTS * self.policy.period
        if not (asked or self._slew_before) or not 0 <= age < lasts + _SLEW_RAMP:
            return 0.0
        mu = self.policy.rates(locked=False).mu
        before = clamp(self._slew_before, mu)
        reached = before + clamp(asked - before, mu * min(age, lasts) / _SLEW_RAMP)
        return reached - clamp(reached, mu * max(0, age - lasts) / _SLEW_RAMP)

    @property
    def suspicion(self) -> str:
        return self.instruction.suspicion if self.instruction else ""

    @property
    def troubles(self) -> tuple[str, ...]:
        return self.instruction.troubles if self.instruction else ()
