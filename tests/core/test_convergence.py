"""Healthy networks: what the paper predicts, and what fine steering adds."""

import statistics

import pytest

from gcsnode.core.protocol.messages import PIECE_BYTES
from gcsnode.core.protocol.snapshot import Topic
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.scenarios.scenario import Oscillators
from tests.core.stories import Story, wire

PAPER = SyncSettings(steering="paper", delta_ns=2 * MICROSECOND)


def test_a_ring_whose_errors_add_up_ends_far_closer_than_a_tree_and_keeps_its_rate():
    story = Story("ring:8", wire(asymmetry=15 * MICROSECOND)).run(12)
    epochs, before = story.epochs(), story.error(0)
    story.run(10)
    assert story.states() == {"synced"}
    assert story.worst_local_skew < 300  # a tree leaves 105 us
    mean = statistics.fmean(host.oscillator.drift for host in story.live())
    assert (story.error(0) - before) / (10 * SECOND) == pytest.approx(mean, abs=0.1 * PPM)
    assert story.stepped_since(epochs) == set()


@pytest.mark.parametrize("sync", [SyncSettings(), PAPER], ids=["fine", "paper"])
def test_one_bad_link_on_a_ring_of_like_links_keeps_all_but_one_nth_of_its_error(sync):
    good, bad = wire(delay=MILLISECOND), wire(delay=MILLISECOND, asymmetry=320 * MICROSECOND)
    story = Story("ring:8", good, sync=sync, special_links=(((0, 1), bad),)).run(35)
    tolerance = 300 if sync.steering == "fine" else 4 * sync.delta_ns
    assert story.skew(0, 1) == pytest.approx(280 * MICROSECOND, abs=7 * tolerance)
    for node in range(1, 8):
        assert story.skew(node, (node + 1) % 8) == pytest.approx(-40 * MICROSECOND, abs=tolerance)


@pytest.mark.parametrize("mu", [None, 4000 * PPM])
@pytest.mark.parametrize("steering", ["fine", "paper"])
def test_a_healthy_cluster_never_resets(steering, mu):
    story = Story("line:5", sync=SyncSettings(steering=steering, mu=mu, syntonize=False)).run(15)
    assert story.invariants.steps == []
    assert story.view().decision == "healthy"
    assert story.local_skew() < 4 * story.link(0, 1).estimate.delta


def test_clocks_that_are_decades_apart_converge():
    story = Story("grid:2x3", oscillators=Oscillators(offset=40 * 365 * 86_400 * SECOND)).run(8)
    assert story.states() == {"synced"}
    assert story.local_skew() < MICROSECOND


def test_snapshots_in_pieces_get_through_loss_duplication_and_reordering():
    story = Story("line:14", wire(loss=0.1, duplication=0.1, reordering=0.1)).run(14)
    rounds = {story.run(1).view().round for _ in range(12)}
    assert len(rounds) >= 3
    assert (len(story.view().nodes), len(story.view().links)) == (14, 13)
    assert story.states() == {"synced"}
    assert story.local_skew() < 2 * MICROSECOND
    assert story.invariants.steps == []


def test_the_tree_is_a_shortest_path_tree_from_the_lowest_name():
    story = Story("grid:3x4").run(5)
    assert story.roots() == {"n00"}
    assert [story.status(node).place.depth for node in range(12)] == [
        row + column for row in range(3) for column in range(4)
    ]


def test_a_slow_link_is_left_out_of_the_tree():
    story = Story("ring:4", special_links=(((0, 1), wire(delay=40 * MILLISECOND)),)).run(6)
    assert story.status(1).place.parent == story.status(2).instance


def test_any_node_can_fetch_the_view():
    story = Story("line:5").run(6)
    host = story.world.hosts[4]
    story.world.perform(host, host.node.handle_view_request(story.hardware(4)))
    assert [node.name for node in story.run(0.1).status(4).view.nodes] == [
        f"n{node}" for node in range(5)
    ]


def test_frequencies_lock_and_mu_and_delta_tighten():
    story = Story("line:4", oscillators=Oscillators(drift=90 * PPM)).run(3)
    assert story.link(0, 1).estimate.delta == 10 * MICROSECOND
    story.run(12)
    rates = [story.rate(node) for node in range(4)]
    assert max(rates) - min(rates) < 0.05 * PPM
    assert story.status(3).rates.mu == pytest.approx(100 * PPM)
    assert story.link(0, 1).estimate.delta == story.link(1, 0).estimate.delta == MICROSECOND


def test_mu_and_delta_loosen_only_at_the_node_whose_frequency_changes():
    story = Story("line:3").run(12)
    story.event("drift", 2, drift=story.world.hosts[2].oscillator.drift + 40 * PPM)
    locks = [(story.run(0.5).status(0).locked, story.status(2).locked) for _ in range(16)]
    assert set(locks) == {(True, True), (True, False)}
    assert story.run(15).status(2).locked
    assert story.local_skew() < MICROSECOND


def test_a_node_without_peers_is_a_cluster_of_one():
    assert Story("line:1").run(3).states() == {"synced"}


def test_the_error_bound_holds_under_the_worst_asymmetry_and_is_useful_without_any():
    hidden = Story("line:4", wire(delay=MILLISECOND, asymmetry=MILLISECOND)).run(12)
    assert abs(hidden.skew(3, 0)) == pytest.approx(3 * MILLISECOND, rel=0.01)
    assert hidden.invariants.readings > 300
    assert hidden.invariants.broken == []
    near = Story("line:8", wire(delay=500)).run(12)
    assert max(near.run(0.1).world.hosts[7].reading.error for _ in range(30)) < 200 * MICROSECOND


def test_a_long_message_is_not_multiplied_when_jitter_shuffles_its_pieces():
    story = Story("line:2", links=wire(jitter=2000)).run(3)
    before = story.world.messages
    sender, recipient = (host.node for host in story.world.hosts)
    sender._courier.post(recipient.instance, Topic.VIEW, bytes(300 * PIECE_BYTES))
    story.run(0.5)
    assert story.world.hosts[1].node.drops["malformed"] == 1  # it arrived, and is no view
    assert story.world.messages - before < 2 * 300


def test_clocks_agree_when_they_join_though_rounds_are_slow_and_one_was_in_vain():
    story = Story("line:12", links=wire(delay=15_000_000)).event("kill", 11).run(1)
    story.event("restart", 11, amount=0)
    while story.states() != {"synced"} and story.world.now < 20 * SECOND:
        story.run(0.1)
    assert story.states() == {"synced"}
    assert story.local_skew() < 3000


def test_a_new_root_is_not_taken_for_dead_far_away():
    story = Story("line:110", links=wire(delay=200_000)).run(2.5)
    for _ in range(14):
        assert story.run(0.5).roots() == {"n000"}


def test_asymmetries_that_change_along_a_path_make_no_oscillator_a_suspect():
    links = wire(delay=500_000, swing=200_000, swing_period=100 * SECOND)  # 12 ppm on each link
    sync = SyncSettings(max_drift=20 * PPM, syntonize=False)
    story = Story("line:16", links=links, sync=sync, oscillators=Oscillators(drift=0)).run(7)
    assert len(story.view().nodes) == 16
    assert not any(node.suspicion for node in story.view().nodes)
