"""Leap seconds, taken as a step or spread over a day. `error` is against the scale in use."""

import pytest

from gcsnode.core.protocol.leap import DAY, Smear, end_of_month
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.scenarios.scenario import Leap, Source
from gcsnode.sim.world.timescale import LEAP_MIDNIGHT
from tests.core.stories import Story

SMEAR = SyncSettings(leap="smear")


def bounds_to_utc_hold(story, seconds):
    for _ in range(10 * seconds):
        world = story.run(0.1).world
        for host in story.live():
            reading, now = host.reading, story.hardware(host.index)
            off = abs(reading.plan.at(now) - world.timescale.utc(world.now))
            if off > reading.error_at(now) + reading.utc_margin:
                return False
    return True


@pytest.mark.parametrize("sign", [1, -1])
def test_a_leap_steps_every_clock_once_without_patience_or_limit(sign):
    sync = SyncSettings(max_step_ns=10 * MILLISECOND)
    story = Story("line:3", sync=sync, references=(Source(1),), leap=Leap(22 * SECOND, sign))
    assert {host.reading.leap for host in story.run(10).live()} == {sign}
    assert bounds_to_utc_hold(story, 21)
    assert sorted(node for _, node in story.invariants.steps) == [0, 1, 2]
    assert story.worst_error() < 5 * MICROSECOND
    assert {(host.reading.leap, host.reading.error < MILLISECOND) for host in story.live()} == {
        (0, True)
    }


def test_a_node_that_coasts_through_an_announced_leap_keeps_the_second_in_its_bound():
    sync = SyncSettings(probe_rate=0.5)
    story = Story("line:1", sync=sync, references=(Source(0),), leap=Leap(60 * SECOND)).run(40)
    story.event("lose_reference").world.run_until(1300 * SECOND)
    assert story.world.hosts[0].reading.error > story.worst_error() > 0.99 * SECOND


@pytest.mark.parametrize(
    "midnight",
    [DAY // 2 + 14 * SECOND, 14 * SECOND],
    ids=["noon before", "midnight"],
)
def test_a_smear_is_linear_steps_nobody_and_costs_neighbours_nothing(midnight):
    story = Story("line:3", sync=SMEAR, references=(Source(2),), leap=Leap(midnight)).run(11)
    assert bounds_to_utc_hold(story, 3)
    assert story.run(12).worst_local_skew < 1.5 * MICROSECOND  # a delta, and one calm pause
    assert story.worst_error() < 30 * MICROSECOND  # it begins with the first round after noon
    assert story.rate(0) == pytest.approx(-11.57 * PPM, abs=0.1 * PPM)
    assert bounds_to_utc_hold(story, 2)
    assert (story.states(), story.invariants.steps) == ({"synced"}, [])
    assert {host.reading.leap for host in story.live()} == {0}


def test_a_smear_ends_at_noon_on_utc():
    leap = Leap(20 * SECOND - DAY // 2)
    story = Story("line:3", sync=SMEAR, references=(Source(2),), leap=leap).run(0.001)
    for host in story.live():  # as if the daemons had been running since before the leap
        host.node._keeper._verdict.policy = host.node._keeper._verdict.policy._replace(
            smear=Smear(1, LEAP_MIDNIGHT - DAY // 2)
        )
    assert story.run(15).rate(0) == pytest.approx(-11.57 * PPM, abs=0.1 * PPM)
    assert story.run(25).worst_local_skew < 5 * MICROSECOND
    assert story.rate(0) == pytest.approx(0, abs=0.1 * PPM)
    assert story.worst_error() < 2 * MICROSECOND
    assert (story.status(0).policy.smear, story.invariants.steps) == (None, [])


@pytest.mark.parametrize("announced", [True, False], ids=["late", "never"])
def test_a_leap_that_is_announced_late_or_never_still_causes_no_step(announced):
    story = Story(
        "line:2", sync=SMEAR, references=(Source(1, leap="silent"),), leap=Leap(20 * SECOND)
    )
    story.run(12)
    if announced:
        assert bounds_to_utc_hold(story.event("reference", leap="announce"), 10)
    story.run(45 if announced else 55)
    assert (story.states(), story.invariants.steps) == ({"synced"}, [])
    assert story.rate(0) == pytest.approx(-23.1 * PPM, abs=0.2 * PPM)
    assert bounds_to_utc_hold(story, 1)


def test_a_smear_goes_on_through_a_restart_and_without_the_reference():
    story = Story("line:1", sync=SMEAR, references=(Source(0),), leap=Leap(15 * SECOND)).run(20)
    story.event("lose_reference").event("restart").run(20).event("reference").run(45)
    assert (story.states(), story.invariants.steps) == ({"synced"}, [])
    assert story.worst_error() < 5 * MICROSECOND


def test_the_end_of_a_month():
    new_year = 1_798_761_600 * SECOND
    assert end_of_month(new_year - 1) == end_of_month(new_year - 31 * DAY) == new_year
    assert end_of_month(new_year) == new_year + 31 * DAY


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reference_that_has_not_leapt_an_hour_after_midnight_is_a_second_off_the_smear(sign):
    smear = Smear(sign, LEAP_MIDNIGHT - DAY // 2)

    def gap(unleapt):
        clock = unleapt - sign * (unleapt - smear.start) * SECOND // DAY
        return (smear.apply(unleapt, clock) - clock) / SECOND

    assert gap(LEAP_MIDNIGHT + 3000 * SECOND) == pytest.approx(0, abs=0.001)
    assert gap(LEAP_MIDNIGHT + 4000 * SECOND) == pytest.approx(sign, abs=0.001)


def test_the_checker_holds_a_smearing_clock_to_its_bound_and_not_to_the_size_of_the_smear():
    story = Story("line:1", sync=SMEAR, references=(Source(0),), leap=Leap(60 * SECOND)).run(12)
    assert story.invariants.broken == []
    host = story.world.hosts[0]
    plan = host.reading.plan._replace(time=host.reading.plan.time + 10 * MILLISECOND)
    host.reading = host.reading._replace(plan=plan)
    story.run(0.001)
    assert any("with a bound of" in each for each in story.invariants.broken)
