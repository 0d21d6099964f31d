"""One member or link misbehaves, and the others go on as if it did not."""

import random

import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.sim.scenarios.scenario import Member, Oscillators, Source
from tests.core.stories import Story, wire

RING = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)]


@pytest.fixture
def graph(tmp_path):
    def write(edges):
        (tmp_path / "links.csv").write_text("".join(f"{a},{b}\n" for a, b in edges))
        return str(tmp_path / "links.csv")

    return write


def remarks(story):
    return {(remark.name, remark.trouble) for remark in story.view().remarks}


def test_a_path_that_begins_to_drop_large_datagrams_stops_no_verdict():
    story = Story("line:8", references=(Source(0),)).run(10)
    story.change_link((1, 2), mtu=600).run(18)
    assert all(status.has_verdict for status in story.world.statuses().values())
    assert (story.states(), remarks(story)) == ({"synced"}, {("n1", "small-mtu")})
    assert story.link(2, 1).small_mtu
    assert story.event("lose_reference").run(9).conditions() == {"coasting"}


def test_a_tunnel_that_drops_large_datagrams_from_the_start_is_named():
    story = Story("line:8").change_link((1, 2), mtu=1124).run(20)
    assert (story.states(), remarks(story)) == ({"synced"}, {("n1", "small-mtu")})


def test_a_cluster_is_founded_across_the_smallest_mtu():
    assert Story("line:8", wire(mtu=576)).run(20).states() == {"synced"}


def test_a_node_that_gets_no_verdict_is_named_and_stops_saying_synced(monkeypatch):
    story = Story("line:4", references=(Source(0),)).run(10)
    monkeypatch.setattr(story.world.hosts[3].node, "_on_message", lambda *_: None)
    story.run(19)
    assert [status.has_verdict for status in story.world.statuses().values()] == [True] * 3 + [
        False
    ]
    assert [host.reading.state for host in story.live()] == ["synced"] * 3 + ["holdover"]
    assert ("n3", "late") in remarks(story)


@pytest.mark.parametrize("restarts", [False, True])
def test_halves_meet_as_quickly_beside_a_leaf_that_restarts_with_a_silent_reference(
    graph, restarts
):
    story = Story(
        graph([*RING[:5], (0, 6)]),
        references=(Source(6, silent=True),) * restarts,
        members=(Member(6, absent=True),),
    )
    story.event("cut", between=(2, 3)).run(10).shift_clocks([3, 4, 5], SECOND)
    for _ in range(4):
        story = story.event("restart", 6, amount=0).run(2.5) if restarts else story.run(2.5)
    story.event("heal")
    for _ in range(2):
        story = story.event("restart", 6).run(2.5) if restarts else story.run(2.5)
    assert abs(story.skew(2, 3)) < MILLISECOND
    assert {story.status(node).reading.state for node in range(6)} == {"synced"}
    assert (("n6", "restarting") in remarks(story)) == restarts


def test_a_visitor_with_a_silent_reference_is_the_only_one_that_does_not_vouch():
    members = (Member(0, absent=True),)
    story = Story("ring:4", references=(Source(0, silent=True),), members=members).run(8)
    story.event("restart", 0, amount=0)
    for second in range(20):
        if second == 10:
            assert story.status(0).reading.condition == "unverified"
            story.event("stop", 0)
        assert {story.run(0.3).status(node).reading.state for node in (1, 2, 3)} == {"synced"}


def ring_figures(story):
    before = sum(story.world.lanes[edge].sent for edge in RING)
    story.run(10)
    links = [story.link(*edge) for edge in RING]
    traffic = sum(story.world.lanes[edge].sent for edge in RING) - before
    return (
        max(link.estimate.delta for link in links),
        max(link.skew_bound for link in links),
        traffic,
    )


def test_a_noisy_leaf_leaves_a_ring_as_it_is(graph):
    noisy = (((3, 6), wire(delay=2 * MILLISECOND, jitter=20 * MILLISECOND)),)
    troubled = Story(graph([*RING, (3, 6)]), wire(delay=50 * MICROSECOND), special_links=noisy).run(
        30
    )
    delta, skew_bound, traffic = ring_figures(Story("ring:6", wire(delay=50 * MICROSECOND)).run(30))
    assert ring_figures(troubled) == pytest.approx((delta, skew_bound, traffic), rel=0.25)
    assert all(troubled.status(node).locked for node in range(6))


def test_hosts_that_boot_in_turn_do_not_wait_for_the_last():
    nodes = range(8)
    story = Story(
        "ring:8",
        references=tuple(Source(node, poll=2 * SECOND) for node in nodes),
        members=tuple(Member(node, absent=True) for node in nodes),
    )
    for node in range(6):
        story.event("restart", node, amount=node * SECOND).run(4)
    assert [story.status(node).reading.state for node in range(4)] == ["synced"] * 4


