"""The datagram of chrony's SOCK reference clock, as gpsd writes it on 64-bit Linux."""

import enum
import math
import struct
from typing import NamedTuple

from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.daemon.formats.ntp import END_OF_TIME_NS, LEAP_INDICATORS

_LAYOUT = struct.Struct("@qqdiiii")
_MAGIC = 0x534F434B


class Refusal(enum.Enum):
    WRONG_LENGTH = "it has the wrong length"
    WRONG_MAGIC = "it is not in chrony's SOCK format"
    PULSE = "it is a bare pulse, which does not say what second it is"
    BAD_LEAP = "its leap flag is not 0, 1 or 2"
    ABSURD_TIME = "its time is not between 1970 and 2106"


class SockSample(NamedTuple):
    system_ns: int  # CLOCK_REALTIME at the measurement; whole microseconds on the wire
    offset_ns: int  # true time minus system time
    leap: int  # seconds added at the end of the month

    @property
    def rounding_ns(self) -> int:
        """What the format may have lost. The offset is a float, which is coarse when large."""
        return MICROSECOND + math.ceil(math.ulp(self.offset_ns / SECOND) * 2 * SECOND)


def build(sample: SockSample) -> bytes:
    seconds, microseconds = divmod(sample.system_ns // MICROSECOND, SECOND // MICROSECOND)
    leap = LEAP_INDICATORS.get(sample.leap, 0)
    return _LAYOUT.pack(seconds, microseconds, sample.offset_ns / SECOND, 0, leap, 0, _MAGIC)


def parse(data: bytes) -> SockSample | Refusal:
    if len(data) != _LAYOUT.size:
        return Refusal.WRONG_LENGTH
    seconds, microseconds, offset, pulse, leap, _, magic = _LAYOUT.unpack(data)
    if magic != _MAGIC:
        return Refusal.WRONG_MAGIC
    if pulse:
        return Refusal.PULSE
    if leap not in (0, 1, 2):
        return Refusal.BAD_LEAP
    # An offset of decades is fair: the host may have booted in 1970. NaN fails the comparison.
    if not (0 <= microseconds * MICROSECOND < SECOND and abs(offset) * SECOND < END_OF_TIME_NS):
        return Refusal.ABSURD_TIME
    system_ns, offset_ns = seconds * SECOND + microseconds * MICROSECOND, round(offset * SECOND)
    if not (0 <= system_ns < END_OF_TIME_NS and 0 <= system_ns + offset_ns < END_OF_TIME_NS):
        return Refusal.ABSURD_TIME
    return SockSample(system_ns, offset_ns, (0, 1, -1)[leap])
