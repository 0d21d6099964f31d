import random
import time

import pytest

from gcsnode.core.link.limits import STAMP_ERROR
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.host_clock import (
    EARLIEST,
    LATEST,
    ClockPair,
    StampConverter,
    SteeringHistory,
    host_now,
    read_pair,
)


class Host:
    """A host whose system clock the test steps and slews."""

    def __init__(self):
        self.raw, self.system, self.slew = 1000 * SECOND, 1_800_000_000 * SECOND, 0.0
        self.steering = SteeringHistory()
        self.converter = StampConverter(lambda: ClockPair(self.raw, self.system, 50), self.steering)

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
        converted = self.converter.to_host(stamp, LATEST)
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
        assert None not in errors[2:]


def conversions(host, interval, change_slew, looks):
    """How late each stamp converts as a departure and as an arrival. The slew may change once
    between two looks, at any moment."""
    generator, results = random.Random(1), []
    for _ in range(looks):
        slices, stamps = generator.randint(15, 25), []
        changes_at = generator.randrange(slices)
        for number in range(slices):
            if number == changes_at:
                change_slew(generator)
            host.wait(interval // 20)
            stamps.append((host.raw, host.system))
        host.converter.refresh()
        for truth, stamp in stamps:
            both = [host.converter.to_host(stamp, side) for side in (EARLIEST, LATEST)]
            results.append(None if None in both else [each - truth for each in both])
    return results


@pytest.mark.parametrize("interval", [SECOND // 8, SECOND])
@pytest.mark.parametrize("change", [5 * PPM, 20 * PPM, 100 * PPM, 5000 * PPM])
def test_no_stamp_converts_to_the_unsafe_side_however_the_slew_changes(interval, change):
    host = Host()

    def now_and_then(generator):
        if generator.random() < 0.3:
            host.slew = change - host.slew

    results = conversions(host, interval, now_and_then, looks=300)
    kept = [each for each in results if each]
    assert len(kept) > len(results) / 5
    assert max(max(departure, -arrival) for departure, arrival in kept) <= STAMP_ERROR / 2


def test_our_own_steering_costs_no_stamp_and_no_precision():
    host = Host()

    def steer(generator):
        host.slew = generator.uniform(-500, 500) * PPM
        host.steering.note(host.raw, host.slew)

    results = conversions(host, SECOND, steer, looks=100)
    assert None not in results
    assert max(abs(error) for each in results for error in each) < 20


def test_a_missing_stale_or_future_stamp_never_converts():
    host = Host()
    host.wait(10 * SECOND)
    host.converter.refresh()
    for stamp in (0, host.system - 4 * SECOND, host.system + 1):
        assert host.converter.to_host(stamp, LATEST) is None


def test_a_pair_of_one_clock_with_itself_agrees_within_its_uncertainty():
    before, pair, after = host_now(), read_pair(time.CLOCK_MONOTONIC_RAW), host_now()
    assert before <= pair.host_ns <= after
    assert abs(pair.other_ns - pair.host_ns) <= pair.uncertainty_ns
