import time

import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.daemon.host_clock import ClockPair, StampConverter, host_now, read_pair


class Host:
    """A host whose system clock the test steps and slews."""

    def __init__(self):
        self.raw, self.system, self.slew = 1000 * SECOND, 1_800_000_000 * SECOND, 0.0
        self.converter = StampConverter(lambda: ClockPair(self.raw, self.system, 50))

    def wait(self, span):
        self.raw += span
        self.system += span + round(span * self.slew)

    def conversion_error(self, step_before=0, step_after=0):
        """A datagram is stamped, and read 100 ms later. None if its stamp is dropped."""
        self.system += step_before
        self.wait(25 * MILLISECOND)
        truth, stamp = self.raw, self.system
        self.system += step_after
        self.wait(100 * MILLISECOND)
        self.converter.refresh()
        converted = self.converter.to_host(stamp)
        return None if converted is None else abs(converted - truth)


def test_stamps_of_an_undisturbed_clock_convert_exactly():
    host = Host()
    assert [host.conversion_error() for _ in range(5)] == [0] * 5


@pytest.mark.parametrize("when", ["step_before", "step_after"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [5 * MICROSECOND, MILLISECOND, SECOND, 3600 * SECOND])
def test_a_step_drops_the_sample_and_soon_leaves_no_trace(when, sign, size):
    host = Host()
    host.conversion_error()
    assert host.conversion_error(**{when: sign * size}) is None
    later = [host.conversion_error() for _ in range(5)]
    assert all(error is None or error < 100 for error in later)
    assert None not in later[2:]


@pytest.mark.parametrize("slew", [0.0005, -0.0005, 0.083, -0.083])
def test_a_steady_slew_is_followed_from_its_start_to_its_end(slew):
    host = Host()
    for host.slew in (0.0, slew, 0.0):
        errors = [host.conversion_error() for _ in range(10)]
        assert all(error is None or error < 100 for error in errors)
        assert None not in errors[1:]


def test_a_missing_stale_or_future_stamp_never_converts():
    host = Host()
    host.wait(10 * SECOND)
    host.converter.refresh()
    for stamp in (0, host.system - 4 * SECOND, host.system + 1):
        assert host.converter.to_host(stamp) is None


def test_a_pair_of_one_clock_with_itself_agrees_within_its_uncertainty():
    before, pair, after = host_now(), read_pair(time.CLOCK_MONOTONIC_RAW), host_now()
    assert before <= pair.host_ns <= after
    assert abs(pair.other_ns - pair.host_ns) <= pair.uncertainty_ns
