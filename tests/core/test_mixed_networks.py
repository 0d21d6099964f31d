"""Networks whose links differ: errors stay where they arise, and the cluster comes to rest."""

import statistics

import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from tests.core.stories import QUIET, Story, wire

RACK = wire(delay=50 * MICROSECOND, jitter=2 * MICROSECOND)
TRIANGLES = [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)]


def long_link(milliseconds, asymmetry=0):
    return wire(delay=milliseconds * MILLISECOND, jitter=50 * MICROSECOND, asymmetry=asymmetry)


def two_sites(folder, bridges):
    path = folder / "sites.csv"
    path.write_text("".join(f"{first},{second}\n" for first, second in [*TRIANGLES, *bridges]))
    return Story(str(path), RACK, special_links=tuple(bridges.items()))


def watch(story, seconds, edges):
    """Returns the worst skew on `edges`, and whether the cluster was locked throughout."""
    worst, locked = 0, True
    for _ in range(4 * seconds):
        story.run(0.25)
        worst = max(worst, *(abs(story.skew(*edge)) for edge in edges))
        locked &= all(status.locked for status in story.world.statuses().values())
    return worst, locked


def assert_at_rest(story, edges, skew, messages_a_second):
    seconds, before, sent = 15, story.error(0), story.world.messages
    worst, locked = watch(story, seconds, edges)
    mean = statistics.fmean(host.oscillator.drift for host in story.live())
    assert (story.error(0) - before) / (seconds * SECOND) == pytest.approx(mean, abs=2 * PPM)
    assert worst < skew
    assert locked
    assert (story.world.messages - sent) / seconds < messages_a_second
    assert story.invariants.steps == []


def faults(story):
    """The links that the root names, by their nodes' numbers."""
    view = story.view()
    numbers = {host.name: host.index for host in story.live()}
    ends = [numbers[node.name] for node in view.nodes]
    return {
        frozenset((ends[link.first], ends[link.second])): link.fault
        for link in view.links
        if link.fault
    }


@pytest.mark.parametrize(("delay", "asymmetry"), [(20, 2), (75, 10)])
def test_a_long_link_keeps_its_asymmetry_out_of_the_sites(tmp_path, delay, asymmetry):
    bridges = {(0, 3): long_link(delay, asymmetry * MILLISECOND), (1, 4): long_link(delay)}
    story = two_sites(tmp_path, bridges).run(30)
    assert_at_rest(story, TRIANGLES, skew=MICROSECOND, messages_a_second=200)
    assert faults(story) == {frozenset(edge): "shared" for edge in bridges}


@pytest.mark.parametrize("topology", ["random:8x7", "random:16x4"])
def test_one_bad_link_in_a_mesh_is_named_and_harms_nobody(topology):
    good = wire(delay=250 * MICROSECOND, jitter=2 * MICROSECOND)
    edges = Story(topology).world.scenario.topology.edges
    bad = wire(delay=good.delay, jitter=good.jitter, asymmetry=100 * MICROSECOND)
    story = Story(topology, good, special_links=((edges[5], bad),)).run(15)
    assert_at_rest(story, edges, skew=2 * MICROSECOND, messages_a_second=20 * len(edges))
    assert faults(story) == {frozenset(edges[5]): "alone"}


def test_a_ring_with_one_noisy_link_keeps_its_rate():
    noisy = wire(delay=500 * MICROSECOND, jitter=100 * MICROSECOND, asymmetry=100 * MICROSECOND)
    story = Story("ring:4", RACK, special_links=(((1, 2), noisy),)).run(40)
    assert_at_rest(story, [(0, 1), (2, 3), (3, 0)], skew=5 * MICROSECOND, messages_a_second=100)


def test_a_route_change_is_slewed_with_each_site_moving_as_one(tmp_path):
    story = two_sites(tmp_path, {(0, 3): long_link(20)}).run(30)
    for delay, asymmetry in [(25, 5), (20, 0)]:
        story.change_link((0, 3), delay=delay * MILLISECOND, asymmetry=asymmetry * MILLISECOND)
        worst, _ = watch(story, 70, TRIANGLES)
        assert worst < 5 * MICROSECOND
        assert abs(story.skew(0, 3)) == pytest.approx(asymmetry * MILLISECOND, abs=50_000)
    assert_at_rest(story, TRIANGLES, skew=MICROSECOND, messages_a_second=200)
    assert story.link(0, 3).estimate.delta <= 100 * MICROSECOND


def test_the_parts_of_a_partition_keep_pace_and_meet_without_a_step():
    story = Story("ring:4", RACK).run(30).event("cut", 0, 1).run(240)
    assert abs(story.skew(1, 2)) < 50 * MICROSECOND
    story.event("heal").run(15)
    assert story.local_skew() < MICROSECOND
    assert story.invariants.steps == []


@pytest.mark.parametrize("topology", ["ring:3", "random:5x4"])
def test_a_link_that_alone_is_slow_enough_to_have_the_error_is_named(topology):
    slow = wire(delay=1100 * MICROSECOND, asymmetry=MILLISECOND)
    story = Story(topology, special_links=(((0, 1), slow),)).run(15)
    assert faults(story) == {frozenset((0, 1)): "alone"}


def test_a_delay_that_is_ridden_out_shows_at_both_ends_until_it_is_over():
    story = Story("ring:3").run(10)
    story.change_link((0, 1), delay=MILLISECOND + QUIET.delay, asymmetry=MILLISECOND).run(5)
    queues = [story.link(*ends).queueing for ends in ((0, 1), (1, 0), (0, 2))]
    assert queues == pytest.approx([2 * MILLISECOND, 2 * MILLISECOND, 0], rel=0.01)
    assert story.worst_local_skew < MICROSECOND
    story.change_link((0, 1), delay=QUIET.delay, asymmetry=0).run(2)
    assert story.link(0, 1).queueing == 0
