"""Readings are excused, and steps allowed, only for a cause."""

import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.sim.checker.excuses import Excuses
from gcsnode.sim.checker.invariants import Invariants
from gcsnode.sim.scenarios.scenario import Event, Oscillators, Scenario, Source
from gcsnode.sim.world import faults
from gcsnode.sim.world.world import World


def event(second, kind, *nodes, **details):
    return Event(second * SECOND, kind, nodes, **details)


def world_with(*events, shape="line:2", **settings):
    settings.setdefault("oscillators", Oscillators(drift=PPM))
    world = World(Scenario(load_topology(shape), events=events, **settings))
    for each in events:
        world.at(each.at, faults.apply, world, each)
    return world


def seconds_of(world, end):
    """Only the events matter here, so the daemons exist and never wake."""
    world.wake = lambda host: None
    for second in range(end):
        world.run_until(second * SECOND)
        yield second


def excused(world, node=0):
    excuses, seconds = Excuses(world), []
    for second in seconds_of(world, 100):
        excuses.update()
        seconds += [second] * excuses.covers(node)
    return seconds


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event(10, "drift", 1, drift=2 * PPM), event(90, "restart", 0)], []),
        ([event(10, "drift", 1, drift=20 * PPM), event(90, "restart", 0)], range(10, 24)),
        ([event(10, "drift", 1, drift=200 * PPM), event(30, "drift", 1)], range(10, 44)),
        ([event(10, "freeze", 1, duration=30 * SECOND)], range(10, 53)),
        (
            [event(10, "step", 1, amount=SECOND), event(60, "step", 0, amount=-SECOND)],
            [*range(10, 24), *range(60, 74)],
        ),
        ([event(5, "cut"), event(10, "step", 1, amount=SECOND), event(50, "heal")], range(10, 63)),
    ],
)
def test_readings_are_excused_until_the_nodes_could_notice(events, expected):
    assert excused(world_with(*events), node=1) == list(expected)


def excused_nodes(world, second):
    """With a reference at node 0, from which all bounds come."""
    excuses = Excuses(world)
    for _ in seconds_of(world, second + 1):
        excuses.update()
    return [host.index for host in world.hosts if excuses.covers(host.index)]


@pytest.mark.parametrize(
    ("shape", "events", "expected"),
    [
        ("line:6", [event(10, "step", 5, amount=SECOND)], [5]),
        ("line:6", [event(10, "step", 3, amount=SECOND)], [3, 4, 5]),
        ("tree:7", [event(10, "step", 3, 1, 6, amount=SECOND)], [1, 3, 4, 6]),
        ("ring:6", [event(10, "step", 3, amount=SECOND)], [1, 2, 3, 4, 5]),
        ("ring:6", [event(5, "cut", 2, 3, 4), event(10, "step", 3, amount=SECOND)], [2, 3, 4]),
        ("line:6", [event(10, "scramble", 5)], [0, 1, 2, 3, 4, 5]),
    ],
)
def test_a_clock_fault_excuses_only_the_nodes_that_it_can_reach(shape, events, expected):
    world = world_with(*events, shape=shape, references=(Source(0),))
    assert excused_nodes(world, 12) == expected


def test_neither_a_lasting_fault_nor_further_events_prolong_the_excuse_of_the_others():
    restarts = [event(second, "restart", 1) for second in range(12, 40, 2)]
    events = event(10, "drift", 3, drift=500 * PPM), *restarts
    assert excused_nodes(world_with(*events, shape="ring:6", references=(Source(0),)), 30) == [3]


def test_a_dead_node_cannot_notice_and_excuses_no_other():
    events = event(10, "step", 0, amount=SECOND), event(12, "kill", 2)
    for node, last in ((1, 25), (2, 99)):
        assert (
            excused(world_with(*events, shape="line:3", references=(Source(0),)), node)[-1] == last
        )


def test_a_wide_range_of_drifts_excuses_nothing_unless_one_is_drawn_beyond_max_drift():
    assert excused(world_with(oscillators=Oscillators(drift=101 * PPM))) == []
    assert len(excused(world_with(oscillators=Oscillators(drift=10_000 * PPM)))) == 100


def test_after_a_reference_jumps_a_bound_may_be_to_its_old_time_for_a_while():
    world = world_with(event(10, "reference", amount=SECOND), references=(Source(0),))
    excuses, errors = Excuses(world), {}
    for second in seconds_of(world, 30):
        excuses.update()
        assert not excuses.covers(1)
        errors[second] = [time - world.true_time() for time in excuses.reference_times(0, 1)]
    assert (errors[9], errors[10], errors[29]) == ([0], [0, SECOND], [SECOND])


REFERENCE = {"references": (Source(0),)}


@pytest.mark.parametrize(
    ("events", "settings", "needless"),
    [
        ([], {}, True),
        ([event(6, "link", changes=(("asymmetry", 400_000),))], {}, True),
        ([event(6, "cut", 1), event(7, "heal")], {}, True),
        ([event(6, "drift", 1, drift=2 * PPM)], {}, True),
        ([event(6, "restart", 2, amount=SECOND)], {}, True),
        ([event(6, "reference", amount=MILLISECOND // 100)], REFERENCE, True),
        ([event(6, "step", 2, amount=SECOND)], {}, True),
        ([event(0, "cut", 2), event(3, "heal")], {}, False),
        ([event(6, "step", 1, amount=SECOND)], {}, False),
        ([event(6, "restart", 1, amount=SECOND)], {}, False),
    ],
)
def test_a_step_needs_a_cause(events, settings, needless):
    world = world_with(*events, shape="line:3", **settings)
    invariants = Invariants(world)
    for second in range(11):
        world.run_until(second * SECOND)
        invariants.check()
    assert invariants.needless_steps == []
    host = world.hosts[1]
    before, plan = host.reading, host.reading.plan
    host.reading = before._replace(plan=plan._replace(time=plan.time + 5000, epoch=plan.epoch + 1))
    world.on_publish(host, before._replace(state="synced"))
    complaint = "n1 at 10.0 s: it stepped by 5 us, and nothing called for a step"
    assert invariants.needless_steps == [complaint] * needless
