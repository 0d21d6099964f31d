import time
from typing import get_args

import pytest

from gcsnode.client.boot import own_boot
from gcsnode.client.page import read_page
from gcsnode.core.bounds.reading import Condition, History, Origin, Reading
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.hardware import HardwareClock, SleepDetector
from tests.client.pages import page_bytes

HOST = 400 * 86400 * SECOND  # a long uptime, where floats have begun to lose digits
LATER = [0, 1, 50 * MILLISECOND, SECOND, 10 * SECOND, 3600 * SECOND]


@pytest.fixture(params=[0, 90 * PPM, -20_000 * PPM])
def hardware(request):
    return HardwareClock(request.param)


def steering(hardware):
    now = hardware.at(HOST)
    plan = Plan(now, 1_800_000_000 * SECOND, -30 * PPM, 500 * PPM, now + 100 * MILLISECOND, 7)
    return Reading("synced", "reference", plan, now, 9000, 2 * PPM, now + 2 * SECOND, 200 * PPM)


def test_an_emulated_oscillator_runs_fast_by_its_drift(hardware):
    span = hardware.at(HOST + SECOND) - hardware.at(HOST)
    assert span == pytest.approx(SECOND * (1 + hardware.drift), abs=1)
    assert hardware.host_span(span) == pytest.approx(SECOND, abs=2)


@pytest.mark.parametrize("elapsed", LATER)
def test_the_page_shows_the_cores_clock_and_no_tighter_a_bound(hardware, elapsed):
    reading = steering(hardware)
    record, now = hardware.to_record(reading, HOST), hardware.at(HOST + elapsed)
    assert record.is_valid()
    rounding = abs(record.time_at(HOST + elapsed) - reading.plan.at(now))
    assert rounding <= 3
    assert record.error_at(HOST + elapsed) >= reading.error_at(now) + rounding - 1


def test_a_page_that_is_not_renewed_drops_to_holdover_within_five_seconds(hardware):
    record = hardware.to_record(steering(hardware), HOST)
    assert [record.state_at(HOST + age * SECOND) for age in (2, 5)] == ["synced", "holdover"]


@pytest.mark.parametrize("elapsed", LATER)
def test_the_next_run_continues_the_page_where_readers_have_it(hardware, elapsed):
    old, restart = hardware.to_record(steering(hardware), HOST), HOST + 3 * SECOND
    new = hardware.to_record(hardware.from_record(old, restart), restart)
    assert (new.epoch, new.source, new.state) == (7, "reference", "holdover")
    assert abs(new.time_at(restart + elapsed) - old.time_at(restart + elapsed)) <= 2
    assert new.error_at(restart + elapsed) >= old.error_at(restart + elapsed)


def test_a_suspend_is_reported_once_and_jitter_never(monkeypatch):
    asleep, read = [0], time.clock_gettime_ns
    monkeypatch.setattr(time, "clock_gettime_ns", lambda clock: read(clock) + asleep[0])
    detector = SleepDetector()
    assert not any(detector.slept() for _ in range(1000))
    asleep[0] = 17 * 3600 * SECOND
    assert detector.slept() == pytest.approx(asleep[0], abs=SECOND)
    assert detector.slept() == 0


@pytest.mark.parametrize("condition", get_args(Condition))
def test_the_next_run_knows_where_the_time_came_from(condition):
    hardware, history = HardwareClock(), History(9 * SECOND, True, True, Smear(-1, 10**18))
    known = {"condition": condition, "origin": Origin(2**61), "distance": 5, "history": history}
    old = steering(hardware)._replace(leap=-1, stratum=2, **known)
    page = page_bytes(hardware.to_record(old, HOST))
    new = hardware.from_record(read_page(page, own_boot(), "clock")[1], HOST)
    assert {name: getattr(new, name) for name in known} == known
    assert (new.leap, new.stratum) == (-1, 2)
