"""The check of `python -m scripts.campaign references`, on nodes that are made to misbehave."""

import attrs
import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.node import Node
from gcsnode.core.units import SECOND
from gcsnode.sim.campaigns.references import reference_scenario, small_scenario
from gcsnode.sim.campaigns.shared_servers import fleet_scenario
from gcsnode.sim.campaigns.vouching import Vouching, examine_vouching
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.scenario import Scenario, Source


def lone_node(error=0):
    return Scenario(load_topology("line:1"), duration=25 * SECOND, references=(Source(0, error),))


def test_the_runs_cover_every_trouble():
    names = {name for seed in range(300) for name in reference_scenario(seed).name.split(", ")}
    assert names >= {"glitch", "lie", "late", "vanish", "reboot", "leap late", "step", "smear"}
    assert names >= {"pool", "GPS", "wrong newcomer", "drifting sources", "late hosts"}


def test_an_honest_reference_is_vouched_for():
    _, failures, vouching = examine_vouching(lone_node())
    assert (failures, vouching.deceived) == ([], 0)
    assert vouching.vouched > 300


def test_vouching_without_having_heard_the_reference_fails(monkeypatch):
    monkeypatch.setattr(Node, "handle_sample", lambda *_: [])
    monkeypatch.setattr(Reading, "vouches", property(lambda reading: reading.state != "starting"))
    assert "that no reference gave" in examine_vouching(lone_node()).failures[0]


def test_never_vouching_fails(monkeypatch):
    monkeypatch.setattr(Reading, "vouches", False)
    assert examine_vouching(lone_node()).failures == ["a node does not vouch, though all is mended"]


@pytest.mark.parametrize("reference_is_wrong", [True, False])
def test_a_wrong_time_passes_only_if_the_reference_gave_it(monkeypatch, reference_is_wrong):
    handle = Node.handle_sample

    def misread(node, now, label, sample):
        return handle(node, now, label, sample._replace(time=sample.time + SECOND))

    if not reference_is_wrong:
        monkeypatch.setattr(Node, "handle_sample", misread)
    vouching = Vouching()
    run(lone_node(SECOND * reference_is_wrong), vouching)
    assert bool(vouching.deceived) == reference_is_wrong
    assert any("1 s off UTC" in each for each in vouching.failures) != reference_is_wrong


@pytest.mark.parametrize(("wrong", "passes"), [(1, False), (2, True)])
def test_a_wrong_time_passes_only_if_most_references_gave_it(monkeypatch, wrong, passes):
    handle = Node.handle_sample

    def hears_only_the_first(node, now, label, sample):
        return handle(node, now, label, sample) if label.endswith("0") else []

    monkeypatch.setattr(Node, "handle_sample", hears_only_the_first)
    sources = tuple(Source(0, SECOND * (number < wrong)) for number in range(3))
    run(attrs.evolve(lone_node(), references=sources), vouching := Vouching())
    assert (bool(vouching.deceived), not vouching.failures) == (passes, passes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(22), 48, 50, 91, 101, 174, 270, 1392, 1411]
)  # the later ones once failed
def test_no_node_vouches_for_a_wrong_time(seed):
    assert examine_vouching(small_scenario(seed)).failures == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 8, 2))
def test_no_node_of_a_fleet_vouches_for_a_wrong_time(seed):
    assert examine_vouching(fleet_scenario(seed)).failures == []
