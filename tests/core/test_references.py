"""The paper's section "External Synchronization", and references that fail."""

import pytest

from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.campaigns.references import reference_scenario
from gcsnode.sim.campaigns.vouching import examine_vouching
from gcsnode.sim.scenarios.scenario import Oscillators, Source
from tests.core.stories import Story, wire


@pytest.mark.parametrize(
    ("sync", "limit"),
    [
        (SyncSettings(), MICROSECOND),
        (SyncSettings(steering="paper"), 20 * MICROSECOND),
        (SyncSettings(syntonize=False), 100 * MICROSECOND),
    ],
    ids=["fine", "paper", "unlocked"],
)
def test_a_cluster_follows_a_reference_far_from_the_root(sync, limit):
    story = Story("line:4", sync=sync, references=(Source(3),)).run(18)
    assert story.worst_error() < limit
    assert {host.reading.source for host in story.live()} == {"reference"}
    assert (story.invariants.steps, story.invariants.broken) == ([], [])


def test_a_cluster_without_a_reference_does_not_claim_one():
    assert {host.reading.source for host in Story("line:2").run(5).live()} == {"internal"}


def test_a_reference_that_the_others_contradict_is_voted_out_and_named():
    story = Story("ring:6", references=(Source(0), Source(2), Source(4))).run(12)
    story.event("reference", 0, amount=SECOND).run(12)
    assert story.status(3).outvoted == "reference-0 at n0"
    assert story.worst_local_skew < MICROSECOND
    assert story.worst_error() < MICROSECOND
    assert story.invariants.steps == []


def test_with_no_majority_the_cluster_stays_with_the_reference_that_it_agrees_with():
    story = Story("line:3", references=(Source(0), Source(2))).run(12)
    story.event("reference", 0, amount=-SECOND).run(12)
    assert "no majority" in story.status(0).references[0].ruling.objection
    assert story.worst_error() < MICROSECOND


def test_references_that_nearly_agree_put_nothing_on_the_links_between_them():
    sources = Source(0, error=100 * MICROSECOND), Source(3, error=-100 * MICROSECOND)
    story = Story("line:4", references=sources).run(25)
    assert story.local_skew() < MICROSECOND
    assert story.worst_error() < 10 * MICROSECOND


def test_a_lost_reference_gives_holdover_and_is_slewed_to_when_it_returns():
    story = Story("line:3", references=(Source(2),)).run(15)
    story.event("lose_reference", 2).run(60)
    assert story.states() == {"holdover"}
    assert story.rate(0) == pytest.approx(0, abs=0.1 * PPM)
    assert story.worst_local_skew < MICROSECOND
    story.event("reference", 2, amount=500 * MICROSECOND).run(40)
    assert story.error(0) == pytest.approx(500 * MICROSECOND, abs=2 * MICROSECOND)
    assert story.worst_local_skew < 40 * MICROSECOND
    assert (story.states(), story.invariants.steps) == ({"synced"}, [])


def test_after_a_partition_the_side_with_the_reference_keeps_its_time_though_smaller():
    story = Story("line:4", references=(Source(3),)).run(12).event("cut", 3).run(8)
    story.shift_clocks(range(3), SECOND)
    epochs = story.run(1).epochs()
    story.event("heal").run(10)
    assert story.stepped_since(epochs) == {0, 1, 2}
    assert story.worst_error() < 5 * MICROSECOND


def test_a_noisy_reference_leaves_the_neighbours_close():
    story = Story("line:3", references=(Source(2, noise=MILLISECOND),)).run(20).run(40)
    assert story.worst_local_skew < 5 * MICROSECOND
    assert story.worst_error() < MILLISECOND
    assert (story.invariants.steps, story.invariants.broken) == ([], [])


def test_a_voted_out_reference_does_not_take_over_while_the_right_one_is_away():
    story = Story("line:3", references=(Source(0, poll=2 * SECOND), Source(2))).run(15)
    story.event("reference", 2, amount=SECOND).run(8).event("restart", 0).run(15)
    assert story.event("kill", 0).run(12).states() == {"holdover"}
    assert story.invariants.steps == []
    assert story.worst_error() < 5 * MICROSECOND


def test_a_restart_does_not_change_the_source():
    story = Story("line:3", references=(Source(0),)).run(12).event("restart", 2)
    assert {story.run(0.1).world.hosts[2].reading.source for _ in range(40)} == {"reference"}


def test_a_reference_that_is_polled_more_slowly_than_configured_is_still_followed():
    story = Story("line:2", references=(Source(0),)).run(10)
    story.world.sources[0] = Source(0, poll=10 * SECOND)
    assert {frozenset(story.run(30 if n == 0 else 1).states()) for n in range(20)} == {
        frozenset({"synced"})
    }


def test_a_wrong_reference_that_overlaps_only_a_distant_one_does_not_win_the_tie():
    sources = (Source(0), Source(2), Source(3))
    story = Story("line:4", links=wire(delay=500_000), references=sources).run(10)
    story.event("reference", 3, amount=2600 * MICROSECOND).run(4)
    for _ in range(8):
        assert story.run(2).worst_error() < 20 * MICROSECOND


def test_a_part_that_loses_the_reference_before_it_has_locked_keeps_its_frequency():
    oscillators = Oscillators(drift=60 * PPM, hostile=True, swap_every=1000 * SECOND)
    story = Story("line:4", oscillators=oscillators, references=(Source(3),)).run(1)
    while story.states() != {"synced"} and story.world.now < 10 * SECOND:
        story.run(0.1)
    story.event("cut", between=(1, 2)).run(10)
    assert story.rate(0) == pytest.approx(0, abs=2 * PPM)


def test_the_cluster_coasts_while_the_path_to_its_only_server_queues_one_way():
    path = wire(delay=10 * MILLISECOND, jitter=50 * MICROSECOND)
    source = Source(0, poll=2 * SECOND, path=path)
    story = Story("line:1", sync=SyncSettings(probe_rate=2), references=(source,)).run(100)
    story.event("reference", changes=(("queue", 60 * MILLISECOND), ("busy", 1.0)))
    assert max(story.run(10).worst_error() for _ in range(18)) < 300 * MICROSECOND
    assert (story.invariants.steps, story.invariants.broken) == ([], [])


def test_two_jumps_in_quick_succession_are_not_taken_for_noise():
    assert examine_vouching(reference_scenario(1386)).failures == []
