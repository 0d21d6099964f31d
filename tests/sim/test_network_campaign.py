"""What `python -m scripts.campaign networks` draws, that it can fail, and a sample of it."""

import attrs
import networkx
import pytest

from gcsnode.core.root import blame, loops
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.sim.campaigns.lattices import examine_lattice, lattice_scenario
from gcsnode.sim.campaigns.network_checks import examine_network, fitted_skews
from gcsnode.sim.campaigns.networks import HOUR, has_faults, network_scenario
from gcsnode.sim.scenarios.files import load_scenario
from gcsnode.sim.scenarios.writing import write_scenario
from gcsnode.sim.world.world import World


def test_the_networks_cover_what_people_have():
    scenarios = [network_scenario(seed) for seed in range(300)]
    sizes = [scenario.topology.size for scenario in scenarios]
    delays = [wire.delay for scenario in scenarios for _, wire in scenario.special_links]
    assert all(networkx.is_connected(networkx.Graph(each.topology.edges)) for each in scenarios)
    assert min(sizes) == 4 < 50 < max(sizes) <= 60
    assert 10 * MICROSECOND <= min(delays) < 11 * MICROSECOND
    assert max(delays) == 150 * MILLISECOND
    assert len({scenario.name for scenario in scenarios}) > 4 * 3 * 2
    wires = [wire for scenario in scenarios for _, wire in scenario.special_links]
    assert any(wire.jitter > 10 * (wire.jitter_back or wire.jitter) for wire in wires)
    assert any(wire.burst and wire.heavy_tail for wire in wires)
    assert any(scenario.duration == HOUR for scenario in scenarios)
    assert any(scenario.oscillators.warm_up for scenario in scenarios)
    assert {len(scenario.references) for scenario in scenarios} == {0, 1, 2, 3}


def test_a_drawn_network_can_be_replayed_from_its_file(tmp_path):
    drawn = next(s for s in map(network_scenario, range(100)) if has_faults(s) and "load" in s.name)
    write_scenario(drawn, tmp_path / "drawn.toml")
    read = load_scenario(str(tmp_path / "drawn.toml"))
    assert read.topology.edges == drawn.topology.edges
    assert attrs.evolve(read, name=drawn.name, topology=drawn.topology) == drawn


def test_the_fit_shares_an_error_between_the_two_long_links():
    skews = fitted_skews(World(load_scenario("sites")))
    assert (skews.pop((0, 3)), skews.pop((1, 4))) == pytest.approx([MILLISECOND] * 2, rel=1e-3)
    assert max(map(abs, skews.values())) < 10


def test_a_root_that_trusts_long_links_like_short_ones_fails(monkeypatch):
    monkeypatch.setattr(loops, "link_weight", lambda link, lag: 1.0)
    monkeypatch.setattr(blame, "find_faults", lambda *_: [])
    outcome = examine_network(attrs.evolve(load_scenario("sites"), duration=45 * SECOND))
    assert any("a short link was" in failure for failure in outcome.failures)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_drawn_network_comes_to_rest(seed):
    assert examine_network(network_scenario(seed)).failures == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_lattice_blames_only_a_bad_link_and_is_near_least_squares(seed):
    assert examine_lattice(lattice_scenario(seed)).failures == []
