"""Crashes, partitions, bad links and bad clocks."""

import pytest

from gcsnode.core.history import RESTLESS
from gcsnode.core.protocol.messages import Probe
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.scenarios.scenario import Oscillators
from tests.core.stories import Story, wire

HOUR = 3600 * SECOND


def settled(topology, *arguments, **settings):
    story = Story(topology, *arguments, **settings).run(12)
    return story, story.epochs()


def test_a_new_root_takes_over_with_no_step_and_no_jump_in_frequency():
    story, epochs = settled("ring:8")
    rate = story.rate(4)
    story.event("kill", 0).run(4)
    assert story.roots() == {"n1"}
    assert story.worst_local_skew < MICROSECOND
    assert story.run(4).rate(4) == pytest.approx(rate, abs=0.3 * PPM)
    assert (story.states(), story.stepped_since(epochs)) == ({"synced"}, set())
    assert story.invariants.broken == []


@pytest.mark.parametrize("offset", [300 * MICROSECOND, -5 * SECOND, 20 * 365 * 24 * HOUR])
@pytest.mark.parametrize("node", [0, 2], ids=["root", "other"])
def test_a_node_that_joins_with_a_wrong_clock_moves_and_nobody_else_does(node, offset):
    story, epochs = settled("ring:4")
    before, rate = story.error(1), story.rate(1)
    story.event("restart", node, amount=before + offset).run(8)
    assert story.stepped_since(epochs) == {node}
    assert story.error(1) - before == pytest.approx(8 * SECOND * rate, abs=5 * MICROSECOND)
    assert (story.roots(), story.states()) == ({"n0" if node else "n1"}, {"synced"})
    assert story.local_skew() < MICROSECOND


@pytest.mark.parametrize("node", [0, 2], ids=["root", "other"])
def test_a_restarted_daemon_continues_its_clock(node):
    story, epochs = settled("ring:4")
    story.event("kill", node).run(1).event("restart", node).run(8)
    assert story.stepped_since(epochs) == set()
    assert story.worst_local_skew < MICROSECOND
    assert story.invariants.broken == []


def drift_apart(story, side, shift):
    """Cuts a side off, and moves its clocks as a long partition would."""
    return story.event("cut", *side).run(8).shift_clocks(side, shift).run(1).epochs()


def test_after_a_partition_the_smaller_side_steps_even_with_the_root_on_it():
    story, _ = settled("line:5")
    epochs = drift_apart(story, (0, 1), SECOND)
    assert (story.roots(), story.states()) == ({"n0", "n2"}, {"synced"})
    story.event("heal").run(10)
    assert (story.roots(), story.stepped_since(epochs)) == ({"n0"}, {0, 1})
    assert story.local_skew() < MICROSECOND


@pytest.mark.parametrize("shift", [400 * MICROSECOND, -400 * MICROSECOND])
def test_a_small_difference_is_slewed_by_the_smaller_side_and_spares_the_other_links(shift):
    story, _ = settled("line:5")
    epochs = drift_apart(story, (0, 1), shift)
    kept, worst = story.error(4), 0
    story.event("heal")
    for _ in range(300):
        kept += story.rate(4) * SECOND / 10
        story.run(0.1)
        worst = max(worst, abs(story.skew(0, 1)), abs(story.skew(2, 3)))
    assert story.stepped_since(epochs) == set()
    assert story.error(4) == pytest.approx(kept, abs=abs(shift) / 8)
    assert worst < 10 * MICROSECOND
    assert story.local_skew() < MICROSECOND


def test_a_node_that_is_cut_off_holds_over_and_its_bound_grows():
    story, _ = settled("line:3")
    before = story.world.hosts[2].reading.error
    reading = story.event("cut", 2).run(10).world.hosts[2].reading
    assert reading.state == "holdover"
    assert reading.error > 10 * before
    assert story.event("heal").run(6).states() == {"synced"}
    assert story.invariants.broken == []


