"""The checker must be able to fail, and a run must repeat exactly."""

import attrs

from gcsnode.config.topology import load_topology
from gcsnode.core.bounds.reading import Origin, Reading
from gcsnode.core.node import Node
from gcsnode.core.settings import SyncSettings
from gcsnode.core.steering import controller
from gcsnode.core.units import MICROSECOND, PPM, SECOND
from gcsnode.sim.checker.verdict import judge_run
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.scenario import Event, Oscillators, Scenario, Source, Wire

UNLOCKED = Scenario(
    load_topology("line:4"),
    duration=15 * SECOND,
    sync=SyncSettings(steering="paper", syntonize=False),
    oscillators=Oscillators(drift=90 * PPM),
)


def test_the_real_controller_passes_and_one_that_never_runs_fast_does_not(monkeypatch):
    result = run(UNLOCKED)
    assert (result.violations, result.verdict.failed_assumptions) == ([], [])
    never_fast = controller.Steering("rest", 0.0, SECOND, SECOND)
    monkeypatch.setattr(controller, "choose_rate", lambda *_, **__: never_fast)
    assert any("passed its bound" in violation for violation in run(UNLOCKED).violations)


def test_an_error_bound_that_trusts_the_estimate_is_caught(monkeypatch):
    scenario = attrs.evolve(UNLOCKED, links=Wire(asymmetry=500 * MICROSECOND))
    monkeypatch.setattr(Reading, "error_at", lambda *_: 10 * MICROSECOND)
    assert any("with a bound of" in violation for violation in run(scenario).violations)


def test_a_bound_on_a_clock_that_does_not_exist_is_caught(monkeypatch):
    monkeypatch.setattr(Reading, "origin", Origin(7, 0))
    assert any("never existed" in violation for violation in run(UNLOCKED).violations)


def test_a_reference_that_is_ignored_is_a_violation(monkeypatch):
    scenario = Scenario(load_topology("line:2"), duration=24 * SECOND, references=(Source(1),))
    assert run(scenario).violations == []
    monkeypatch.setattr(Node, "handle_sample", lambda *_: [])
    assert run(scenario).violations == ["node 1 has a reference, and none was followed"]


def test_a_node_that_was_dead_for_a_moment_does_not_hide_its_links():
    events = Event(8 * SECOND, "kill", (1,)), Event(9 * SECOND, "restart", (1,))
    scenario = Scenario(
        load_topology("line:3"), duration=14 * SECOND, judge_from=6 * SECOND, events=events
    )
    result = run(scenario)
    result.recording.clocks[-5, 1] += 1.2 * result.verdict.local_bound
    violations = judge_run(result.world, result.recording).violations
    assert "the skew on link 0-1 passed its bound" in violations


def test_errors_that_move_by_more_than_delta_are_a_failed_assumption():
    swinging = Wire(swing=100 * MICROSECOND, swing_period=20 * SECOND, delta=10 * MICROSECOND)
    failed = run(attrs.evolve(UNLOCKED, links=swinging)).verdict.failed_assumptions
    assert any("moved by more than delta" in assumption for assumption in failed)


def test_the_same_seed_gives_the_same_clocks_and_another_does_not():
    def trace(seed):
        clocks, events = [], (Event(4 * SECOND, "scramble"),)
        scenario = Scenario(load_topology("ring:3"), seed=seed, duration=8 * SECOND, events=events)
        run(scenario, lambda _, now: clocks.append(now))
        return clocks

    assert trace(1) == trace(1) != trace(2)


def test_the_tree_baseline_puts_a_ring_s_errors_on_one_link():
    scenario = Scenario(
        load_topology("ring:6"), duration=8 * SECOND, links=Wire(asymmetry=20 * MICROSECOND)
    )
    clocks = run(scenario).recording.tree_clocks[-1]
    skews = sorted(abs(clocks[node] - clocks[node - 1]) for node in range(6))
    assert [round(skew / 1000 / 10) * 10 for skew in skews] == [20, 20, 20, 20, 20, 100]
