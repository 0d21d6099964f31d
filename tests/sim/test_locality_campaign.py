"""What `python -m scripts.campaign locality` draws, that it can fail, and a sample of it."""

import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.units import SECOND
from gcsnode.sim.campaigns.locality.comparing import compare
from gcsnode.sim.campaigns.locality.explaining import explain
from gcsnode.sim.campaigns.locality.trials import Part, Trial, locality_trial
from gcsnode.sim.campaigns.locality.troubles import TROUBLES, Trouble
from gcsnode.sim.scenarios.files import load_scenario
from gcsnode.sim.scenarios.scenario import Event, Scenario, Source
from gcsnode.sim.scenarios.writing import write_scenario

TRIALS = [locality_trial(seed) for seed in range(250)]


def test_the_trials_cover_every_position_and_trouble():
    traits = {trait for trial in TRIALS for trait in trial.well.name.split(", ")}
    assert traits >= {"leaf", "hub", "cut vertex", "root", "reference's host", "several victims"}
    assert len({each.kind for trial in TRIALS for each in trial.troubles}) == len(TROUBLES) + 2
    sizes = [trial.well.topology.size for trial in TRIALS]
    assert min(sizes) == 8 < 50 < max(sizes) <= 64


def test_every_node_is_a_victim_or_is_compared():
    for trial in TRIALS:
        victims = [node for each in trial.troubles if not each.harmless for node in each.nodes]
        others = [node for part in trial.parts for node in part.nodes]
        assert sorted(victims + others) == list(range(trial.well.topology.size))
        assert trial.troubled != trial.well


def test_a_troubled_run_can_be_replayed_from_its_file(tmp_path):
    for trial in TRIALS[:60]:
        drawn = trial.troubled
        write_scenario(drawn, tmp_path / "drawn.toml")
        read = load_scenario(str(tmp_path / "drawn.toml"))
        assert (read.members, read.references) == (drawn.members, drawn.references)
        assert [(e.at, e.kind) for e in read.events] == [(e.at, e.kind) for e in drawn.events]


def test_halves_that_meet_do_not_mend_a_link_that_a_trouble_has_cut():
    events = locality_trial(131).troubled.events
    assert [event.kind for event in events if event.kind in ("cut", "heal")][-2:] == ["heal", "cut"]


def leaf_that_causes(*events, seconds=20, **details):
    """Node 2 is called the victim, whatever the events do to the other two."""
    well = Scenario(load_topology("line:3"), duration=seconds * SECOND)
    trouble = Trouble("made up", "does harm", events, nodes=(2,), **details)
    return compare(Trial(well, (trouble,), (Part((0, 1), ((0, 1),), False),), 8 * SECOND, ""))


def at(second, kind, *nodes, **details):
    return Event(second * SECOND, kind, nodes, **details)


def changed(**changes):
    return at(8, "link", between=(0, 1), changes=tuple(changes.items()))


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (at(9, "restart", 1, amount=SECOND), "step"),
        (changed(asymmetry=50_000), "skew on a link"),
        (changed(delay=20_000_000), "error bound"),
        (changed(jitter=200_000), "delta"),
    ],
)
def test_harm_to_the_others_fails_a_trial(event, cause):
    comparison = leaf_that_causes(event, seconds=24)
    assert cause in {failure.partition(":")[0] for failure in comparison.failures}
    assert comparison.failures[-1] in explain(comparison)


def test_a_victim_that_shows_nothing_fails_only_if_its_trouble_is_evident():
    assert leaf_that_causes().failures == []
    assert leaf_that_causes(evident=True, named=True).failures == [
        "own status: node 2 never said that anything was wrong",
        "view: the root never named node 2",
    ]


def test_others_that_stop_vouching_fail_a_trial():
    failures = leaf_that_causes(references=(Source(2, silent=True),)).failures
    assert any(failure.startswith("vouching") for failure in failures)


# Small trials, each with another trouble that can spread.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 5, 6, 11, 12, 22, 24, 27, 36, 223, 516])
def test_the_others_are_as_without_the_victim(seed):
    comparison = compare(locality_trial(seed))
    assert comparison.failures == [], explain(comparison)