def test_a_link_that_works_one_way_is_half_open():
    story, _ = settled("ring:3")
    story.event("cut", between=(0, 1), one_way=True).run(5)
    assert (story.link_state(0, 1), story.link_state(1, 0)) == ("half-open", "down")
    assert story.states() == {"synced"}


def test_a_flapping_link_is_left_out_and_comes_back_without_a_jolt():
    story, epochs = settled("ring:4")
    for _ in range(3):
        story.event("cut", between=(1, 2)).run(2.5).event("heal").run(2)
        assert story.worst_local_skew < MICROSECOND
    assert story.link_state(1, 2) == "unstable"
    assert story.run(10).link_state(1, 2) == "up"
    assert story.worst_local_skew < MICROSECOND
    assert story.stepped_since(epochs) == set()


@pytest.mark.parametrize("node", [0, 2, 3], ids=["root", "inner", "leaf"])
def test_a_paused_machine_distrusts_itself_and_rejoins_and_nobody_follows_it(node):
    story, epochs = settled("line:4")
    story.event("freeze", node, duration=SECOND).run(1.6)
    assert story.world.hosts[node].reading.state == "starting"
    story.run(8)
    assert story.stepped_since(epochs) == {node}
    assert story.states() == {"synced"}
    assert story.local_skew() < 2 * MICROSECOND


def test_a_laptop_that_wakes_17_hours_behind_is_back_within_seconds():
    story, epochs = settled("ring:3")
    host = story.world.hosts[1]
    host.oscillator.change(story.world.now, jump=-17 * HOUR)  # the same, seen from the others
    story.world.perform(host, host.node.handle_suspend(story.hardware(1), 17 * HOUR))
    assert host.reading.state == "starting"
    story.run(6)
    assert (story.stepped_since(epochs), story.states()) == ({1}, {"synced"})
    assert story.local_skew() < 2 * MICROSECOND


def test_a_machine_that_was_paused_until_its_neighbour_forgot_it_rejoins():
    story, epochs = settled("line:2")
    story.event("freeze", 0, duration=700 * SECOND).run(708)
    assert (story.stepped_since(epochs), story.states()) == ({0}, {"synced"})
    assert story.local_skew() < 2 * MICROSECOND


def test_a_wild_oscillator_is_named_and_does_not_drag_the_cluster():
    story, epochs = settled("ring:5")
    rate = story.rate(2)
    story.event("drift", 0, drift=5000 * PPM).run(20)
    assert "ppm off" in story.status(0).suspicion
    assert story.roots() == {"n1"}
    assert story.stepped_since(epochs) <= {0}
    assert story.rate(2) == pytest.approx(rate, abs=PPM)
    assert story.local_skew() < 5 * MICROSECOND


def test_a_link_that_returns_stale_and_noisy_does_not_clear_a_wild_oscillator():
    story, _ = settled("ring:4")
    story.event("cut", between=(0, 1)).event("drift", 0, drift=500 * PPM).run(15)
    story.change_link((0, 1), delay=20_000_000, jitter=5_000_000).event("heal")
    for _ in range(8):
        assert story.run(1).roots() == {"n1"}


@pytest.mark.parametrize("jump", [100 * MICROSECOND, SECOND])
def test_a_clock_that_keeps_jumping_is_named_and_does_not_drag_the_cluster(jump):
    story, epochs = settled("grid:2x3")
    kept = story.error(0)
    for _ in range(8):
        kept += story.rate(0) * 5 * SECOND
        story.event("step", 5, amount=jump).run(5)
    assert story.status(5).suspicion == "its clock keeps jumping"
    assert story.stepped_since(epochs) <= {5}
    assert story.error(0) == pytest.approx(kept, abs=100 * MICROSECOND)
    assert abs(story.skew(0, 1)) < 2 * MICROSECOND


