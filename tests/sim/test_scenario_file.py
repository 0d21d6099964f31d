import attrs
import pytest

from gcsnode.config.errors import ConfigurationError
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.scenarios.files import examples, load_scenario
from gcsnode.sim.scenarios.scenario import Event, Leap, Oscillators, Source, Wire
from gcsnode.sim.scenarios.writing import write_scenario
from gcsnode.sim.world.faults import KINDS
from gcsnode.sim.world.world import World

RING = 'topology = "ring:4"\n'
SITES = 'site = [{topology = "ring:3", count = 2}]\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        path = tmp_path / "mine.toml"
        path.write_text(text, encoding)
        return load_scenario(str(path), **options)

    return load


def events(*entries):
    return f"event = [{', '.join('{' + entry + '}' for entry in entries)}]\n"


def test_every_setting_reaches_the_scenario(load):
    scenario = load("""
        topology = "ring:4"
        duration = "2min"
        seed = 7
        judge_from = "100s"
        worst_case_error = "1ms"
        lateness = "2ms"
        sync = {probe_rate = 4}
        oscillators = {drift = "20ppm", offset = "3s", wander = "1ppm"}
        reference = [{node = 2, error = "-1us", noise = "5ns", poll = "2s"}]
        [links]
        delay = "1ms"
        jitter = "2us"
        asymmetry = "-3us"
        random_asymmetry = "4us"
        swing = "5us"
        swing_period = "6s"
        loss = 0.1
        duplication = 0.2
        reordering = 0.3
        queue = "7us"
        busy = 0.4
        delta = "8us"
    """)
    assert (scenario.name, scenario.seed, scenario.duration) == ("mine", 7, 120 * SECOND)
    assert (scenario.judged_from, scenario.worst_case_error) == (100 * SECOND, MILLISECOND)
    assert (scenario.lateness, scenario.random_asymmetry) == (2 * MILLISECOND, 4000)
    assert scenario.sync.probe_rate == 4
    assert scenario.oscillators == Oscillators(20 * PPM, 3 * SECOND, PPM)
    assert scenario.references == (Source(2, -1000, 5, 2 * SECOND),)
    assert scenario.links == Wire(
        MILLISECOND, 2000, -3000, 5000, 6 * SECOND, 0.1, 0.2, 0.3, 7000, 0.4, 8000
    )


