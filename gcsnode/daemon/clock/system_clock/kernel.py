"""The kernel's controls for the system clock, in our units. See adjtimex(2)."""

import ctypes
import errno
import functools
import os
from collections.abc import Callable
from typing import NamedTuple

from gcsnode.core.units import MICROSECOND, PPM, SECOND
from gcsnode.daemon.clock.host_clock import ClockPair, read_pair

# From linux/timex.h.
ADJ_OFFSET, ADJ_FREQUENCY, ADJ_MAXERROR, ADJ_ESTERROR, ADJ_STATUS = 0x1, 0x2, 0x4, 0x8, 0x10
ADJ_SETOFFSET, ADJ_NANO, ADJ_TICK = 0x100, 0x2000, 0x4000
ADJ_OFFSET_SINGLESHOT, ADJ_OFFSET_SS_READ = 0x8001, 0xA001
STA_PLL, STA_INS, STA_DEL, STA_UNSYNC = 0x1, 0x10, 0x20, 0x40

SLEW_PER_SECOND = 500 * MICROSECOND
LARGEST_ERROR = 16 * SECOND

_WRITABLE_STATUS = 0xFF
_LEAP_STATUS = {0: 0, 1: STA_INS, -1: STA_DEL}
_FREQUENCY_UNIT = PPM / 65536
_USUAL_TICK = 1_000_000 // os.sysconf("SC_CLK_TCK")  # microseconds


class Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("constant", ctypes.c_long),
        ("precision", ctypes.c_long),
        ("tolerance", ctypes.c_long),
        ("seconds", ctypes.c_long),
        ("fraction", ctypes.c_long),
        ("tick", ctypes.c_long),
        ("rest", ctypes.c_long * 16),  # room for the fields that we do not use
    )


def adjtimex(timex: Timex) -> None:
    """Applies what `modes` selects, and fills in the result. Raises OSError."""
    if _libc().adjtimex(ctypes.byref(timex)) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


class Settings(NamedTuple):
    """What stays as it was set, until a program changes it or steps the clock."""

    rate: float  # of the system clock over the host clock, minus one
    status: int

    @property
    def synchronized(self) -> bool:
        return not self.status & STA_UNSYNC


class Claim(NamedTuple):
    """What the kernel tells other programs of the system clock."""

    synchronized: bool = False
    maximum_error: int = LARGEST_ERROR
    estimated_error: int = LARGEST_ERROR
    leap: int = 0  # at the end of this day


class KernelClock:
    """Every method may raise OSError."""

    def __init__(
        self, call: Callable[[Timex], None] = adjtimex, read: Callable[[], ClockPair] = read_pair
    ) -> None:
        self._call, self.read_pair = call, read

    def may_be_set(self) -> bool:
        """Changes nothing: the kernel checks the caller's right before it refuses a tick of 0."""
        try:
            self._adjust(ADJ_TICK, tick=0)
        except OSError as error:
            return error.errno == errno.EINVAL
        return True

    def settings(self) -> Settings:
        return _settings_of(self._adjust(0))

    def set(self, rate: float, claim: Claim | None = None) -> Settings:
        # The frequency reaches only 500 ppm, so whole microseconds of the tick take the rest.
        extra_tick = round(rate * _USUAL_TICK) if abs(rate) > 400 * PPM else 0
        modes = ADJ_TICK | ADJ_FREQUENCY
        fields = {
            "tick": _USUAL_TICK + extra_tick,
            "freq": round((rate - extra_tick / _USUAL_TICK) / _FREQUENCY_UNIT),
        }
        if claim is not None:
            modes |= ADJ_STATUS | ADJ_MAXERROR | ADJ_ESTERROR
            fields["status"] = _LEAP_STATUS[claim.leap] | (0 if claim.synchronized else STA_UNSYNC)
            fields["maxerror"] = _whole_microseconds(claim.maximum_error)
            fields["esterror"] = _whole_microseconds(claim.estimated_error)
        return _settings_of(self._adjust(modes, **fields))

    def end_loop(self) -> None:
        """Ends what the kernel's own loop has left to do for an earlier daemon, such as ntpd."""
        if (found := self._adjust(0)).offset:
            self._adjust(ADJ_STATUS | ADJ_OFFSET, status=found.status | STA_PLL, offset=0)

    def slew(self, offset: int) -> int:
        """Replaces the slew to come, and returns it as rounded.

        As each second begins, the kernel takes up to SLEW_PER_SECOND of it, and spreads that over
        the second. So a slew ends by itself.
        """
        microseconds = round(offset / MICROSECOND)
        self._adjust(ADJ_OFFSET_SINGLESHOT, offset=microseconds)
        return microseconds * MICROSECOND

    def slew_to_come(self) -> int:
        return int(self._adjust(ADJ_OFFSET_SS_READ).offset) * MICROSECOND

    def step(self, offset: int) -> None:
        """The kernel also ends any slew, and forgets the claim."""
        self._adjust(ADJ_SETOFFSET | ADJ_NANO, seconds=offset // SECOND, fraction=offset % SECOND)

    def _adjust(self, modes: int, **fields: int) -> Timex:
        timex = Timex(modes=modes, **fields)
        self._call(timex)
        return timex


def _settings_of(timex: Timex) -> Settings:
    rate = (timex.tick - _USUAL_TICK) / _USUAL_TICK + timex.freq * _FREQUENCY_UNIT
    return Settings(rate, timex.status & _WRITABLE_STATUS)


def _whole_microseconds(error: int) -> int:
    return -(-min(error, LARGEST_ERROR) // MICROSECOND)
