"""Whole nodes on links that queue, judged by their true clocks."""

from gcsnode.core.units import MICROSECOND, MILLISECOND
from tests.core.stories import Story, wire


def test_a_link_with_a_millisecond_of_jitter_locks_and_its_delta_follows_the_filter():
    story = Story("line:2", wire(jitter=MILLISECOND)).run(90).run(20)
    assert story.view().locked
    assert story.worst_local_skew < 15 * MICROSECOND
    ours, theirs = story.link(0, 1).estimate, story.link(1, 0).estimate
    assert ours.delta == theirs.delta <= 100 * MICROSECOND
    assert story.invariants.broken == []


def test_a_load_in_one_direction_does_not_pull_the_clocks_apart():
    busy = wire(jitter=970 * MICROSECOND, jitter_back=30 * MICROSECOND)
    story = Story("line:2", busy).run(90).run(20)
    assert story.worst_local_skew < 5 * MICROSECOND  # the mean delays differ by 940
    assert story.invariants.broken == []
