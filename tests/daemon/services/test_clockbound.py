"""ClockBound's segments, on injected clocks. tests/cluster and tests/guest use a real client."""

import os
import struct
from types import SimpleNamespace

import pytest
import trio

from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.clockbound_segment import ClockErrorBound, Segment
from gcsnode.daemon.clock.host_clock import ClockPair
from gcsnode.daemon.services.clockbound import SystemClockBound, serve_clockbound
from tests.client.pages import ANCHOR, DATE, record

ON_UTC = record(utc_margin_ns=9_000, late_error_growth=200 * PPM, fresh_until_host_ns=2**62)
STEERING = SimpleNamespace(fastest_slew=lambda _: 505 * PPM)


def clock(page=ON_UTC, vouches=True, steering=None, max_slew=None, offset=0, rate=0.0):
    def pairs():
        for elapsed in range(0, 10**6 * SECOND, 100 * MILLISECOND):
            host = ANCHOR + elapsed
            yield ClockPair(host, DATE + host + offset + round(rate * elapsed), 0)

    reading = SimpleNamespace(vouches=vouches)
    return SystemClockBound(lambda: (page, reading), steering, max_slew, pairs().__next__)


def second_record(**options):
    bound = clock(**options)
    bound.measure()
    return bound.measure()[0]


def field(path, kind, offset):
    return struct.unpack_from(f"={kind}", path.read_bytes(), offset)


@pytest.mark.parametrize(
    ("version", "name", "size", "drift_at", "status_at"),
    [(1, "shm", 72, 56, 64), (2, "shm0", 80, 64, 68)],
)
def test_each_field_is_where_clients_look(tmp_path, version, name, size, drift_at, status_at):
    segment, path = Segment(tmp_path, version), tmp_path / name
    segment.write(ClockErrorBound(3 * SECOND + 4, 5 * SECOND + 6, 7, 8, 2))
    segment.close()
    assert (path.stat().st_size, path.stat().st_mode & 0o777) == (size, 0o644)
    assert field(path, "IIIHH5q", 0) == (0x414D5A4E, 0x43420200, size, version, 2, 3, 4, 5, 6, 7)
    assert field(path, "I", drift_at) + field(path, "i", status_at) == (8, 2)
    assert sum(map(bool, path.read_bytes()[56:])) == 2


@pytest.mark.parametrize(("found", "then"), [(6, 8), (7, 8), (65534, 2)])
def test_the_generation_is_odd_during_a_write_and_carries_on(tmp_path, monkeypatch, found, then):
    first, path = Segment(tmp_path, 2), tmp_path / "shm0"
    first.write(ClockErrorBound(1, 1, 1, 1, 1))
    first.close()
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), struct.pack("=H", found), 14)
    segment, seen, write = Segment(tmp_path, 2), [], os.pwrite

    def watched(*arguments):
        written = write(*arguments)
        seen.append(field(path, "H", 14) + field(path, "q", 48))
        return written

    monkeypatch.setattr(os, "pwrite", watched)
    segment.write(ClockErrorBound(1, 1, 2, 1, 1))
    segment.close()
    assert seen == [(found | 1, 1), (found | 1, 2), (then, 2)]


@pytest.mark.parametrize("offset", [-SECOND, 3 * MILLISECOND])
def test_the_bound_includes_the_system_clocks_distance_from_ours(offset):
    bound = second_record(offset=offset, steering=STEERING)
    assert 10 * MICROSECOND < bound.bound_ns - abs(offset) < 30 * MICROSECOND
    assert bound.status == 1


@pytest.mark.parametrize(
    ("options", "ppm"),
    [
        ({}, 123_820),
        ({"steering": STEERING}, 705),
        ({"steering": SimpleNamespace(fastest_slew=lambda _: None)}, 123_820),
        ({"max_slew": 1000 * PPM}, 1201),
        ({"max_slew": 1000 * PPM, "rate": -5000 * PPM}, 6237),
    ],
    ids=["anything", "we steer", "and so does another", "a stated limit", "which is broken"],
)
def test_the_bound_grows_as_fast_as_the_system_clock_may_be_slewed(options, ppm):
    assert round(second_record(**options).drift_ppb / 1000) == ppm


def test_without_a_bound_to_utc_the_status_is_unknown_and_the_bound_no_short_wait():
    for options, named in (({"page": record()}, True), ({"vouches": False}, False)):
        bound, problem = clock(**options).measure()
        assert (bound.status, bound.bound_ns > 10**7 * SECOND, bool(problem)) == (0, True, named)
    assert second_record(page=ON_UTC._replace(state="holdover")).status == 2


@pytest.fixture
def serve(nursery):
    def start(folder):
        problems = [None]
        nursery.start_soon(serve_clockbound, folder, clock(), problems.append)
        return problems

    return start


async def test_a_folder_that_is_missing_or_emptied_is_named_and_taken_up(
    autojump_clock, serve, tmp_path
):
    folder = tmp_path / "late"
    problems = serve(folder)
    await trio.sleep(2)
    assert "No such file or directory" in problems[-1]
    folder.mkdir()
    await trio.sleep(2)
    (folder / "shm0").unlink()
    await trio.sleep(5)
    assert (problems[2:], field(folder / "shm0", "i", 68)) == ([None], (1,))


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo, "symlink", "link"])
async def test_anything_else_in_a_segments_place_is_named_and_left_alone(
    autojump_clock, serve, tmp_path, make
):
    other = tmp_path / "other"
    other.write_text("precious")
    make(tmp_path / "shm") if callable(make) else getattr(os, make)(other, tmp_path / "shm")
    problems = serve(tmp_path)
    await trio.sleep(5)
    assert ("cannot be written" in problems[-1], other.read_text()) == (True, "precious")


async def test_a_second_gcsnode_stands_back(autojump_clock, serve, tmp_path):
    first = serve(tmp_path)
    await trio.sleep(1)
    second = serve(tmp_path)
    await trio.sleep(10)
    assert (first, "another program writes" in second[-1]) == ([None], True)


async def test_a_writer_that_takes_no_lock_is_never_overwritten(autojump_clock, serve, tmp_path):
    path = tmp_path / "shm0"
    path.write_bytes(bytes(80))
    inode, problems = path.stat().st_ino, serve(tmp_path)
    for number in range(1, 12):
        path.write_bytes(bytes([number]) * 80)
        await trio.sleep(1)
        assert path.read_bytes() == bytes([number]) * 80
    assert "another program writes" in problems[-1]
    await trio.sleep(8)
    assert (problems[-1], field(path, "i", 68), path.stat().st_ino) == (None, (1,), inode)
