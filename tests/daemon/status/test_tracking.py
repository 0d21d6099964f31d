from gcsnode.client.page import Record
from gcsnode.core.units import PPM, SECOND
from gcsnode.daemon.status.tracking import Tracking


def record(at, error=1000, state="synced", margin=500):
    growth, fresh = 2**-20, at + 5 * SECOND
    fields = (state, "reference", 1, at, 0, 0.0, 0.0, at, error, growth, at, growth, fresh)
    return Record(*fields, utc_margin_ns=margin)


def test_a_short_spell_between_two_good_readings_is_kept():
    tracking = Tracking(0)
    tracking.note_record(record(0), 10 * SECOND)
    tracking.note_record(record(10 * SECOND), 11 * SECOND)
    worst = tracking.worst()
    assert worst["worst_state"] == "holdover"
    assert abs(worst["worst_error_ns"] - 1000 - 10 * SECOND * 0.9537 * PPM) < 2
    assert worst["worst_utc_error_ns"] == worst["worst_error_ns"] + 500


def test_a_bound_that_was_unknown_for_a_moment_has_no_worst():
    tracking = Tracking(0)
    for margin in (500, None, 500):
        tracking.note_record(record(0, margin=margin), 0)
    assert (tracking.worst()["worst_error_ns"], tracking.worst()["worst_utc_error_ns"]) == (
        1000,
        None,
    )


def test_a_start_does_not_hide_how_good_the_time_was_after_it():
    tracking = Tracking(0)
    tracking.note_record(record(0)._replace(state="starting"), 0)
    assert tracking.worst()["worst_error_ns"] is None
    tracking.note_record(record(0), 0)
    assert (tracking.worst()["worst_state"], tracking.worst()["worst_error_ns"]) == (
        "starting",
        1000,
    )