def test_long_one_way_congestion_is_ridden_out_and_a_new_route_is_accepted():
    story, _ = settled("line:2", wire(delay=MILLISECOND))
    story.change_link((0, 1), queue=20 * MILLISECOND, busy=1.0).run(120)
    assert story.worst_local_skew < MICROSECOND
    story.change_link((0, 1), queue=0, delay=2 * MILLISECOND, asymmetry=100 * MICROSECOND).run(35)
    assert story.link(0, 1).estimate.delay == pytest.approx(2 * MILLISECOND, rel=0.01)
    assert story.skew(0, 1) == pytest.approx(100 * MICROSECOND, abs=2 * MICROSECOND)


def test_the_skew_bound_covers_an_asymmetry_that_nobody_can_see():
    one_way = wire(delay=MILLISECOND, asymmetry=-MILLISECOND)
    full_pace = SyncSettings(slow_when_calm=False)
    story, _ = settled("line:2", one_way, sync=full_pace)
    for node in (0, 1):
        bound = story.link(node, 1 - node).skew_bound
        assert abs(story.skew(0, 1)) <= bound < 1.05 * MILLISECOND


def test_two_nodes_with_one_name_both_say_so_and_the_cluster_is_unharmed():
    story = Story("line:5")
    story.world.hosts[4].name = "n0"
    story.run(12)
    cloned = [story.status(node).cloned for node in range(5)]
    assert cloned == [True, False, False, False, True]
    assert story.states() == {"synced"}
    assert story.local_skew() < MICROSECOND


def test_error_bounds_hold_when_clusters_meet_that_are_locked_to_different_frequencies():
    oscillators = Oscillators(drift=95 * PPM, offset=0, hostile=True, swap_every=HOUR)
    story = Story("line:6", links=wire(delay=2000), oscillators=oscillators)
    story.event("cut", between=(2, 3)).run(12)
    assert story.status(0).locked
    assert story.status(5).locked
    story.event("heal")
    margins = []  # by how much the far end's bound grows faster than its error
    for _ in range(300):
        host, gap = story.run(0.01).world.hosts[5], abs(story.rate(5) - story.rate(0))
        if host.origin[0] == story.status(0).instance and gap > 100 * PPM:
            reading = host.reading
            tight = reading.tight_until > reading.at
            margins.append((reading.growth if tight else reading.late_growth) - gap)
    assert min(margins) > 0
    assert story.invariants.broken == []


def test_a_root_keeps_its_promised_rate_when_it_meets_a_larger_cluster():
    oscillators = Oscillators(drift=0, offset=0)
    story = Story("line:5", links=wire(delay=2000), oscillators=oscillators)
    story.event("drift", drift=-95 * PPM).event("drift", 0, 1, drift=95 * PPM)
    story.event("cut", between=(1, 2)).run(12).event("heal")
    promised_rate, promised_until = story.rate(0), 0
    for _ in range(150):
        if story.run(0.1).world.now < promised_until:
            assert story.rate(0) == pytest.approx(promised_rate, abs=10 * PPM)
        if story.status(0).locked:
            promised_rate, promised_until = story.rate(0), story.world.now + 2.8 * SECOND
    assert story.rate(0) == pytest.approx(-95 * PPM, abs=PPM)


def test_a_node_that_knows_itself_jumpy_follows_a_suspect_s_news_before_the_root_has_said_so():
    story = Story("line:2").run(8)
    host, packets = story.world.hosts[1], []
    while not packets:
        story.world.run_until(story.world.now + 10 * MICROSECOND)
        packets = [entry[2] for entry in host.inbox if isinstance(entry[2].body, Probe)]
    now, probe = story.hardware(1), packets[0].body
    for seconds in reversed(range(RESTLESS)):
        host.node._keeper._membership._jumps.add(now - seconds * SECOND)
    news = probe._replace(
        routine=False,
        status=probe.status._replace(suspect=True),
        plan=probe.plan._replace(time=probe.plan.time + 100 * MICROSECOND),
    )
    host.node.handle_packets(now, [(packets[0]._replace(body=news), 0, now, True)])
    assert story.status(1).reading.plan.steer > 50 * PPM
