"""Each of these protocols is badly broken in a way that skews alone do not show."""

import itertools
from collections import Counter

import attrs
import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.link import leader
from gcsnode.core.root import judge
from gcsnode.core.steering import controller
from gcsnode.core.units import PPM, SECOND
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.files import load_scenario
from gcsnode.sim.scenarios.scenario import Event, Oscillators, Scenario
from gcsnode.sim.world.scramble import shift_clock
from gcsnode.sim.world.world import CoreError

HOUR = 3600 * SECOND
RING = Scenario(load_topology("ring:4"), duration=26 * SECOND)


def is_caught(result, words):
    return any(words in violation for violation in result.violations)


def test_all_nodes_follow_one_node_s_jump_of_an_hour():
    jump = Event(8 * SECOND, "step", (2,), amount=HOUR)
    scenario = attrs.evolve(RING, duration=16 * SECOND, events=(jump,))
    assert run(scenario).violations == []

    def follow(world, _):
        for host in world.hosts if world.now == jump.at + 3 * SECOND else ():
            shift_clock(host.node, host.oscillator.at(world.now), HOUR)

    assert is_caught(run(scenario, follow), "and nothing called for a step")


@pytest.mark.parametrize("shape", ["tree:4", "ring:4"])
def test_error_bounds_are_0_beside_an_oscillator_that_stays_wild(monkeypatch, shape):
    wild = Event(0, "drift", (3,), drift=500 * PPM)
    scenario = Scenario(load_topology(shape), duration=20 * SECOND, events=(wild,))
    assert run(scenario).invariants.broken == []
    monkeypatch.setattr(Reading, "error_at", lambda *_: 0)
    assert is_caught(run(scenario), "with a bound of 0 ns")


def test_no_error_bound_is_checked_at_all():
    scenario = attrs.evolve(RING, duration=5 * SECOND, oscillators=Oscillators(drift=10_000 * PPM))
    assert is_caught(run(scenario), "no error bound could be checked")


def test_delta_is_100_times_too_large(monkeypatch):
    assert run(RING).violations == []
    automatic = leader.automatic_delta
    monkeypatch.setattr(leader, "automatic_delta", lambda *terms: 100 * automatic(*terms))
    assert is_caught(run(RING), "delta on link 0-1 is")


def test_the_skew_bound_is_0(monkeypatch):
    monkeypatch.setattr("gcsnode.core.status.skew_bound", lambda *_: 0)
    assert is_caught(run(attrs.evolve(RING, duration=6 * SECOND)), "from n1, with a bound of 0 ns")


def test_the_root_divides_by_zero_in_half_its_snapshots(monkeypatch):
    analyse, turns = judge.analyse, itertools.cycle([1, 0])
    monkeypatch.setattr(judge, "analyse", lambda job: 1 / next(turns) and analyse(job))
    with pytest.raises(CoreError, match="could not judge") as caught:
        run(RING)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("steering", ["paper", pytest.param("fine", marks=pytest.mark.slow)])
def test_the_triggers_are_deleted(monkeypatch, steering):
    example = load_scenario("triggers")
    sync = attrs.evolve(example.sync, steering=steering)
    scenario = attrs.evolve(example, duration=7 * SECOND, sync=sync)
    choose_rate, modes = controller.choose_rate, Counter()

    def counting(*arguments, **keywords):
        steering = choose_rate(*arguments, **keywords)
        modes[steering.mode] += 1
        return steering

    monkeypatch.setattr(controller, "choose_rate", counting)
    assert run(scenario).violations == []
    assert modes["fast"] + modes["slow"] > modes.total() / 3
    monkeypatch.setattr(controller, "_are_at_rest", lambda _: True)
    assert is_caught(run(scenario), "passed its bound")
