import errno
import os
import time

import pytest
import trio

from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.host_clock import ClockPair, read_pair
from gcsnode.daemon.references import posix_clocks
from gcsnode.daemon.references.follow import follow_reference

SYSTEM = Reference(kind="system", label="test", poll_ns=SECOND, offset_ns=7 * SECOND)


def phc(device, timescale="utc"):
    return Reference(
        kind="phc",
        label="test",
        device=device,
        timescale=timescale,
        tai_offset_ns=37 * SECOND,
        poll_ns=SECOND,
    )


async def test_the_system_clock_is_read_and_calibrated(autojump_clock, heard, nursery):
    before = read_pair()
    nursery.start_soon(follow_reference, SYSTEM, heard)
    await trio.sleep(2.5)
    after = read_pair()
    assert len(heard.samples) == 3
    for sample in heard.samples:
        assert before.host_ns < sample.host_ns < after.host_ns
        assert before.other_ns < sample.time_ns - 7 * SECOND < after.other_ns


@pytest.mark.parametrize(("state", "leaps"), [(1, [1]), (2, [-1]), (3, []), (4, [0]), (-1, [0])])
async def test_the_kernels_leap_second_is_passed_on(
    autojump_clock, heard, nursery, monkeypatch, state, leaps
):
    monkeypatch.setattr(posix_clocks, "kernel_leap_state", lambda: state)
    nursery.start_soon(follow_reference, SYSTEM, heard)
    await trio.sleep(0.5)
    assert [sample.leap for sample in heard.samples] == leaps


def test_the_clock_id_is_the_kernels():
    assert posix_clocks.device_clock_id(3) == -29


@pytest.mark.parametrize(("timescale", "ahead_ns"), [("tai", 37 * SECOND), ("utc", 0)])
async def test_a_device_is_read_through_the_system_call(
    autojump_clock, tmp_path, heard, nursery, monkeypatch, timescale, ahead_ns
):
    (tmp_path / "ptp0").touch()
    monkeypatch.setattr(posix_clocks, "device_clock_id", lambda _: time.CLOCK_MONOTONIC_RAW)
    nursery.start_soon(follow_reference, phc(tmp_path / "ptp0", timescale), heard)
    await heard.until(lambda: heard.samples)
    sample = heard.samples[0]
    assert abs(sample.time_ns + ahead_ns - sample.host_ns) <= sample.uncertainty_ns


async def test_a_pipe_is_no_clock_and_does_not_block(autojump_clock, tmp_path, heard, nursery):
    os.mkfifo(tmp_path / "ptp0")
    nursery.start_soon(follow_reference, phc(tmp_path / "ptp0"), heard)
    await heard.until(lambda: heard.complained("not a PTP clock"))
    assert not heard.samples


async def test_a_device_may_come_late_and_be_unplugged(
    autojump_clock, tmp_path, heard, nursery, monkeypatch
):
    readings = [ClockPair(1, 1, 1), OSError(errno.ENODEV, "No such device"), ClockPair(2, 2, 1)]

    def read(clock_id):
        assert os.path.samestat(os.fstat(~(clock_id >> 3)), (tmp_path / "ptp0").stat())
        if isinstance(reading := readings.pop(0), OSError):
            raise reading
        return reading

    monkeypatch.setattr(posix_clocks, "read_pair", read)
    nursery.start_soon(follow_reference, phc(tmp_path / "ptp0"), heard)
    await heard.until(lambda: heard.complained("cannot open"))
    (tmp_path / "ptp0").touch()
    await heard.until(lambda: len(heard.samples) == 2)
    assert heard.complained("No such device")
