"""What the kernel has been told about the system clock. See adjtimex(2)."""

import time
from typing import NamedTuple

from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.daemon.clock.system_clock.kernel import STA_DEL, STA_INS, STA_UNSYNC, Timex, adjtimex

_GROWTH_NS = 500 * MICROSECOND  # the kernel adds this to the maximum error at each second


class KernelState(NamedTuple):
    status: int
    maximum_error_ns: int
    estimated_error_ns: int = 0

    @property
    def distance_ns(self) -> int | None:
        """From UTC. None if the maximum error says only how long ago it was set to 0.

        timesyncd does that at each update, whatever the true error, and sets the estimate to 0 too.
        """
        maximum = self.maximum_error_ns
        is_stated = maximum % _GROWTH_NS or 0 < self.estimated_error_ns <= maximum
        return maximum if is_stated or (maximum and not self.synchronized) else None

    @property
    def synchronized(self) -> bool:
        return not self.status & STA_UNSYNC

    def leap_at(self, time_ns: int) -> int:
        """From the status bits, as the call's result hides a leap while the clock is in doubt.

        The bits speak of the end of this day, and stay set after it until someone clears them.
        On the first of a month they are therefore left over.
        """
        leap = 1 if self.status & STA_INS else -1 if self.status & STA_DEL else 0
        return 0 if leap and time.gmtime(time_ns // SECOND).tm_mday == 1 else leap


def read_kernel_state() -> KernelState | None:
    """None in a sandbox that refuses the call. With every field zero, it only reads."""
    try:
        adjtimex(timex := Timex())
    except OSError:
        return None
    errors = (max(0, error) * MICROSECOND for error in (timex.maxerror, timex.esterror))
    return KernelState(timex.status, *errors)
