"""Scenarios in which whole nodes choose their links."""

import attrs
import pytest

from gcsnode.config.errors import ConfigurationError
from gcsnode.core.link.neighbourhood import Peer
from gcsnode.core.settings import LinkSettings
from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.sim.campaigns.fleets import examine_fleet, fleet_scenario
from gcsnode.sim.reports.summary import summarize
from gcsnode.sim.run import run
from gcsnode.sim.scenarios.files import load_scenario
from gcsnode.sim.scenarios.writing import write_scenario
from gcsnode.sim.world import faults
from gcsnode.sim.world.fleet import FleetWorld

SITES = """
[discovery]
dead = 3
[[site]]
hosts = 4
count = 2
delay = "50us"
[between_sites]
delay = "10ms"
random_asymmetry = "1ms"
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "fleet.toml").write_text(text)
        return load_scenario(str(tmp_path / "fleet.toml"))

    return load


def world_of(scenario):
    world = FleetWorld(scenario, through_bytes=True)
    for event in scenario.events:
        world.at(event.at, faults.apply, world, event)
    return world


def test_sites_keep_the_errors_of_long_routes_out(load):
    summary = summarize(run(load(f'duration = "25s"\n{SITES}')))
    assert summary["ok"]
    assert summary["discovery"]["site_skew_ns"] < MICROSECOND
    assert 2 <= summary["discovery"]["links_between_sites"] <= 4
    assert summary["discovery"]["changes_while_judged"] == 0


def test_a_host_that_dies_is_replaced_and_forgotten(load):
    world = world_of(load(f'{SITES}[[event]]\nat = "8s"\nkind = "kill"\nnode = 2'))
    world.run_until(28 * SECOND)
    for status in world.statuses().values():
        assert {link.state for link in status.links} == {"up"}
        assert {call.instance for call in status.calls} <= {link.instance for link in status.links}
    assert world.violations() == []


def test_a_run_fails_while_hosts_that_have_a_path_are_apart(load):
    cut = '[[event]]\nat = "0s"\nkind = "cut"\nsite = 0\n'
    world = world_of(load(f'{SITES}{cut}[[event]]\nat = "8s"\nkind = "heal"'))
    world.run_until(7 * SECOND)
    assert world.violations() == []
    world.run_until(8 * SECOND)
    assert "separate clusters" in world.violations()[0]
    world.run_until(18 * SECOND)
    assert world.violations() == []


def test_a_host_that_nobody_hears_says_that_it_is_cut_off(load):
    cut = '[[event]]\nat = "0s"\nkind = "cut"\nbetween = [0, {}]\none_way = true\n'
    world = world_of(load("[discovery]\n[[site]]\nhosts = 4\n" + "".join(map(cut.format, "123"))))
    world.run_until(15 * SECOND)
    assert [n for n, status in world.statuses().items() if status.discovery.out_of_reach] == [0]


def test_configured_peers_stay_and_keep_their_settings(load):
    world = world_of(load(SITES))
    world.run_until(6 * SECOND)
    near = world.neighbours[0][0]
    far = next(host for host in range(4, 8) if host not in world.neighbours[0])
    peers = [Peer("near", near, LinkSettings(delta_ns=77_000)), Peer("far", far)]
    world.hosts[0].node.configure(peers, [])
    world.run_until(25 * SECOND)
    links = {link.address: link for link in world.statuses()[0].links}
    assert (links[far].state, links[near].estimate.delta) == ("up", 77_000)


def test_a_written_fleet_reads_back(tmp_path):
    scenario = fleet_scenario(4)
    write_scenario(scenario, tmp_path / "fleet.toml")
    read = load_scenario(str(tmp_path / "fleet.toml"))
    assert attrs.evolve(read, name=scenario.name) == scenario


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[site]]\nhosts = 4", "needs a .discovery. table"),
        ('topology = "ring:4"\n[discovery]', "hosts = 10"),
        ('[discovery]\n[[site]]\ntopology = "ring:4"', "up to the nodes"),
        ("[discovery]\n[[site]]", "hosts"),
        ("[discovery]\n[[site]]\nhosts = 9000\ncount = 2", "past the limit"),
        ("[discovery]\ndegree = 3\n[[site]]\nhosts = 4", "odd"),
        ("[discovery]\ndead = 20000\n[[site]]\nhosts = 4", "dead"),
        (f"{SITES}links = 2", "up to the nodes"),
        (f'{SITES}delta = "1ms"', "no delta of their own"),
        (f'{SITES}[[link]]\nbetween = [0, 8]\ndelay = "1ms"', "no node 8"),
        (f'{SITES}[[event]]\nat = "1s"\nkind = "link"\nnode = 1\ndelay = "900us"', "before they"),
    ],
)
def test_mistakes_are_named(load, text, words):
    with pytest.raises(ConfigurationError, match=words):
        load(text)


@pytest.mark.slow
def test_a_fleet_comes_to_rest_after_hosts_come_and_go():
    assert examine_fleet(fleet_scenario(4))[1] == []
