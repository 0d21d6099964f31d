"""Linux's system clock as adjtimex(2) shows it, in trio's virtual time."""

import errno
import os
from fractions import Fraction

import trio

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import ClockPair
from gcsnode.daemon.clock.system_clock import kernel

DAY = 86_400 * SECOND
TICK_DELAY = 3 * MILLISECOND  # from the start of a second until the kernel notices it


def host_now():
    return round(trio.current_time() * SECOND)


class ModelKernel:
    def __init__(self, date):
        self.permitted, self.steps, self.writes = True, [], 0
        self.freq, self.tick, self.status = 0, 10_000, kernel.STA_UNSYNC
        self.maxerror = self.esterror = 16_000_000
        self.loop_offset = 0  # nanoseconds that the kernel's own loop has left to do
        self._host, self._system, self._second = host_now(), Fraction(date), date // SECOND
        self._to_come = self._slewing = 0
        self._leap_state, self._leap_at = "none", None

    @property
    def rate(self):
        return (self.tick - 10_000) / 10_000 + self.freq / 65536e6

    @property
    def synchronized(self):
        return not self.status & kernel.STA_UNSYNC

    def read_pair(self):
        while (left := host_now() - self._host) > 0:
            pace = 1 + self.rate + self._slewing / SECOND
            until_second = float((self._second + 1) * SECOND + TICK_DELAY - self._system) / pace
            span = min(left, max(1, round(until_second)))
            self._host += span
            self._system += Fraction(span * pace)
            if span >= until_second - 1:
                self._begin_second()
        return ClockPair(self._host, round(self._system), 30)

    def _begin_second(self):
        self._second += 1
        taken = max(-500, min(500, self._to_come))
        from_loop = self.loop_offset // 16
        self._to_come, self.loop_offset = self._to_come - taken, self.loop_offset - from_loop
        self._slewing = taken * MICROSECOND + from_loop
        self.maxerror += 500
        if self.maxerror > 16_000_000:
            self.maxerror, self.status = 16_000_000, self.status | kernel.STA_UNSYNC
        inserting, deleting = self.status & kernel.STA_INS, self.status & kernel.STA_DEL
        if not inserting and not deleting:
            self._leap_state = "none"
        elif self._leap_state == "none":
            midnight = (self._second // 86_400 + 1) * 86_400
            self._leap_state, self._leap_at = "armed", midnight - bool(deleting)
        elif self._leap_state == "armed" and self._second == self._leap_at:
            shift = -1 if inserting else 1
            self._system, self._second = self._system + shift * SECOND, self._second + shift
            self._leap_state = "done"

    def step(self, shift):
        self.read_pair()
        self.steps.append(shift)
        self._system += shift
        self._second = self._system // SECOND
        self._to_come = self._slewing = self.loop_offset = 0
        self.status |= kernel.STA_UNSYNC
        self.maxerror, self._leap_at = 16_000_000, None

    def adjtimex(self, timex):
        self.read_pair()
        modes = timex.modes
        if modes == kernel.ADJ_OFFSET_SS_READ:
            timex.offset = self._to_come
            return
        if modes and not self.permitted:
            raise OSError(errno.EPERM, os.strerror(errno.EPERM))
        if modes & kernel.ADJ_TICK and not 9000 <= timex.tick <= 11_000:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self.writes += bool(modes)
        if modes == kernel.ADJ_OFFSET_SINGLESHOT:
            timex.offset, self._to_come = self._to_come, timex.offset
            return
        if modes & kernel.ADJ_SETOFFSET:
            assert modes & kernel.ADJ_NANO
            assert 0 <= timex.fraction < SECOND
            self.step(timex.seconds * SECOND + timex.fraction)
        timex.freq = max(-500 << 16, min(500 << 16, timex.freq))
        for mode, name in (
            (kernel.ADJ_STATUS, "status"),
            (kernel.ADJ_FREQUENCY, "freq"),
            (kernel.ADJ_TICK, "tick"),
            (kernel.ADJ_MAXERROR, "maxerror"),
            (kernel.ADJ_ESTERROR, "esterror"),
        ):
            if modes & mode:
                setattr(self, name, getattr(timex, name))
            setattr(timex, name, getattr(self, name))
        if modes & kernel.ADJ_OFFSET and self.status & kernel.STA_PLL:
            self.loop_offset = timex.offset * MICROSECOND
        timex.offset = self.loop_offset // MICROSECOND
