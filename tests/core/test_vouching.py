"""A node says "I don't know" rather than vouch for a time that no reference gave it."""

import math

import pytest

from gcsnode.core.protocol.policy import REMEMBER_REFERENCES
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.sim.scenarios.scenario import Oscillators, Source
from tests.core.stories import Story

HOUR = 3600 * SECOND


def with_silent_reference(topology, node):
    story = Story(topology, references=(Source(node),), oscillators=Oscillators(offset=HOUR))
    return story.event("lose_reference")


def ever_vouches(story, seconds):
    return any(
        host.reading and host.reading.vouches
        for _ in range(10 * seconds)
        for host in story.run(0.1).live()
    )


def test_nothing_vouches_until_the_reference_is_followed_and_neighbours_synchronize_meanwhile():
    story = with_silent_reference("line:3", 2)
    assert not ever_vouches(story, 15)
    assert (story.states(), story.conditions()) == ({"holdover"}, {"unverified"})
    assert story.local_skew() < MICROSECOND
    assert {host.reading.utc_margin for host in story.live()} == {None}
    story.event("reference")
    for _ in range(100):
        for host in story.run(0.1).live():
            assert not host.reading.vouches or abs(story.error(host.index)) < MILLISECOND
    assert story.states() == {"synced"}


@pytest.mark.parametrize("offset", [None, HOUR], ids=["daemons", "hosts"])
def test_a_restart_does_not_forget_that_another_node_has_a_reference(offset):
    story = with_silent_reference("ring:3", 0).run(15)
    story.event("kill", 0).event("restart", 1, 2, amount=offset)
    assert not ever_vouches(story, 12)
    assert story.conditions() == {"unverified"}


def test_a_node_that_remembers_a_reference_does_not_unsettle_a_cluster_without_one():
    story = Story("ring:3").run(8).event("restart", 2, amount=0)
    story.world.hosts[2].node.expect_reference()
    assert {story.run(0.1).world.hosts[0].reading.state for _ in range(60)} == {"synced"}
    assert story.states() == {"synced"}


def test_a_lone_node_in_holdover_is_still_in_holdover_after_a_restart():
    story = Story("line:1", references=(Source(0, distance=MILLISECOND),)).run(10)
    before = story.event("lose_reference").run(10).world.hosts[0].reading
    story.event("restart", 0)
    for _ in range(20):
        reading = story.run(1).world.hosts[0].reading
        assert (reading.condition, reading.source) == ("coasting", "reference")
        assert (reading.origin, reading.utc_margin) == (before.origin, MILLISECOND)
        assert reading.error > before.error
    assert story.event("reference").run(8).states() == {"synced"}
    assert story.invariants.broken == []


def test_a_lone_node_whose_reference_is_removed_goes_back_to_its_own_clock():
    story = Story("line:1", references=(Source(0),)).run(10).event("lose_reference")
    story.world.sources[0] = Source(node=-1)
    story.event("restart", 0).run(10)
    reading = story.world.hosts[0].reading
    assert (reading.state, reading.source) == ("synced", "internal")


def test_the_bound_to_utc_adds_what_the_reference_states_on_every_node():
    source = Source(0, error=3 * MILLISECOND, distance=5 * MILLISECOND)
    story = Story("line:3", references=(source,)).run(10)
    for host in story.live():
        assert host.reading.utc_margin == 5 * MILLISECOND
        assert host.reading.error < abs(story.error(host.index)) < host.reading.utc_margin


def test_a_withdrawn_reference_is_lost_at_once():
    story = Story("line:2", references=(Source(0, poll=2 * SECOND),)).run(12)
    story.event("lose_reference").world.hosts[0].node.handle_withdrawal(
        story.hardware(0), "reference-0"
    )
    assert story.run(3).conditions() == {"coasting"}


def test_a_clock_that_jumps_back_does_not_invent_a_reference():
    story = Story("line:2").run(8).event("step", 1, amount=-300 * SECOND)
    assert story.run(8).states() == {"synced"}


def test_nodes_that_start_afresh_from_corrupt_state_still_expect_the_reference():
    story = with_silent_reference("ring:3", 0).run(15).event("kill", 0)
    story.world.corrupted = True
    for host in story.live():
        host.node._clock.plan = host.node._clock.plan._replace(frequency=math.nan)
    assert not ever_vouches(story, 12)
    assert [host.node.recoveries for host in story.live()] == [1, 1]
    assert story.conditions() == {"unverified"}


def test_holdover_lasts_while_the_host_with_the_reference_is_missing():
    story = Story("line:3", references=(Source(0),)).run(10).event("kill", 0)
    assert story.run(REMEMBER_REFERENCES / SECOND + 30).conditions() == {"coasting"}
    assert story.invariants.broken == []
