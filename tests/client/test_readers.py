"""What the Python and C readers both promise, on an injected host clock."""

import os
import random

import pytest

from gcsnode.client import header_path
from gcsnode.client.boot import own_boot
from gcsnode.client.page import SLOT_SIZE
from tests.client.pages import (
    ANCHOR,
    DATE,
    SECOND,
    page_bytes,
    random_record,
    record,
    unusable_pages,
)


def test_a_reader_opened_before_the_daemon_gets_its_time(reader, new_writer):
    assert reader.at(ANCHOR) == "no time"
    writer = new_writer()
    assert reader.at(ANCHOR) == "no time"
    writer.publish(record(state="starting"))
    assert reader.at(ANCHOR) == "no time"
    writer.publish(record(source="reference"))
    time = DATE + ANCHOR
    assert reader.at(ANCHOR) == (time, time - 1_000, time + 1_000, 7, "synced", ANCHOR, "reference")
    writer.publish(record(state="starting"))
    assert reader.at(ANCHOR) == "no time"


def test_a_dead_daemon_leaves_holdover_no_steering_and_a_growing_bound(reader, writer):
    writer.publish(record(steer=2**-9, error_growth=2**-9, late_error_growth=2**-8))
    writer.close()
    assert reader.at(ANCHOR + 3 * SECOND).state == "synced"
    assert reader.at(ANCHOR + 3 * SECOND + 1).state == "holdover"
    reading = reader.at(ANCHOR + 11 * SECOND)
    assert reading.time_ns == DATE + ANCHOR + 11 * SECOND + SECOND // 512
    assert reading.error_ns == 1_000 + 21 * SECOND // 512


def test_a_late_slower_record_holds_the_time_and_keeps_the_truth_inside(reader, writer):
    writer.publish(record(steer=0.01, error_growth=0.01, late_error_growth=0.01))
    ahead = reader.at(ANCHOR + SECOND).time_ns
    writer.publish(record())
    reading = reader.at(ANCHOR + SECOND + 1)
    assert reading.time_ns == reading.latest_ns == ahead
    assert reading.earliest_ns == DATE + reading.host_ns - 1_000
    assert reader.at(ANCHOR + 2 * SECOND).time_ns == DATE + ANCHOR + 2 * SECOND


def test_a_new_epoch_may_step_back(reader, writer):
    writer.publish(record())
    reader.at(ANCHOR)
    writer.publish(record(epoch=8, anchor_time_ns=5))
    assert reader.at(ANCHOR)[:4] == (5, -995, 1_005, 8)


def test_a_restart_is_invisible(reader, writer, new_writer):
    writer.publish(record())
    before = reader.at(ANCHOR)
    writer.close()
    successor = new_writer()
    assert reader.at(ANCHOR) == before
    successor.publish(record(error_ns=5))
    assert reader.at(ANCHOR).error_ns == 5


def test_a_deleted_page_serves_until_a_new_one_appears(reader, writer, new_writer, tmp_path):
    writer.publish(record())
    reader.at(ANCHOR)
    (tmp_path / "clock").unlink()
    assert reader.at(ANCHOR + 4 * SECOND).state == "holdover"
    new_writer().publish(record(ANCHOR + 5 * SECOND, epoch=8))
    assert reader.at(ANCHOR + 5 * SECOND)[3:5] == (8, "synced")


@pytest.mark.parametrize("name", unusable_pages())
def test_an_unusable_page_is_refused_until_a_daemon_repairs_it(name, reader, new_writer, tmp_path):
    contents, refusal, _words = unusable_pages()[name]
    (tmp_path / "clock").write_bytes(contents)
    assert reader.at(ANCHOR) == refusal
    new_writer().publish(record())
    assert reader.at(ANCHOR).time_ns == DATE + ANCHOR


def test_a_page_truncated_under_a_reader_is_refused(reader, writer, tmp_path):
    writer.publish(record())
    reader.at(ANCHOR)
    os.truncate(tmp_path / "clock", 10)
    assert reader.at(ANCHOR) == "bad page"


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_a_special_file_is_refused_without_blocking(make, reader, tmp_path):
    make(tmp_path / "clock")
    assert reader.at(ANCHOR) == "bad page"


