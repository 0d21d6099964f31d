"""The bounds within the cluster and to UTC, and commit-wait by each, in Python and in C."""

import asyncio
import pickle

import pytest
import trio

from gcsnode import Clock, NoBoundError
from gcsnode.client.boot import own_boot
from gcsnode.client.page import LEAST_SIZE, ErrorBound
from tests.client.pages import ANCHOR, DATE, SECOND, host_now, page_bytes, record

ERRORS = {None: 20_000_000, "cluster": 40_000, "utc": 3_000_000}


def with_all_bounds(host=ANCHOR, **changes):
    cluster, utc = (ErrorBound(ERRORS[scope], 0.0, host, 0.0) for scope in ("cluster", "utc"))
    bounds = {"error_ns": ERRORS[None], "utc_margin_ns": 9, "cluster": cluster, "utc": utc}
    return record(host, **{"timeline": 5, **bounds, **changes})


@pytest.mark.parametrize("scope", ERRORS)
def test_a_wait_lasts_until_its_own_scope_has_passed_the_stamp(reader, writer, scope):
    writer.publish(with_all_bounds(host_now()))
    first = reader.at()
    stamp = first.latest(scope)
    assert stamp == first.time_ns + ERRORS[scope]
    assert reader.wait(stamp, scope, first.timeline).time_ns - ERRORS[scope] > stamp


def test_a_narrow_scope_does_not_wait_out_a_wide_bound(reader, writer):
    writer.publish(with_all_bounds(host_now(), error_ns=3600 * SECOND))
    stamp = reader.at().latest("cluster")
    assert reader.wait(stamp, "cluster").earliest("cluster") > stamp
    assert reader.wait(stamp, None, timeout=0.01) == "timed out"


def test_a_wait_that_cannot_keep_its_promise_fails_even_for_a_stamp_long_past(reader, writer):
    writer.publish(record(host_now(), timeline=5))
    assert reader.wait(0, "cluster", 5).timeline == 5
    assert reader.wait(0, "cluster", 6) == "other timeline"
    assert reader.wait(0, "utc") == "no bound"
    assert reader.wait(0, "rack") == "unknown scope"


@pytest.mark.parametrize("run", [lambda wait: asyncio.run(wait()), trio.run])
def test_the_async_wait_takes_the_same_scopes(writer, tmp_path, run):
    writer.publish(
        with_all_bounds(host_now(), error_ns=3600 * SECOND, utc=None, utc_margin_ns=None)
    )
    clock = Clock(tmp_path)
    stamp = clock.now().latest("cluster")
    reading = run(lambda: clock.wait_until_passed_async(stamp, scope="cluster", timeout=30))
    assert reading.earliest("cluster") > stamp
    with pytest.raises(NoBoundError, match="no bound to UTC"):
        run(lambda: clock.wait_until_passed_async(0, scope="utc"))


def test_an_unknown_scope_is_named_even_without_a_daemon(tmp_path):
    with pytest.raises(ValueError, match="'UTC' is unknown"):
        Clock(tmp_path).wait_until_passed(0, scope="UTC")


def test_a_held_time_widens_every_bound(reader, writer):
    writer.publish(with_all_bounds())
    reader.at(ANCHOR)
    writer.publish(with_all_bounds(anchor_time_ns=DATE + ANCHOR - 70))
    reading = reader.at(ANCHOR)
    assert (reading.cluster_error_ns, reading.utc_error_ns) == (40_070, 3_000_070)


def test_a_reader_gets_the_timeline_once_an_older_daemon_is_upgraded(reader, new_writer, tmp_path):
    (tmp_path / "clock").write_bytes(page_bytes(with_all_bounds())[:LEAST_SIZE])
    reading = reader.at(ANCHOR)
    assert (reading.timeline, reading.cluster_error_ns) == (None, None)
    assert reading.utc_error_ns == ERRORS[None] + 9
    assert reader.wait(0, "cluster") == "no bound"
    new_writer().publish(with_all_bounds())
    assert reader.at(ANCHOR).timeline == 5


def test_an_extension_that_an_older_daemon_did_not_overwrite_does_not_count(reader, tmp_path):
    left_over = page_bytes(with_all_bounds())[LEAST_SIZE:]
    (tmp_path / "clock").write_bytes(page_bytes(record())[:LEAST_SIZE] + left_over)
    reading = reader.at(ANCHOR)
    assert (reading.timeline, reading.cluster_error_ns, reading.utc_error_ns) == (None, None, None)


def test_every_bound_is_converted_between_time_namespaces(reader, tmp_path):
    own, ahead = own_boot(), 500 * SECOND
    bound = ErrorBound(0, 0.0, ANCHOR + ahead + SECOND, 2**-9)
    plan = record(ANCHOR + ahead, timeline=5, cluster=bound, utc=bound)
    writers = own._replace(offset_ns=own.offset_ns + ahead)
    (tmp_path / "clock").write_bytes(page_bytes(plan, writers))
    reading = reader.at(ANCHOR + 2 * SECOND)
    assert reading.cluster_error_ns == reading.utc_error_ns == SECOND // 512


def test_a_reading_keeps_its_bounds_through_pickle(python_reader, writer):
    writer.publish(with_all_bounds())
    copy = pickle.loads(pickle.dumps(python_reader.at(ANCHOR)))
    assert (copy.timeline, copy.cluster_error_ns) == (5, ERRORS["cluster"])
