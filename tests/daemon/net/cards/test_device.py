import errno
import os
import struct
import time

import pytest

from gcsnode.core.units import SECOND
from gcsnode.daemon.net.cards import device
from gcsnode.daemon.net.cards.device import ClockDevice
from tests.daemon.net.cards.models import pack_times

AHEAD = 5000 * SECOND  # the card's clock, of the host's


def driver(*, precise=False, extended=False, raw=False, shift=0):
    """`shift` is by how much a time namespace hides the raw clock that the driver sees."""

    def read(clock_id):
        return time.clock_gettime_ns(clock_id) + shift * (clock_id == time.CLOCK_MONOTONIC_RAW)

    def card():
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW) + AHEAD

    def ask(request, buffer):
        assert len(buffer) == request >> 16 & 0x3FFF
        count, clock_id = struct.unpack_from("Ii", buffer)
        if request == device.PRECISE and precise:
            now = card()
            pack_times(buffer, 0, [now, time.time_ns(), now - AHEAD + shift])
        elif request == device.EXTENDED and extended:
            if clock_id and not raw:
                raise OSError(errno.EINVAL, "Invalid argument")
            readings = [(read(clock_id), card(), read(clock_id)) for _ in range(count)]
            pack_times(buffer, 16, [each for reading in readings for each in reading])
        elif request == device.BASIC:
            pack_times(buffer, 16, [(card() if n % 2 else read(0)) for n in range(2 * count + 1)])
        else:
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    return ask


@pytest.mark.parametrize(
    ("offers", "method"),
    [
        ({"precise": True, "extended": True, "raw": True}, "precise"),
        ({"extended": True, "raw": True}, "extended"),
        ({"extended": True}, "extended-realtime"),
        ({}, "basic"),
        ({"precise": True, "extended": True, "raw": True, "shift": SECOND}, "extended-realtime"),
    ],
)
def test_the_best_comparison_that_works_is_used_and_is_within_its_uncertainty(offers, method):
    clock = ClockDevice(driver(**offers), lambda: None)
    assert clock.method == method
    for _ in range(50):
        host, card, uncertainty = clock.compare()
        assert abs(card - AHEAD - host) <= uncertainty


def test_a_card_on_a_slow_bus_is_read_less_often():
    counts = []

    def ask(request, buffer):
        if request != device.EXTENDED:
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")
        counts.append(struct.unpack_from("I", buffer)[0])
        now = time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
        pack_times(buffer, 16, [now + number * 300_000 for number in range(3 * counts[-1])])

    ClockDevice(ask, lambda: None).compare()
    assert counts == [9, 2]


def test_the_requests_are_the_kernels():
    assert (device.PRECISE, device.EXTENDED, device.BASIC) == (0xC0403D08, 0xC4C03D09, 0x43403D05)


def test_the_device_is_opened_only_for_reading_and_closed_if_it_is_no_clock(monkeypatch):
    opened, real_open = [], os.open

    def open_null(path, flags):
        opened.append((path, flags & os.O_ACCMODE, real_open("/dev/null", flags)))
        return opened[-1][-1]

    monkeypatch.setattr(os, "open", open_null)
    with pytest.raises(OSError, match="ioctl"):
        ClockDevice.open(3)
    [(path, mode, descriptor)] = opened
    assert (path, mode) == ("/dev/ptp3", os.O_RDONLY)
    with pytest.raises(OSError, match="Bad file"):
        os.fstat(descriptor)
