"""Compares a card's clock, /dev/ptpN, with the host's, in the best way that its driver offers.

The requests and their layouts are those of linux/ptp_clock.h.
"""

import errno
import fcntl
import itertools
import os
import struct
import time
from collections.abc import Callable
from typing import Literal

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND, HostTime
from gcsnode.daemon.clock.host_clock import ClockPair, host_now, read_pair

Method = Literal["precise", "extended", "extended-realtime", "basic"]
Ask = Callable[[int, bytearray], object]  # an ioctl, which fills the buffer

_TIME = struct.Struct("qI4x")
_HEADER = struct.Struct("Ii8x")  # the number of readings, and the host clock to read
_MOST_READINGS = 25
# The quickest reading is kept. One takes a microsecond or two on a PCIe card, and may take a
# millisecond on a slow bus, for which the daemon cannot stand still nine times over.
_USUAL_READINGS, _FEWEST_READINGS, _TIME_FOR_READINGS = 9, 2, 200 * MICROSECOND

_PRECISE_BYTES = 3 * _TIME.size + 16
_EXTENDED_BYTES = _HEADER.size + 3 * _MOST_READINGS * _TIME.size
_BASIC_BYTES = _HEADER.size + (2 * _MOST_READINGS + 1) * _TIME.size
PRECISE = 0xC0003D08 | _PRECISE_BYTES << 16
EXTENDED = 0xC0003D09 | _EXTENDED_BYTES << 16
BASIC = 0x40003D05 | _BASIC_BYTES << 16

# No driver says how coarsely its clock ticks, or how good its cross timestamp is.
ASSUMED_ERROR_NS = 50
_CLOCK_SLACK = MILLISECOND


class ClockDevice:
    """Raises OSError if the clock cannot be read in any way."""

    def __init__(self, ask: Ask, close: Callable[[], None]) -> None:
        self._ask, self.close = ask, close
        self._readings = _USUAL_READINGS
        self._methods: dict[Method, Callable[[], ClockPair]] = {
            "precise": self._read_precise,
            "extended": self._read_extended,
            "extended-realtime": lambda: _through_system_clock(self._read_extended_realtime),
            "basic": lambda: _through_system_clock(self._read_basic),
        }
        self.method = self._best_method()

    @classmethod
    def open(cls, number: int) -> "ClockDevice":
        descriptor = os.open(f"/dev/ptp{number}", os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            return cls(
                lambda request, buffer: fcntl.ioctl(descriptor, request, buffer),
                lambda: os.close(descriptor),
            )
        except OSError:
            os.close(descriptor)
            raise

    def compare(self) -> ClockPair:
        """Raises OSError, as when the card has been removed."""
        return self._methods[self.method]()

    def _best_method(self) -> Method:
        failure = OSError(errno.EINVAL, "its readings make no sense")
        for method, read in self._methods.items():
            before = host_now()
            try:
                pair = read()
            except OSError as error:
                failure = error
                continue
            # A time namespace shifts the raw clock for us, and not for the driver.
            if before - _CLOCK_SLACK <= pair.host_ns <= host_now() + _CLOCK_SLACK:
                return method
        raise failure

    def _read_precise(self) -> ClockPair:
        """The hardware latches both clocks at one instant."""
        buffer = bytearray(_PRECISE_BYTES)
        self._ask(PRECISE, buffer)
        card, _, host = _times(buffer, 0, 3)
        return ClockPair(HostTime(host), card, ASSUMED_ERROR_NS)

    def _read_extended(self, clock_id: int = time.CLOCK_MONOTONIC_RAW) -> ClockPair:
        """The driver reads a host clock on both sides of the card's register.

        Before Linux 6.12, that can only be the system clock.
        """
        times = self._request(EXTENDED, _EXTENDED_BYTES, clock_id, 3 * self._readings)
        return self._quickest(times[0::3], times[1::3], times[2::3])

    def _read_extended_realtime(self) -> ClockPair:
        return self._read_extended(time.CLOCK_REALTIME)

    def _read_basic(self) -> ClockPair:
        """The kernel reads the system clock and the card in turn."""
        times = self._request(BASIC, _BASIC_BYTES, time.CLOCK_REALTIME, 2 * self._readings + 1)
        return self._quickest(times[0:-1:2], times[1::2], times[2::2])

    def _request(self, request: int, size: int, clock_id: int, count: int) -> list[int]:
        buffer = bytearray(size)
        _HEADER.pack_into(buffer, 0, self._readings, clock_id)
        self._ask(request, buffer)
        return _times(buffer, _HEADER.size, count)

    def _quickest(self, before: list[int], card: list[int], after: list[int]) -> ClockPair:
        """The card was read at some moment between `before` and `after`, and nobody knows which."""
        pace = min(abs(second - first) for first, second in itertools.pairwise(before)) or 1
        self._readings = max(_FEWEST_READINGS, min(_USUAL_READINGS, _TIME_FOR_READINGS // pace))
        best = min(range(len(card)), key=lambda each: abs(after[each] - before[each]))
        uncertainty = (abs(after[best] - before[best]) + 1) // 2 + ASSUMED_ERROR_NS
        return ClockPair(HostTime((before[best] + after[best]) // 2), card[best], uncertainty)


def _times(buffer: bytearray, start: int, count: int) -> list[int]:
    fields = _TIME.iter_unpack(buffer[start : start + count * _TIME.size])
    return [seconds * SECOND + nanoseconds for seconds, nanoseconds in fields]


def _through_system_clock(read: Callable[[], ClockPair]) -> ClockPair:
    """Moves a comparison with the system clock onto the host clock.

    Whatever slews or steps the system clock meanwhile shows between the readings round it.
    """
    first, (system_ns, card_ns, uncertainty), last = read_pair(), read(), read_pair()
    offsets = first.other_ns - first.host_ns, last.other_ns - last.host_ns
    uncertainty += abs(offsets[1] - offsets[0]) // 2
    uncertainty += max(first.uncertainty_ns, last.uncertainty_ns)
    return ClockPair(HostTime(system_ns - sum(offsets) // 2), card_ns, uncertainty)
