"""A run fails for a wrong common rate and for traffic that does not rest."""

import attrs
import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.root import judge, loops
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.checker.rest import judge_rest
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.scenario import Scenario, Source, Wire

RING = Scenario(load_topology("ring:3"), duration=30 * SECOND, links=Wire(asymmetry=100_000))


@pytest.fixture(scope="module")
def calm():
    return run(RING)


def with_rates(result, *rates):
    """The verdict, had these clocks run so much faster."""
    recording, original = result.recording, result.recording.clocks.copy()
    for node, rate in enumerate(rates):
        recording.clocks[:, node] += [rate * time for time in recording.times]
    rest = judge_rest(result.world, recording, [])
    recording.clocks = original
    return rest


def test_a_calm_cluster_rests_at_its_oscillators_mean(calm):
    assert calm.violations == []
    assert calm.rest.locked
    assert abs(calm.rest.rate_error) < 0.1 * PPM
    assert calm.rest.probe_ratio == pytest.approx(3 / 8, abs=0.05)  # the calm pace


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rate_that_all_clocks_share_is_wrong_and_one_that_slews_alone_is_not(calm, sign):
    wrong = with_rates(calm, *[sign * 3 * PPM] * 3)
    assert wrong.violations == [f"the common rate was {sign * 3:+.1f} ppm off"]
    slewing = with_rates(calm, 0, 0, sign * 30 * PPM)
    assert slewing.violations == []
    assert slewing.worst_rate_error == pytest.approx(sign * 30 * PPM, rel=0.01)


def test_with_a_reference_the_oscillators_mean_is_wrong():
    result = run(attrs.evolve(RING, references=(Source(0),)))
    mean = sum(host.oscillator.drift for host in result.world.hosts) / 3
    assert result.violations == []
    assert "common rate" in with_rates(result, *[mean] * 3).violations[0]


def test_loops_that_stay_open_fail_though_every_bound_holds(monkeypatch):
    monkeypatch.setattr(loops.Fit, "residuals", property(lambda fit: [0] * len(fit.offsets)))
    result = run(attrs.evolve(RING, links=Wire(asymmetry=3 * MICROSECOND)))
    assert result.verdict.violations == []
    assert "the common rate was +" in result.violations[0]


@pytest.mark.parametrize(("counter", "complaint"), [("probes", "usual"), ("rounds", "hurrying")])
def test_traffic_that_does_not_rest_fails(calm, monkeypatch, counter, complaint):
    monkeypatch.setattr(calm.world, counter, getattr(calm.world, counter) * 2)
    [violation] = judge_rest(calm.world, calm.recording, []).violations
    assert complaint in violation


def test_a_bad_correction_does_not_widen_its_own_bound(monkeypatch):
    line = Scenario(load_topology("line:2"), links=Wire(delta=2 * MICROSECOND))
    correction = judge.Correction
    monkeypatch.setattr(judge, "Correction", lambda peer, _: correction(peer, 600 * MICROSECOND))
    result = run(line)
    [link] = result.verdict.links
    assert abs(link.true_error) < MICROSECOND < 500 * MICROSECOND < abs(link.error)
    assert "the skew on link 0-1 passed its bound" in result.violations


@pytest.mark.parametrize(("jitter", "excused"), [(5 * MILLISECOND, True), (MICROSECOND, False)])
def test_the_mean_may_leave_out_only_a_member_behind_hopeless_links(calm, jitter, excused):
    world, wires = calm.world, {edge: lane.wire for edge, lane in calm.world.lanes.items()}
    drifts = [host.oscillator.drift for host in world.hosts]
    odd = max(range(3), key=lambda node: abs(drifts[node] - sum(drifts) / 3))
    for other in {0, 1, 2} - {odd}:
        world.set_wire((odd, other), Wire(jitter=jitter))
    violations = with_rates(calm, *[(sum(drifts) / 3 - drifts[odd]) / 2] * 3).violations
    for edge, wire in wires.items():
        world.lanes[edge].wire = wire
    assert (violations == []) == excused
