"""What a scenario says of oscillators, links, references and the date comes true."""

import math
import random

import attrs
import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.node import Node
from gcsnode.core.protocol import wire as wire_format
from gcsnode.core.protocol.output import Notice, Send
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.daemon.net.envelope import Envelope
from gcsnode.sim.scenarios.scenario import Event, Leap, Member, Oscillators, Scenario, Source, Wire
from gcsnode.sim.world import faults
from gcsnode.sim.world.lane import both_ways
from gcsnode.sim.world.timescale import LEAP_MIDNIGHT, Timescale
from gcsnode.sim.world.world import PACKET_OVERHEAD, CoreError, World

HOUR = 3600 * SECOND


def test_oscillators_warm_up_exponentially():
    oscillators = Oscillators(warm_up=5 * PPM, warm_up_time=SECOND)
    world, drifts = World(Scenario(load_topology("line:1"), oscillators=oscillators)), []
    drifts.append(world.hosts[0].oscillator.drift)
    for second in (1, 10):
        world.run_until(second * SECOND - 1)
        drifts.append(world.hosts[0].oscillator.drift)
    cold, warmer, warm = drifts
    assert 0 < warm - cold <= 5 * PPM
    assert (warmer - cold) / (warm - cold) == pytest.approx(1 - 1 / math.e, rel=0.01)


def test_a_wandering_asymmetry_keeps_the_round_trip_and_survives_a_change_of_the_link():
    wire = Wire(wander=100_000, wander_period=60 * SECOND)
    world, times = World(Scenario(load_topology("line:2"), links=wire)), range(0, HOUR, 7 * SECOND)
    forward = [world.lanes[0, 1].asymmetry(time) for time in times]
    assert 70_000 < max(map(abs, forward)) <= 100_000
    assert [-world.lanes[1, 0].asymmetry(time) for time in times] == pytest.approx(forward)
    world.set_wire((1, 0), wire)
    assert [world.lanes[0, 1].asymmetry(time) for time in times] == pytest.approx(forward)


