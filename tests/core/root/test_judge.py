"""The root judges whoever is there, and no single member holds up its verdict."""

import pytest

from gcsnode.core.protocol import schema
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import LOCKED, Remark
from gcsnode.core.root.job import Job, Streaks
from gcsnode.core.root.judge import judge
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, SECOND
from tests.core.root.snapshots import HOUR, Root, gps, member, starting

MISSING = 99


def test_a_missing_member_holds_up_nobody():
    root = Root().judge_twice(member(HOUR), member(), member(), member(peers=(MISSING,)))
    assert (root.shifts, root.view.complete) == ({0: -HOUR}, False)


def test_where_the_missing_could_be_the_majority_it_asks_again_but_not_for_ever():
    root, answered = Root(), []
    for _ in range(6):
        root.judge(member(), member(peers=(MISSING,)), expected=8)
        answered.append((len(root.instructions), root.hurry))
    assert answered == [(0, True)] * 3 + [(2, False)] * 3


@pytest.mark.parametrize(("loose_ends", "correction"), [((), 0), ((MISSING,), 7 * MICROSECOND)])
def test_corrections_stay_while_a_missing_member_may_close_their_loop(loose_ends, correction):
    first = member(link={"correction": 7 * MICROSECOND}, peers=loose_ends)
    root = Root().judge(first, member(), member(peers=(MISSING,)))
    assert [each.value for each in root.instructions[0].corrections] == [correction]


@pytest.mark.parametrize(("uptime", "joins"), [(7 * SECOND, False), (2 * SECOND, True)])
def test_the_founding_waits_only_for_hosts_that_started_with_the_first(uptime, joins):
    root = Root().judge(starting(uptime=9 * SECOND), starting(uptime=uptime, waiting=True))
    assert [each.join for each in root.instructions] == [joins, joins]


def test_a_newcomer_that_waits_for_its_reference_does_not_put_a_reset_off():
    newcomer = starting(uptime=SECOND, waiting=True, has_references=True)
    assert Root().judge_twice(member(HOUR), member(), member(), newcomer).shifts == {0: -HOUR}


def test_the_others_slew_while_one_is_outside():
    root = Root().judge(member(HOUR), member(), member(), member(100 * MICROSECOND))
    assert [each.slew < 0 for each in root.instructions] == [False, False, False, True]


def test_a_member_whose_settings_differ_from_most_is_named_even_if_it_is_the_root():
    root = Root().judge(member(settings=1), member(settings=2), member(settings=2), member())
    assert root.view.remarks == (Remark("n0", "odd-settings"),)
    assert [each.troubles for each in root.instructions] == [("odd-settings",), (), (), ()]


def test_what_neighbours_remark_reaches_the_view_and_the_node():
    remarks = Remark("n1", "restarting"), Remark("gone", "left"), Remark("n1", "left")
    root = Root().judge(member(remarks=remarks), member())
    assert root.view.remarks == (Remark("n1", "restarting", "n0"), Remark("gone", "left", "n0"))
    assert root.instructions[1].troubles == ("restarting",)


def test_an_error_in_judging_is_handed_over():
    settings, errors = SyncSettings(), []
    job = Job(1, (b"nonsense",), Policy.initial(settings), settings, False, Streaks())
    assert judge(job, errors.append) is None
    assert [type(error) for error in errors] == [schema.MalformedError]


FAR, QUEUED = {"delay": 1000 * MICROSECOND}, {"queueing": 1000 * MICROSECOND}


@pytest.mark.parametrize(
    ("nodes", "remote"),
    [
        ([member()] * 30, []),
        ([member(link=FAR), member(), member(), member()], [0]),
        ([member(), member(), member(link=QUEUED), member()], [3]),
        ([member(), member(link=FAR), member(), member(), member()], [0, 1]),
        ([member(), member(link=FAR), member(), member()], []),
        ([member(link=FAR), member(), member(), member(lock=None)], []),
    ],
    ids=["a line", "the root", "behind a queue", "a small site", "equal sites", "a released node"],
)
def test_members_that_are_far_from_most_are_told_so(nodes, remote):
    instructions = Root().judge(*nodes).instructions
    assert [node for node, each in enumerate(instructions) if each.remote] == remote


@pytest.mark.parametrize(("error", "pulls"), [(100, False), (10, True)])
def test_a_followers_reference_moves_the_cluster_only_if_it_is_far_better(error, pulls):
    server = gps() | {"distance": 100 * MICROSECOND}
    own = gps(30 * MICROSECOND) | {"distance": error * MICROSECOND}
    locked = member(lock=LOCKED, reference=server, on_reference=True)
    root = Root().judge(locked, locked, member(reference=own, on_reference=True))
    assert (root.instructions[0].slew > 0) == pulls