def test_a_stopping_root_is_replaced_at_once_by_a_member_that_has_been_up_for_long():
    story = Story("random:4x3").run(12).event("restart", 3).run(4)
    epochs = story.epochs()
    story.event("stop", 0).run(0.5)
    assert (story.roots(), story.world.hosts[0].node) == ({"n2"}, None)
    assert next(link for link in story.status(1).links if link.name == "n0").has_left
    assert ("n0", "left") in remarks(story.run(3))
    assert (story.stepped_since(epochs), story.invariants.broken) == (set(), [])
    assert story.run(58).roots() == {"n1"}


def test_a_drain_in_the_order_of_the_names_leaves_the_rest_their_bound():
    story, widest = Story("random:8x7").run(15), 0
    for node in range(8):
        if node < 6:
            story.event("stop", node)
        assert story.roots() <= {"n0", "n7"}
        for _ in range(20):
            reading = story.run(0.1).world.hosts[7].reading
            widest = max(widest, reading.error_at(story.hardware(7)))
    assert widest < MILLISECOND
    assert story.invariants.broken == []


def test_hosts_that_reboot_in_turn_do_not_unlock_the_others():
    story = Story("random:6x4", wire(delay=200 * MICROSECOND, jitter=30 * MICROSECOND)).run(25)
    for node in range(3):
        story.event("restart", node, amount=SECOND)
        for _ in range(12):
            story.run(0.5)
            assert all(story.status(other).locked for other in (3, 4, 5))


def test_errors_that_lean_one_way_round_a_ladder_are_shared_and_no_link_is_blamed(graph):
    draw = random.Random(3).randint
    rings = [(side + at, side + (at + 1) % 8) for side in (0, 8) for at in range(8)]
    errors = {edge: draw(5, 25) for edge in rings} | {(at, at + 8): draw(-8, 8) for at in range(8)}
    links = tuple(
        (edge, wire(delay=50 * MICROSECOND, asymmetry=error * MICROSECOND))
        for edge, error in errors.items()
    )
    story = Story(graph(errors), special_links=links, oscillators=Oscillators(drift=1e-6)).run(20)
    assert "alone" not in {link.fault for link in story.view().links}
    assert story.local_skew() < 15 * MICROSECOND


def test_a_clock_that_jumps_back_does_not_keep_a_dead_roots_bound_alive():
    story = Story("line:2").run(8)
    host = story.event("kill", 0).event("step", 1, amount=-300 * SECOND).run(1).world.hosts[1]
    bound = host.node._bounds.bound
    assert bound is None or bound.measured_at <= story.hardware(1)


def test_a_leaf_whose_clock_jumps_back_in_holdover_spoils_no_other_bound():
    story = Story("line:4", references=(Source(0),)).run(15).event("lose_reference").run(8)
    for _ in range(3):
        story.event("step", 3, amount=-1400 * MILLISECOND).run(7)
    readings = [host.reading for host in story.live()[:3]]
    assert {each.condition for each in readings} == {"coasting"}
    assert max(each.error for each in readings) < 10 * MILLISECOND


def test_a_root_behind_a_long_link_gives_way_and_the_others_keep_narrow_bounds(graph):
    far = (((0, 1), wire(delay=2 * MILLISECOND)),)
    story = Story(graph([(0, 1), (1, 2), (2, 3), (3, 1)]), special_links=far).run(25)
    assert (story.roots(), story.invariants.broken) == ({"n1"}, [])
    assert max(host.reading.error for host in story.live()[1:]) < 200 * MICROSECOND


def test_routes_to_a_lost_root_do_not_race_round_the_loops(graph):
    mesh = [(first, second) for second in range(2, 6) for first in range(1, second)]
    story = Story(graph([(0, 1), *mesh])).run(12)
    before = story.world.probes
    usual, before = story.run(4).world.probes - before, story.world.probes
    story.event("kill", 0).event("restart", 0).run(4)
    assert story.roots() == {"n1"}
    assert story.world.probes - before < 2.5 * usual


def test_a_link_whose_asymmetry_swings_does_not_set_off_the_triggers_round_its_loop():
    story = Story("ring:5").change_link(
        (0, 1), delay=MILLISECOND, swing=100 * MICROSECOND, swing_period=70 * SECOND
    )
    story.run(22)
    assert story.run(18).worst_local_skew < MICROSECOND


def test_a_congested_link_leaves_its_error_to_itself():
    story = Story("ring:4", wire(delay=200 * MICROSECOND))
    story.change_link((0, 1), jitter=1500 * MICROSECOND, asymmetry=20 * MICROSECOND).run(40)
    assert story.run(5).worst_local_skew < 3 * MICROSECOND


def test_a_plan_from_the_other_side_of_a_jump_is_no_neighbour():
    story = Story("line:2").run(10)
    story.event("step", 0, amount=-3600 * SECOND)
    assert story.link(0, 1).estimate is not None
    assert story.link(0, 1).neighbour is None
