"""Steers the system clock so that the daemon may die at any moment.

Both clocks are known functions of the host clock, so nothing is estimated here. The kernel gets the
logical clock's frequency, and two means remove what offset there is:

    the trim   a little more or less frequency. It is exact, but outlives us, so it is small
    the slew   is fast, and ends by itself, but moves by whole microseconds in whole seconds
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import trio

from gcsnode.client.page import Record
from gcsnode.config.errors import ConfigurationError
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.units import LONG_AGO, MILLISECOND, PPM, SECOND, clamp, is_recent
from gcsnode.daemon.clock.host_clock import OWN_STEERING, ClockPair, SteeringHistory
from gcsnode.daemon.clock.system_clock.kernel import (
    LARGEST_ERROR,
    SLEW_PER_SECOND,
    Claim,
    KernelClock,
    Settings,
)
from gcsnode.daemon.clock.system_clock.leap import KernelLeap

SteeringState = Literal["waiting", "slewing", "steered"]

LARGEST_TRIM = 5 * PPM

_INTERVAL = SECOND // 4
_TRIM_HORIZON = 2 * _INTERVAL  # so that a late turn does not overshoot
# The kernel begins a second at its first tick after it, and an idle one ticks only when woken.
_KERNEL_DELAY, _AFTER_THE_SECOND = 2 * MILLISECOND, 12 * MILLISECOND
_CLOSE = MILLISECOND
_SYNCHRONIZED_WITHIN = 100 * MILLISECOND
_UNEXPLAINED = 2 * SECOND  # after a suspend, the kernel has only the battery clock to go by
_REMEMBER_RIVAL = 1200 * SECOND  # ntpd may keep still for 1,024 s
_REANNOUNCE_AFTER = 2 * SECOND  # a step makes the kernel miss a leap, unless it is announced anew

_NO_RIGHT = (
    "this process may not set the clock; give it CAP_SYS_TIME. With the package, run "
    "`ln -s /usr/share/gcsnode/steer.conf /etc/systemd/system/gcsnode.service.d/` and "
    "`systemctl daemon-reload`. For a container, add `--cap-add SYS_TIME`"
)
_RIVAL = (
    "another program also sets the system clock; "
    "stop chronyd, ntpd, systemd-timesyncd or the hypervisor's agent, or turn `steer` off"
)
_FAR_OFF = "the system clock is more than 100 ms off{}, and is slewed by 30 ms a minute; {}"
_STEP_IT = "restart gcsnode to have it stepped"


class _Permit(NamedTuple):
    """For one step of the system clock, if its offset lies between these."""

    above: int
    up_to: float = math.inf


class Steering:
    """Raises ConfigurationError without the right to set the clock.

    It touches nothing until the node first vouches for its time.
    """

    def __init__(
        self,
        kernel: KernelClock,
        step_above: int,
        log: Any,
        history: SteeringHistory = OWN_STEERING,
    ) -> None:
        if not kernel.may_be_set():
            raise ConfigurationError("system_clock.steer", _NO_RIGHT)
        self._kernel, self._step_above, self._log, self._history = kernel, step_above, log, history
        self.state: SteeringState = "waiting"
        self._followed: Record | None = None  # the last that was vouched for
        self._settings: Settings | None = None  # as we left them
        self._second = self._slewing = self._to_come = 0  # the slew of that second, and after it
        self._leap = KernelLeap()
        self._permit: _Permit | None = None
        self._stepped_at: int = LONG_AGO
        self._rival_seen_at: int = LONG_AGO

    async def run(
        self,
        read: Callable[[], tuple[Record, Reading]],
        trouble: Callable[[str, str | None], None],
    ) -> None:
        """Runs until cancelled. Calls `trouble` with the topic and each new problem, or None."""
        reported = None
        try:
            while True:
                try:
                    problem = self._adjust(*read())
                except OSError as error:
                    self.state = "waiting"
                    problem = f"the kernel refuses to set the system clock ({error.strerror})"
                if problem != reported:
                    trouble("system_clock", reported := problem)
                late = (self._kernel.read_pair().other_ns - _AFTER_THE_SECOND) % _INTERVAL
                await trio.sleep((_INTERVAL - late) / SECOND)
        finally:
            # The claim stays, and the kernel makes its error grow.
            if self._followed is not None:
                with contextlib.suppress(OSError):
                    self._kernel.set(self._followed.frequency)

    def fastest_slew(self, host_ns: int) -> float | None:
        """How fast we move the system clock against ours, unless someone else may be moving it."""
        if self.state == "waiting" or is_recent(self._rival_seen_at, host_ns, _REMEMBER_RIVAL):
            return None
        return SLEW_PER_SECOND / SECOND + LARGEST_TRIM

    def _adjust(self, record: Record, reading: Reading) -> str | None:
        """Returns the problem, if there is one."""
        pair, found = self._kernel.read_pair(), self._kernel.settings()
        self._observe(pair, found)
        offset = 0
        if reading.vouches:
            self._permit_step(pair, record, found)
            self._followed = record
            offset = self._follow(pair, record, reading)
            self.state = "steered" if abs(offset) < _CLOSE else "slewing"
        elif self._followed is not None and self.state != "waiting":
            self._set(self._followed.frequency, 0, Claim(leap=self._leap.announced))
            self.state = "waiting"
        has_rival = is_recent(self._rival_seen_at, pair.host_ns, _REMEMBER_RIVAL)
        if abs(offset) > _SYNCHRONIZED_WITHIN:
            return _FAR_OFF.format(" as another program has set it" if has_rival else "", _STEP_IT)
        return _RIVAL if has_rival else None

    def _observe(self, pair: ClockPair, found: Settings) -> None:
        """Learns how much of the slew the kernel has taken, and whether anyone else was here."""
        to_come, (second, phase) = self._kernel.slew_to_come(), divmod(pair.other_ns, SECOND)
        could_be_ours = min(0, self._to_come) <= to_come <= max(0, self._to_come)
        if self._settings is None:  # an earlier run may have left a slew going
            self._slewing = round(clamp(to_come, SLEW_PER_SECOND))
        elif found != self._settings or not could_be_ours:
            self._rival_seen_at, self._settings = pair.host_ns, found
            self._kernel.end_loop()
        elif second != self._second or to_come != self._to_come:
            self._slewing = round(clamp(self._to_come - to_come, SLEW_PER_SECOND))
            began = pair.host_ns - max(0, phase - _KERNEL_DELAY)
            self._history.note(began, found.rate + self._slewing / SECOND)
        self._second, self._to_come = second, to_come

    def _permit_step(self, pair: ClockPair, record: Record, found: Settings) -> None:
        if (before := self._followed) is None:
            self._kernel.end_loop()
            # Programs may rely on a clock that has been kept until now, as across our restart.
            self._permit = _Permit(_SYNCHRONIZED_WITHIN if found.synchronized else _CLOSE)
        elif before.epoch != record.epoch:
            jump = record.time_at(pair.host_ns) - before.time_at(pair.host_ns)
            if abs(jump) > self._step_above:
                # An offset that the jump cannot explain is another program's doing.
                self._permit = _Permit(self._step_above, abs(jump) + _UNEXPLAINED)

    def _follow(self, pair: ClockPair, record: Record, reading: Reading) -> int:
        """Returns the system clock minus the time that it should show."""
        offset = pair.other_ns - record.time_at(pair.host_ns)
        bound = record.error_at(pair.host_ns)
        error = bound + pair.uncertainty_ns
        if leaping := self._leap.is_under_way(pair.other_ns, offset, bound):
            leapt = round(clamp(offset / SECOND, 1)) * SECOND
            offset, error = offset - leapt, error + abs(leapt)
            self._permit = _Permit(self._step_above)  # afterwards, if only one of them has leapt
        elif self._permit is not None:
            if self._permit.above < abs(offset) <= self._permit.up_to:
                pair, offset = self._step(pair, -offset), 0
            self._permit = None
        just_stepped = is_recent(self._stepped_at, pair.host_ns, _REANNOUNCE_AFTER)
        self._leap.follow(pair.other_ns, 0 if just_stepped else reading.leap, leaping)
        error += abs(offset)
        to_utc = record.utc_error_at(pair.host_ns)
        maximum = error + (abs(reading.smear) if to_utc is None else to_utc - bound)
        # At its largest error, the kernel would withdraw the claim by itself.
        synchronized = abs(offset) <= _SYNCHRONIZED_WITHIN and maximum < LARGEST_ERROR - SECOND
        trim, slew = self._plan(pair, record, offset)
        claim = Claim(synchronized, maximum, min(error, maximum), self._leap.announced)
        self._set(record.frequency + trim, slew, claim)
        return offset

    def _step(self, pair: ClockPair, shift: int) -> ClockPair:
        self._kernel.step(shift)
        self._log.info("system clock stepped", by_ns=shift)
        self._stepped_at, self._second = pair.host_ns, (pair.other_ns + shift) // SECOND
        self._slewing = self._to_come = 0
        return pair._replace(other_ns=pair.other_ns + shift)

    def _plan(self, pair: ClockPair, record: Record, offset: int) -> tuple[float, int]:
        """The trim and the slew that bring the two clocks together."""
        rest_of_second = SECOND - pair.other_ns % SECOND

        def lag_after(span: int) -> float:
            logical = record.time_at(pair.host_ns + span) - record.time_at(pair.host_ns)
            system = span * (1 + record.frequency) + self._slewing * rest_of_second / SECOND
            return logical - system - offset

        horizon = rest_of_second + SECOND  # when a slew that is asked for now can be over
        if abs(lag := lag_after(horizon)) > LARGEST_TRIM * horizon:
            return 0.0, round(clamp(lag, _SYNCHRONIZED_WITHIN))  # no more may outlive us
        if not self._slewing:
            horizon = _TRIM_HORIZON
        return clamp(lag_after(horizon) / horizon, LARGEST_TRIM), 0

    def _set(self, rate: float, slew: int, claim: Claim) -> None:
        if slew != self._to_come:
            self._to_come = self._kernel.slew(slew)
        self._settings = self._kernel.set(rate, claim)
        rate = self._settings.rate + self._slewing / SECOND
        self._history.note(self._kernel.read_pair().host_ns, rate)
