import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import ClockPair, SteeringHistory
from gcsnode.daemon.references.system_history import Refusal, SystemHistory

NOW_NS = 10 * SECOND


def watched(clock, instants=range(0, NOW_NS + 1, SECOND // 4)):
    history = SystemHistory()
    for host_ns in instants:
        history.add(ClockPair(host_ns, clock(host_ns), 50))
    return history


def test_a_steady_slew_of_percents_costs_nothing():
    moment = watched(lambda host_ns: host_ns * 108 // 100).locate(9 * SECOND * 108 // 100)
    assert (moment.host_ns, moment.uncertainty_ns) == (9 * SECOND, 50)


def test_only_a_recent_reading_is_located():
    history = watched(lambda host_ns: host_ns)
    assert history.locate(NOW_NS + 1) is Refusal.FUTURE
    assert history.locate(NOW_NS - 2 * SECOND - 1) is Refusal.STALE


@pytest.mark.parametrize("step_ns", [-300 * MILLISECOND, 5 * MILLISECOND, -3600 * SECOND])
def test_a_step_spoils_three_seconds(step_ns):
    recent = watched(lambda host_ns: host_ns + step_ns * (host_ns > 8 * SECOND))
    assert recent.locate(NOW_NS + step_ns) is Refusal.UNSTEADY
    earlier = watched(lambda host_ns: host_ns + step_ns * (host_ns > 6 * SECOND))
    assert earlier.locate(NOW_NS + step_ns).host_ns == NOW_NS


def test_a_stall_could_hide_a_step():
    history = watched(lambda host_ns: host_ns, [0, 2 * SECOND, 2 * SECOND + 1000])
    assert history.locate(SECOND) is Refusal.TOO_SOON


@settings(derandomize=True, deadline=None)
@given(
    st.integers(7 * SECOND, NOW_NS),
    st.integers(-400_000, 400_000),
    st.floats(-5e-4, 5e-4),
    st.integers(8 * SECOND, NOW_NS),
    st.booleans(),
)
def test_the_bound_covers_a_small_step_or_a_new_slew(changed_ns, step_ns, slew, host_ns, steps):
    def clock(now_ns):
        change_ns = step_ns if steps else round(slew * (now_ns - changed_ns))
        return now_ns + change_ns * (now_ns > changed_ns)

    moment = watched(clock).locate(clock(host_ns))
    assert isinstance(moment, Refusal) or abs(moment.host_ns - host_ns) <= moment.uncertainty_ns


def test_our_own_steering_is_no_bend():
    steering, system_ns, shown = SteeringHistory(), 1_800_000_000 * SECOND, {}
    history = SystemHistory(steering)
    for quarter, slew_ns in enumerate([0, 0, 0, 0, 125_000, 125_000, -125_000, 1000, 0]):
        host_ns = quarter * SECOND // 4
        history.add(ClockPair(host_ns, system_ns, 50))
        steering.note(host_ns, 4 * slew_ns / SECOND)
        shown[host_ns] = system_ns
        system_ns += SECOND // 4 + slew_ns
    for host_ns, system_ns in list(shown.items())[2:]:
        assert history.locate(system_ns) == (host_ns, system_ns, 50)