def test_a_record_from_the_future_is_refused(reader, writer):
    writer.publish(record())
    assert reader.at(ANCHOR - 1) == "bad page"


def test_host_times_are_converted_between_time_namespaces(reader, tmp_path):
    own, ahead = own_boot(), 500 * SECOND + 1
    plan = record(ANCHOR + ahead, steer=0.01, late_error_growth=0.01)
    writers = own._replace(offset_ns=own.offset_ns + ahead)
    (tmp_path / "clock").write_bytes(page_bytes(plan, writers))
    for host in (ANCHOR, ANCHOR + 2 * SECOND, ANCHOR + 4 * SECOND):
        reading = reader.at(host)
        assert reading.time_ns == plan.time_at(host + ahead)
        assert reading.error_ns == plan.error_at(host + ahead)
        assert reading.state == plan.state_at(host + ahead)


def test_both_readers_and_the_record_agree_to_the_nanosecond(python_reader, c_reader, writer):
    def saturated(value):
        return max(-(2**63), min(value, 2**63 - 1))

    def other_bounds(reading):
        return [reading.cluster_error_ns, reading.utc_error_ns, reading.timeline]

    chance, host = random.Random(1), ANCHOR
    for epoch in range(1_000):
        plan = random_record(chance, host)._replace(epoch=epoch)
        writer.publish(plan)
        for step in (0, 1, SECOND, 10 * SECOND, 10**15 if epoch < 999 else 2**62 - host):
            host += chance.randint(step // 2, step)
            time, error = plan.time_at(host), plan.error_at(host)
            rest = (epoch, plan.state_at(host), host, plan.source)
            assert python_reader.at(host) == (time, time - error, time + error, *rest)
            assert python_reader.clock.time_ns() == time
            assert c_reader.at(host) == (*map(saturated, (time, time - error, time + error)), *rest)
            others = [plan.cluster_error_at(host), plan.utc_error_at(host), plan.timeline]
            assert other_bounds(python_reader.at(host)) == others
            assert other_bounds(c_reader.at(host)) == [each and saturated(each) for each in others]


def test_the_c_reader_saturates(c_reader, writer):
    writer.publish(record(anchor_time_ns=2**62, frequency=0.1, late_error_growth=16.0))
    assert c_reader.at(2**62)[:3] == (2**63 - 1, -(2**63), 2**63 - 1)


@pytest.mark.parametrize(
    ("compiler", "language", "standard"),
    [("cc", "c", "c11"), ("c++", "c++", "c++11"), ("c++", "c++", "c++17")],
)
def test_the_header_compiles_alone(compile_reader, compiler, language, standard, tmp_path):
    source = tmp_path / "user"
    source.write_text(f'#include "{header_path()}"\n')
    compile_reader(compiler, "-x", language, f"-std={standard}", "-fsyntax-only", source)


def test_the_error_to_utc_adds_the_margin_and_grows_with_the_bound(reader, writer):
    writer.publish(record())
    assert reader.at(ANCHOR).utc_error_ns is None
    writer.publish(record(utc_margin_ns=5_000, error_growth=2**-9, late_error_growth=2**-9))
    reading = reader.at(ANCHOR + SECOND)
    assert (len(reading), reading.utc_error_ns) == (7, 6_000 + SECOND // 512)
    writer.publish(record(utc_margin_ns=0, anchor_time_ns=DATE + ANCHOR - 70))
    assert reader.at(ANCHOR + SECOND).utc_error_ns == 1_070  # the time is held


def test_a_margin_that_an_older_daemon_did_not_overwrite_does_not_count(reader, tmp_path):
    left_over = page_bytes(record(utc_margin_ns=5))
    older = page_bytes(record(error_ns=7))[: 64 + SLOT_SIZE]
    (tmp_path / "clock").write_bytes(older + left_over[len(older) :])
    reading = reader.at(ANCHOR)
    assert (reading.error_ns, reading.utc_error_ns) == (7, None)