def test_a_queue_on_a_reference_s_path_biases_samples_within_their_uncertainty(monkeypatch):
    samples = []
    monkeypatch.setattr(Node, "handle_sample", lambda *event: samples.append(event[-1]) or [])
    path = Wire(delay=10 * MILLISECOND, queue=20 * MILLISECOND, busy=0.5)
    source = Source(0, poll=SECOND // 10, distance=7, path=path)
    world = World(Scenario(load_topology("line:1"), references=(source,)))
    world.run_until(5 * SECOND)
    true_times = [world.hosts[0].oscillator.time_of(sample.hardware) for sample in samples]
    errors = [s.time - world.timescale.utc(at) for s, at in zip(samples, true_times, strict=True)]
    assert -10_000 < min(errors) < 10_000 < 8 * MILLISECOND < max(errors)
    for sample, error in zip(samples, errors, strict=True):
        assert sample.uncertainty - error == pytest.approx(path.delay, abs=20_000)
        assert sample.distance == 7


@pytest.mark.parametrize("sign", [1, -1])
def test_each_kind_of_reference_meets_a_leap_second_in_its_way(sign):
    scale = Timescale(Leap(13 * HOUR, sign))

    def ahead(habit, hour):
        return scale.time_of(Source(0, leap=habit), hour * HOUR) - scale.uniform(hour * HOUR)

    assert scale.uniform(13 * HOUR) == LEAP_MIDNIGHT
    for habit in ("announce", "silent"):
        assert (ahead(habit, 12), ahead(habit, 13)) == (0, -sign * SECOND)
    assert ahead("miss", 14) == 0
    smear = [ahead("smear", hour) * -sign / SECOND for hour in (1, 13, 26)]
    assert smear == pytest.approx([0, 0.5, 1], abs=1e-4)
    assert [scale.announcement(Source(0), hour * HOUR) for hour in (12, 13)] == [sign, 0]
    assert scale.announcement(Source(0, leap="silent"), 12 * HOUR) == 0


def test_what_one_member_does_changes_no_random_number_of_those_it_cannot_reach():
    def clocks(*members):
        wandering = Oscillators(wander=PPM)
        sources = (Source(0, path=Wire()), Source(3, path=Wire()))
        line = Scenario(load_topology("line:4"), oscillators=wandering, references=sources)
        world = World(attrs.evolve(line, members=members))
        faults.apply(world, Event(0, "cut", between=(1, 2)))
        world.run_until(6 * SECOND)
        return [world.time_of(host) for host in world.hosts]

    with_it, without = clocks(), clocks(Member(3, absent=True))
    assert with_it[:2] == without[:2]
    assert with_it[2] != without[2]
    assert without[3] is None


def test_a_member_has_its_own_priority_and_settings():
    odd = Member(2, priority=1, sync=SyncSettings(max_drift=200 * PPM))
    world = World(Scenario(load_topology("line:3"), members=(odd,)))
    world.run_until(SECOND // 100)
    assert [s.policy.max_drift for s in world.statuses().values()][1:] == [100 * PPM, 200 * PPM]
    world.run_until(3 * SECOND)
    assert world.statuses()[0].place.root.name == "n2"


def test_the_mtu_counts_the_ip_packet_that_a_daemon_would_send():
    world = World(Scenario(load_topology("line:2")))
    while not world.hosts[1].inbox:
        world.run_until(world.now + MILLISECOND // 10)
    packet = world.hosts[1].inbox[0][2]
    size = 20 + 8 + len(Envelope([bytes(32)]).seal(packet))
    assert size == len(wire_format.encode(packet)) + PACKET_OVERHEAD
    for mtu, arrivals in ((size - 1, 0), (size, 1)):
        world.hosts[1].inbox.clear()
        world.set_wire((0, 1), Wire(mtu=mtu))
        world.perform(world.hosts[0], [Send(1, packet)])
        assert len(world.hosts[1].inbox) == arrivals


def test_jitter_keeps_its_direction_when_a_link_is_named_from_the_other_end():
    world = World(Scenario(load_topology("line:2"), links=Wire(0, 1000, jitter_back=0)))
    faults.apply(world, Event(0, "link", between=(1, 0), changes=(("delay", 5),)))
    assert world.lanes[0, 1].arrivals(0, lambda: 1 - 1 / math.e) == (1005,)
    assert world.lanes[1, 0].arrivals(0, lambda: 1 - 1 / math.e) == (5,)


def waits(wire, seconds):
    lane, draw = both_ways(wire, "test")[0], random.Random(1).random
    times = range(0, seconds * SECOND, SECOND // 20)
    return [lane.arrivals(time, draw)[0] - time for time in times]


def test_load_comes_in_bursts_of_whole_spells():
    loaded = [wait > 0 for wait in waits(Wire(0, 0, queue=10**9, busy=1, burst=SECOND), 500)]
    spells = [set(loaded[start : start + 20]) for start in range(0, len(loaded), 20)]
    assert all(len(spell) == 1 for spell in spells)
    assert spells.count({True}) / len(spells) == pytest.approx(0.3, abs=0.05)


def test_a_heavy_tail_keeps_about_the_mean_wait_and_reaches_far_beyond_it():
    heavy = waits(Wire(0, 0, queue=1000, busy=1, heavy_tail=True), 1000)
    assert sum(heavy) / len(heavy) == pytest.approx(500, rel=0.15)
    assert 30_000 < max(heavy) <= 100_000


def test_a_stopped_node_is_gone_within_a_second():
    world = World(Scenario(load_topology("line:2")))
    world.run_until(2 * SECOND)
    faults.apply(world, Event(world.now, "stop", (0,)))
    world.run_until(3 * SECOND)
    assert list(world.statuses()) == [1]


def test_an_error_in_the_core_ends_a_run_without_scrambles():
    world = World(Scenario(load_topology("line:2")))
    world.run_until(1)
    with pytest.raises(CoreError, match=r"n0 at 0\.0 s: oh"):
        world.perform(world.hosts[0], [Notice("error", "oh", {})])
