"""Each node's frequency, and who locks."""

import pytest

from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.snapshot import LOCKED
from gcsnode.core.units import MICROSECOND, PPM, SECOND
from tests.core.root.snapshots import Root, gps, member

NOISY = {"slope_deviation": 30 * PPM}


def faster_than_the_next(ppm):
    return {"line": Line(0, 0, ppm * PPM)}


def frequencies(root):
    return [each.frequency / PPM for each in root.instructions]


def test_a_new_cluster_takes_its_oscillators_mean():
    root = Root().judge(member(link=faster_than_the_next(30)), member(), member())
    assert frequencies(root) == pytest.approx([-20, 10, 10], abs=0.01)
    assert not root.policy.locked


def test_a_settled_cluster_only_creeps_to_a_new_mean():
    root = Root().judge(member(), member())
    newcomer = member(link=faster_than_the_next(30), frequency=-30 * PPM)
    assert frequencies(root.judge(newcomer, member(), member())) == pytest.approx(
        [-29.94, 0.06, 0.06], abs=0.01
    )


@pytest.mark.parametrize(
    ("nodes", "followers"),
    [
        ([member(), member(), member(link=NOISY), member()], {3}),
        ([member(link=NOISY), member(), member(), member()], {0}),
        ([member(), member(), member(link=NOISY), member(), member()], {3, 4}),
        ([member(), member(), member(), member(frequency=20 * PPM)], {3}),
        ([member(), member(), member(), member(600 * MICROSECOND)], {3}),
    ],
    ids=["a noisy leaf", "a noisy root", "behind a noisy link", "out of tune", "far to slew"],
)
def test_nodes_that_cannot_lock_follow_and_the_rest_stay_locked(nodes, followers):
    root = Root().judge(*[member()] * len(nodes)).judge(*nodes)
    assert (root.policy.locked, root.followers) == (True, followers)


@pytest.mark.parametrize(("lock", "followers"), [(LOCKED, set()), (0, {2})])
def test_it_takes_less_to_stay_locked_than_to_lock(lock, followers):
    root = Root().judge(member(), member(), member())
    assert (
        root.judge(member(), member(), member(frequency=4 * PPM, lock=lock)).followers == followers
    )


def test_nobody_follows_alone_under_the_papers_rule_or_if_it_is_a_released_node():
    quiet = member(), member(), member(link=NOISY)
    assert not Root(steering="paper").judge(*quiet, member()).policy.locked
    assert not Root().judge(*quiet, member(lock=None)).policy.locked
    assert Root().judge(member(lock=None), *quiet, member()).followers == {4}


@pytest.mark.parametrize(("seconds", "locked"), [(5, False), (20, True)])
def test_the_first_lock_waits_for_all_but_not_for_long(seconds, locked):
    uptime = seconds * SECOND
    nodes = member(uptime=uptime), member(uptime=uptime, link=NOISY), member(uptime=uptime)
    assert Root().judge(*nodes).policy.locked == locked


def test_a_locked_node_keeps_its_frequency_and_its_lock_against_a_young_path():
    young = faster_than_the_next(8) | {"slope_deviation": 8 * PPM}
    root = Root().judge(member(), member(), member())
    root.judge(member(), member(link=young), member(lock=LOCKED))
    assert root.followers == set()
    assert frequencies(root)[2] == pytest.approx(0, abs=1)


def test_a_young_path_hardly_retunes_either_of_the_locked_parts_that_it_joins():
    young = faster_than_the_next(1.5) | {"slope_deviation": 1.5 * PPM}
    nodes = [member(lock=LOCKED, link=young if index == 2 else None) for index in range(5)]
    root = Root().judge(*[member()] * 5).judge(*nodes)
    assert frequencies(root) == pytest.approx([0] * 5, abs=0.25)


@pytest.mark.parametrize(("had_it", "locked"), [(True, True), (False, False)])
def test_a_young_reference_unlocks_only_a_cluster_that_does_not_have_its_rate(had_it, locked):
    other = member(lock=LOCKED)
    root = Root().judge_twice(member(lock=LOCKED, reference=gps() if had_it else None), other)
    young = gps() | {"deviation": 25 * PPM}
    assert root.judge(member(lock=LOCKED, reference=young), other).policy.locked == locked


def test_a_host_that_is_far_from_its_own_reference_unlocks_nobody_else():
    vague = {"delay": 2000 * MICROSECOND, "delta": 1000 * MICROSECOND}
    locked = {"lock": LOCKED, "on_reference": True}
    stray = member(400 * MICROSECOND, reference=gps() | {"distance": 500 * MICROSECOND}, **locked)
    nodes = member(reference=gps(), **locked), member(link=vague, **locked), stray
    root = Root().judge_twice(*nodes)
    assert (root.policy.locked, root.followers) == (True, {2})


def test_a_site_that_has_far_to_slew_stays_unlocked_as_a_whole():
    vague, off = {"delay": 2000 * MICROSECOND, "delta": 500 * MICROSECOND}, 600 * MICROSECOND
    site = member(off), member(off, link=vague)
    nodes = *site, member(), member(), member(), member(), member(off)
    assert Root().judge(*[member()] * 7).judge(*nodes).followers == {0, 1, 6}
