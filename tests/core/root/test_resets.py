"""The reset rule alone: who steps, and whose time is kept."""

import pytest

from gcsnode.core.protocol.leap import DAY
from gcsnode.core.units import MILLISECOND, SECOND
from tests.core.root.snapshots import (
    HOUR,
    MINUTE,
    NEW_YEAR,
    Root,
    following,
    gps,
    lone,
    member,
    starting,
)


def test_clocks_within_the_threshold_are_slewed():
    root = Root().judge_twice(member(), member(), member(MILLISECOND // 2))
    assert root.shifts == {}
    assert root.instructions[2].slew < 0


def test_an_offset_that_the_round_trip_can_explain_is_slewed():
    nodes = member(), member(), member(20 * MILLISECOND)
    assert Root(delay=15 * MILLISECOND).judge_twice(*nodes).shifts == {}
    assert Root().judge_twice(*nodes).shifts == {2: -20 * MILLISECOND}


def test_only_the_minority_steps_and_only_at_the_second_snapshot_in_a_row():
    apart, together = (member(HOUR), member(), member()), (member(),) * 3
    root = Root()
    assert root.judge(*apart).judge(*together).judge(*apart).shifts == {}
    assert [each.tenure for each in root.instructions] == [None, DAY, DAY]
    assert root.judge(*apart).shifts == {0: -HOUR}


def test_a_starting_node_takes_the_members_time_at_once():
    assert Root().judge(starting(HOUR), starting(HOUR), member()).shifts == {0: -HOUR, 1: -HOUR}


@pytest.mark.parametrize(
    ("one", "two", "stepping"),
    [
        (member(tenure=10 * MINUTE), member(HOUR, MINUTE), {1, 2}),
        (member(tenure=10 * MINUTE), member(HOUR, 9 * MINUTE), {0}),
        (member(tenure=30 * DAY), member(HOUR, 2 * HOUR), {0}),
        (member(tenure=MINUTE, on_reference=True), member(HOUR), {1, 2}),
        (lone(tenure=DAY), member(HOUR, MINUTE), {0}),
        (lone(tenure=MINUTE), starting(HOUR), {0}),
        (lone(tenure=DAY), starting(HOUR), {1, 2}),
    ],
    ids=[
        "age beats a crowd",
        "at a like age the crowd wins",
        "an hour is as good as a month",
        "a reference beats age",
        "a cluster beats a lone host",
        "starting first is no claim",
        "a lone host of long standing beats starting ones",
    ],
)
def test_whose_time_is_kept(one, two, stepping):
    root = Root().judge(one, two, two)
    assert set(root.shifts or root.judge(one, two, two).shifts) >= stepping
    assert {node for node, shift in root.shifts.items() if abs(shift) == HOUR} == stepping


def test_a_jump_of_the_references_is_followed_once_it_has_lasted_unless_it_is_too_large():
    assert Root().judge_twice(*following(gps(HOUR, lasted=29 * SECOND))).shifts == {}
    assert Root().judge_twice(*following(gps(HOUR, 30 * SECOND))).shifts == {0: HOUR, 1: HOUR}
    assert Root(max_step_ns=MINUTE).judge_twice(*following(gps(HOUR))).shifts == {}


@pytest.mark.parametrize("tenure", [DAY, 2**61], ids=["old", "corrupt"])
def test_the_age_of_a_time_that_is_given_up_is_not_passed_on(tenure):
    young = member(tenure=MINUTE)
    root = Root().judge(young, young, lone(HOUR, tenure))
    assert (root.shifts, root.tenures) == ({2: -HOUR}, {MINUTE})


def test_a_time_keeps_its_age_through_a_step_of_its_references_but_not_through_the_first():
    assert Root().judge_twice(*following(gps(HOUR))).tenures == {DAY}
    assert Root().judge_twice(member(reference=gps(HOUR)), member()).tenures == {0}


def test_a_node_that_joins_meanwhile_does_not_put_a_reset_off():
    apart = member(HOUR), member(), member()
    assert Root().judge(*apart, starting(DAY)).judge(*apart, member()).shifts == {0: -HOUR}


@pytest.mark.parametrize("leap", ["step", "smear"])
def test_a_glitch_of_a_second_early_in_a_month_is_no_leap_until_it_has_lasted(leap):
    root = Root(date=NEW_YEAR + MINUTE, leap=leap, max_step_ns=MILLISECOND)
    root.judge_twice(*following(gps(-SECOND, lasted=6 * SECOND)))
    assert (root.shifts, root.policy.smear, root.policy.reference.jump) == ({}, None, -SECOND)
    root.judge(*following(gps(-SECOND, lasted=30 * SECOND)))
    if leap == "step":
        assert root.judge(*following(gps(-SECOND))).shifts == {0: -SECOND, 1: -SECOND}
    else:
        assert (root.shifts, root.policy.smear.leap) == ({}, 1)


def test_a_leap_that_was_announced_is_followed_at_once():
    root = Root(date=NEW_YEAR - SECOND).judge(*following(gps(leap=1)))
    root.date += 3 * SECOND
    assert root.judge_twice(*following(gps(-SECOND, lasted=0))).shifts == {0: -SECOND, 1: -SECOND}


@pytest.mark.parametrize(
    ("away", "max_step", "steps"),
    [(HOUR, None, False), (9 * DAY, MINUTE, False), (9 * DAY, None, True)],
)
def test_a_cluster_remembers_that_it_followed_a_reference_whose_host_stays_away(
    away, max_step, steps
):
    root = Root(max_step_ns=max_step).judge(*following(gps()))
    root.date += away
    remembers = root.judge(*[member(on_reference=True)] * 2).instructions[0].on_reference
    back = starting(reference=gps(DAY, lasted=SECOND)), *[member(on_reference=remembers)] * 2
    assert (1 in root.judge_twice(*back).shifts) == steps


def test_a_node_that_keeps_jumping_does_not_confirm_another_s_glitch():
    root = Root().judge(member(HOUR), *[member()] * 4)
    assert root.judge(member(HOUR), *[member()] * 3, member(MINUTE)).shifts == {0: -HOUR}


def test_a_noisy_leaf_does_not_raise_the_threshold_of_the_others():
    quiet = [member()] * 5
    noisy = [*quiet[:-1], member(link={"delta": 5 * MILLISECOND}), member(10 * MILLISECOND)]
    usual, root = Root().judge(*quiet).view.threshold_ns, Root().judge_twice(*noisy)
    assert root.view.threshold_ns < 1.2 * usual
    assert root.shifts == {}