def test_hostile_oscillators_change_places_when_told(load):
    world = World(load(RING + 'oscillators = {hostile = true, swap_every = "2s"}'))
    world.run_until(SECOND // 2)
    assert [host.oscillator.drift for host in world.hosts] == [50 * PPM] * 2 + [-50 * PPM] * 2
    world.run_until(2 * SECOND)
    assert [host.oscillator.drift for host in world.hosts] == [-50 * PPM] * 2 + [50 * PPM] * 2


def test_a_link_inherits_and_keeps_the_true_direction_of_an_inherited_asymmetry(load):
    scenario = load(f"""{RING}
        links = {{delay = "1ms", asymmetry = "20us", delta = "5us"}}
        link = [{{between = [1, 0], asymmetry = "320us"}}, {{between = [2, 1], delta = "auto"}}]
    """)
    assert scenario.special_links == (
        ((1, 0), Wire(MILLISECOND, asymmetry=320 * MICROSECOND, delta=5 * MICROSECOND)),
        ((2, 1), Wire(MILLISECOND, asymmetry=-20 * MICROSECOND)),
    )


MIXED = """
    leap_second = {at = "30s", kind = "delete"}
    oscillators = {warm_up = "-2ppm", warm_up_time = "1min"}
    links = {jitter = "2us"}
    member = [{node = 1, priority = 7, sync = {probe_rate = 2}}, {node = 5, absent = true}]
    site = [{topology = "line:2", count = 2, delay = "50us"}, {topology = "ring:3"}]
    between_sites = {shape = "line", links = 2, delay = "20ms", wander = "1ms"}
    link = [{between = [2, 0], asymmetry = "2ms", jitter_back = "9us", mtu = 900}]
    reference = [{node = 4, delay = "9ms", queue = "5ms", distance = "1ms", leap = "silent"}]
    event = [
        {at = "9s", kind = "cut", site = 1},
        {at = "9s", kind = "reference", site = 2, queue = "0s", leap = "announce"},
        {at = "9s", kind = "restart", node = 1, offset = "-1h"},
    ]
"""


def test_sites_are_numbered_in_turn_and_joined_node_by_node(load):
    scenario = load(MIXED)
    delays = {edge: lane.wire.delay // 1000 for edge, lane in World(scenario).lanes.items()}
    assert {edge: delay for edge, delay in delays.items() if edge[0] < edge[1]} == {
        **dict.fromkeys([(0, 1), (2, 3)], 50),
        **dict.fromkeys([(4, 5), (5, 6), (4, 6)], 500),
        **dict.fromkeys([(0, 2), (1, 3), (2, 4), (3, 5)], 20_000),
    }
    long = Wire(20 * MILLISECOND, 2000, 2 * MILLISECOND, wander=MILLISECOND)
    long = attrs.evolve(long, jitter_back=9000, mtu=900)
    assert scenario.special_links[-1] == ((2, 0), long)
    assert scenario.events[0].nodes == (2, 3)
    assert scenario.references[0].path == Wire(9 * MILLISECOND, 0, queue=5 * MILLISECOND)
    assert scenario.leap == Leap(30 * SECOND, -1)


def test_a_written_scenario_is_read_back_as_the_same_world(load, tmp_path):
    scenario = load(MIXED)
    write_scenario(scenario, tmp_path / "mine.toml")
    again = load_scenario(str(tmp_path / "mine.toml"))
    assert again.topology.edges == scenario.topology.edges
    assert dict(again.special_links).items() <= dict(scenario.special_links).items()
    lanes = [{e: attrs.astuple(v) for e, v in World(s).lanes.items()} for s in (scenario, again)]
    assert lanes[0] == lanes[1]
    same = {"topology": scenario.topology, "special_links": scenario.special_links}
    assert attrs.evolve(again, **same) == scenario


EVENTS = {
    "kill": ("node = 1", {"nodes": (1,)}),
    "stop": ("node = 1", {"nodes": (1,)}),
    "restart": ('nodes = [1, 2], offset = "-1s"', {"nodes": (1, 2), "amount": -SECOND}),
    "pause": ('duration = "2s"', {"duration": 2 * SECOND}),
    "freeze": ('duration = "2s"', {"duration": 2 * SECOND}),
    "step": ('by = "5ns"', {"amount": 5}),
    "drift": ('drift = "-500ppm"', {"drift": -500 * PPM}),
    "scramble": ("nodes = [0, 0]", {"nodes": (0,)}),
    "reference": ('error = "1us"', {"amount": 1000}),
    "lose_reference": ("node = 0", {"nodes": (0,)}),
    "cut": ("between = [1, 0], one_way = true", {"between": (1, 0), "one_way": True}),
    "heal": ("nodes = [0, 1]", {"nodes": (0, 1)}),
    "link": ("between = [0, 3], loss = 0.5", {"between": (0, 3), "changes": (("loss", 0.5),)}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_event_can_be_written(load, kind):
    keys, fields = EVENTS[kind]
    text = f"{RING}reference = [{{node = 0}}]\n" + events(f'at = "3s", kind = "{kind}", {keys}')
    assert load(text).events == (Event(3 * SECOND, kind, **fields),)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "topology: is required"),
        ('topology = "ring:10001"', "limit of 10000"),
        ('topology = "ring:10000"\nduration = "1h"', 'duration: .* at most "200s"'),
        (RING + 'duration = "25h"', 'duration: .* at most "24h"'),
        (RING + "duration = 60", "duration: .* no unit"),
        (RING + 'judge_from = "61s"', 'judge_from: .* at most "60s"'),
        (RING + 'delay = "1ms"', r"delay: .* belongs under \[links\]"),
        (RING + "[links]\nloss = 5", "links.loss: .* at most 1"),
        (RING + '[links]\njiter = "1us"', 'did you mean "jitter"'),
        (RING + '[links]\nasymmetry = "-501us"', "links.asymmetry: .* above the delay of 500us"),
        (
            RING + 'links = {asymmetry = "200us", swing = "200us", random_asymmetry = "101us"}',
            'delay of at least "501us"',
        ),
        (RING + '[oscillators]\nswap_every = "9s"', "swap_every: .* add hostile = true"),
        (RING + "[[link]]\nbetween = [0, 4]", r"link\[1\].between: there is no node 4"),
        (RING + "[[link]]\nbetween = [0, 2]", "no link between 0 and 2; node 0 is linked to 1, 3"),
        (RING + "[[link]]\nbetween = [0]", "two different nodes"),
        (RING + "link = [{between = [0, 1]}, {between = [1, 0]}]", r"link\[2\].* two tables"),
        (
            RING + 'links = {swing = "9us"}\nlink = [{between = [1, 0], delay = "8us"}]',
            r"link\[1\].delay: swing 9us is above the delay of 8us on link 0-1",
        ),
        (RING + "[[reference]]\nnode = -1", r"reference\[1\].node: there is no node -1"),
        (RING + events('at = "61s", kind = "kill"'), r"event\[1\].at: .* past the end"),
        (RING + events('at = "59s", kind = "pause", duration = "2s"'), "ends at 61s"),
        (RING + events('at = "1s", kind = "explode"'), "not a choice"),
        (RING + events('at = "1s", kind = "step"'), "by: is required"),
        (RING + events('at = "1s", kind = "kill", by = "1s"'), 'is for kind "step"'),
        (RING + events('at = "1s", kind = "kill", nodes = []'), "nodes: is empty"),
        (RING + events('at = "1s", kind = "kill", nod = 1'), 'did you mean "node"'),
        (RING + events('at = "1s", kind = "cut", node = 1, between = [0, 1]'), "keep one"),
        (RING + events('at = "1s", kind = "cut", one_way = true'), "between: is required"),
        (RING + events('at = "1s", kind = "link"'), "changes nothing"),
        (RING + events('at = "1s", kind = "lose_reference"'), "has no reference"),
        (RING + "member = [{node = 1}, {node = 1}]", r"member\[2\].node: .* two tables"),
        (RING + "member = [{node = 1, sync = {mu = 3}}]", r"member\[1\].sync.mu"),
        (RING + "links = {mtu = 20}", "links.mtu: .* at least 68"),
        ('topology = "random:10000x64"', "topology: has 320,000 links; .* limit of 100,000"),
        ('[[site]]\ntopology = "random:99x60"\ncount = 64', "site: has 190,144 links"),
        (RING + SITES, "topology: cannot stand beside"),
        (RING + "[between_sites]\nlinks = 2", "between_sites: there are no sites"),
        (SITES + "[between_sites]\nlinks = 4", "links: a site has only 3 nodes"),
        (SITES + '[between_sites]\nasymmetry = "1ms"', "between_sites.asymmetry: .* above the"),
        ('[[site]]\ntopology = "ring:2"', r"site\[1\]: .* a ring needs 3"),
        (SITES + events('at = "1s", kind = "kill", site = 2'), "there is no site 2"),
        (RING + 'reference = [{node = 0, asymmetry = "1ms"}]', "asymmetry: .* above the delay"),
        (RING + 'reference = [{node = 0, leap = "smear"}]', r"add a \[leap_second\]"),
        (RING + '[leap_second]\nkind = "insert"', "leap_second.at: is required"),
        (RING + 'oscillators = {warm_up = "60ppm"}', "warm_up: is more than the drift"),
    ],
)
def test_bad_input_is_refused_by_name(load, text, complaint):
    with pytest.raises(ConfigurationError, match=f"mine.toml: .*{complaint}"):
        load(text)


def test_a_network_that_needs_more_memory_than_the_process_may_have_is_refused(load, monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (1_500_000_000, -1))
    with pytest.raises(ConfigurationError, match=r"40,000 links need about 3\.0 GB .* 1\.5 GB"):
        load('topology = "random:10000x8"')


def test_link_events_are_checked_in_the_order_of_time_and_only_on_their_links(load):
    longer = 'at = "{}s", kind = "link", node = {}, delay = "1ms"'
    skewed = 'at = "5s", kind = "link", between = [1, 0], asymmetry = "800us"'
    assert load(RING + events(skewed, longer.format(4, 0))).events
    for too_late_or_elsewhere in (longer.format(6, 0), longer.format(4, 2)):
        with pytest.raises(ConfigurationError, match=r"event\[1\].asymmetry: .* on link 0-1"):
            load(RING + events(skewed, too_late_or_elsewhere))


def test_a_file_of_links_lies_beside_the_scenario_and_must_be_connected(load, tmp_path):
    (tmp_path / "links.csv").write_text("0,1\n1,2\n")
    assert load('topology = "links.csv"', encoding="utf-16").topology.size == 3
    (tmp_path / "links.csv").write_text("0,1\n2,3\n")
    with pytest.raises(ConfigurationError, match="connected"):
        load('topology = "links.csv"')


def test_another_seed_draws_the_topology_too(load):
    text = 'topology = "random:12x3"\nseed = {}'
    assert load(text.format(1), seed=2) == load(text.format(2)) != load(text.format(1))


def test_examples_load_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert all(load_scenario(name).name == name for name in examples())
    ring = load_scenario("ring")
    assert (ring.topology.name, ring.links.asymmetry) == ("ring:16", 20 * MICROSECOND)
    with pytest.raises(ConfigurationError, match='did you mean "scramble"'):
        load_scenario("scrambel")
    (tmp_path / "ring").write_text(RING)
    assert load_scenario("ring").topology.size == 4
