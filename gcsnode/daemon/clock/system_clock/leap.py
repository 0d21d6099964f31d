"""Has the kernel make a leap second, which it does at the very moment, even if we have died."""

import time

from gcsnode.core.protocol.leap import DAY, leap_shown_by
from gcsnode.core.units import SECOND

_NEAR = 3 * SECOND
_ADMITS_A_LEAP = SECOND // 2  # from midnight until a reference has spoken, a bound is a second wide


class KernelLeap:
    def __init__(self) -> None:
        self.announced = 0  # to the kernel, which takes it for the end of this day
        self._midnight: int | None = None

    def follow(self, system_ns: int, leap: int, under_way: bool) -> None:
        """`leap` is for the end of the month."""
        if self._is_near(system_ns):
            return  # a cluster that leaps a moment before the kernel must not call it off
        midnight = system_ns - system_ns % DAY + DAY
        self.announced = leap if leap and time.gmtime(midnight // SECOND).tm_mday == 1 else 0
        if self.announced:
            self._midnight = midnight
        elif not under_way:
            self._midnight = None

    def is_under_way(self, system_ns: int, offset: int, error: int) -> bool:
        """Whether one of the two clocks may have leapt before the other.

        `offset` is the system clock's from the logical clock, and `error` is that clock's bound.
        """
        if self._is_near(system_ns):
            return True
        # After a restart, only the date says that the kernel has leapt.
        midnight = system_ns if self._midnight is None else min(system_ns, self._midnight)
        return error > _ADMITS_A_LEAP and leap_shown_by(offset, midnight) != 0

    def _is_near(self, system_ns: int) -> bool:
        return self._midnight is not None and abs(system_ns - self._midnight) < _NEAR
