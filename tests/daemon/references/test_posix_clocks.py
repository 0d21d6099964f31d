import errno
import os
import time

import pytest
import trio

from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.clock.host_clock import ClockPair, read_pair
from gcsnode.daemon.references import posix_clocks
from gcsnode.daemon.references.kernel_state import STA_DEL, STA_INS, STA_UNSYNC, KernelState

NEW_YEAR_NS = 1_798_761_600 * SECOND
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
    nursery.start_soon(heard.follow, SYSTEM)
    await trio.sleep(2.5)
    after = read_pair()
    assert len(heard.samples) == 3
    for sample in heard.samples:
        assert before.host_ns < sample.host_ns < after.host_ns
        assert before.other_ns < sample.time_ns - 7 * SECOND < after.other_ns


@pytest.fixture
def read_at(monkeypatch, heard):
    """The samples of a system clock that shows these times, each with its kernel state."""

    async def run(*moments):
        pairs = iter([ClockPair(0, time_ns, 1) for time_ns, _ in moments])
        states = iter([state for _, state in moments])
        monkeypatch.setattr(posix_clocks, "read_pair", lambda: next(pairs))
        monkeypatch.setattr(posix_clocks, "read_kernel_state", lambda: next(states))
        with trio.move_on_after(len(moments) - 0.5):
            await heard.follow(Reference("system", "test", poll_ns=SECOND))
        return heard.samples

    return run


@pytest.mark.parametrize("doubt", [0, STA_UNSYNC])
@pytest.mark.parametrize(("bit", "leap"), [(STA_INS, 1), (STA_DEL, -1)])
async def test_a_leap_is_announced_until_it_is_over_and_its_second_is_skipped(
    autojump_clock, read_at, doubt, bit, leap
):
    kernel = KernelState(bit | doubt, 0)
    seconds = [-3600, -1.1, -0.5, 0.004, -0.9, 0.2, 3600]
    samples = await read_at(*[(NEW_YEAR_NS + round(each * SECOND), kernel) for each in seconds])
    read = [((sample.time_ns - NEW_YEAR_NS) / SECOND, sample.leap) for sample in samples]
    assert read == [(-3600, leap), (-1.1, leap), (0.2, 0), (3600, 0)]


async def test_the_kernels_error_is_passed_on_with_a_warning_if_it_is_unsynchronized(
    autojump_clock, read_at
):
    states = KernelState(0, 5000), KernelState(STA_UNSYNC, 16 * SECOND), None
    sound, adrift, sandboxed = await read_at(*[(NEW_YEAR_NS, state) for state in states])
    assert (sound.distance_ns, sound.caveat) == (5000, "")
    assert adrift.distance_ns == 16 * SECOND
    assert "not synchronized" in adrift.caveat
    assert sandboxed.distance_ns is None
    assert "cannot be read" in sandboxed.caveat


def test_the_clock_id_is_the_kernels():
    assert posix_clocks.device_clock_id(3) == -29


@pytest.mark.parametrize(("timescale", "ahead_ns"), [("tai", 37 * SECOND), ("utc", 0)])
async def test_a_device_is_read_through_the_system_call(
    autojump_clock, tmp_path, heard, nursery, monkeypatch, timescale, ahead_ns
):
    (tmp_path / "ptp0").touch()
    monkeypatch.setattr(posix_clocks, "device_clock_id", lambda _: time.CLOCK_MONOTONIC_RAW)
    nursery.start_soon(heard.follow, phc(tmp_path / "ptp0", timescale))
    await heard.until(lambda: heard.samples)
    sample = heard.samples[0]
    assert abs(sample.time_ns + ahead_ns - sample.host_ns) <= sample.uncertainty_ns


async def test_a_pipe_is_no_clock_and_does_not_block(autojump_clock, tmp_path, heard, nursery):
    os.mkfifo(tmp_path / "ptp0")
    nursery.start_soon(heard.follow, phc(tmp_path / "ptp0"))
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
    nursery.start_soon(heard.follow, phc(tmp_path / "ptp0"))
    await heard.until(lambda: heard.complained("cannot open"))
    (tmp_path / "ptp0").touch()
    await heard.until(lambda: len(heard.samples) == 2)
    assert heard.complained("No such device")


@pytest.mark.parametrize(
    ("maximum_us", "estimated_us", "distance_ns"),
    [(0, 0, None), (16_000, 0, None), (500, 16_000_000, None), (1500, 20, 1_500_000)],
    ids=["timesyncd", "timesyncd, later", "only the maximum is zeroed", "chronyd"],
)
async def test_a_maximum_error_that_was_only_set_to_zero_states_nothing(
    autojump_clock, read_at, maximum_us, estimated_us, distance_ns
):
    [sample] = await read_at((NEW_YEAR_NS, KernelState(0, maximum_us * 1000, estimated_us * 1000)))
    assert (sample.distance_ns, sample.caveat) == (distance_ns, "")
