"""The history of commits, and the timelines that it goes by."""

import pytest

from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.bounds import lineage
from gcsnode.core.bounds.interval import Interval
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.sim.campaigns.ordering import examine_ordering, ordering_scenario
from gcsnode.sim.scenarios.scenario import Event, Member, Scenario, Source, Wire

NEAR, FAR = Wire(delay=10 * MICROSECOND, jitter=500), Wire(delay=10 * MILLISECOND)
AT = 21 * SECOND


def outcome_of(topology, *events, seconds=30, **details):
    topology = load_topology(topology) if isinstance(topology, str) else topology
    details = {"links": NEAR, "events": events, "duration": seconds * SECOND, **details}
    return examine_ordering(Scenario(topology, **details))


def errors(outcome, kind):
    world = outcome.world
    return [getattr(host.reading, kind)(host.oscillator.at(world.now)) for host in world.hosts]


def parted_sites():
    """Their servers are 1 ms early and late, and say that they may be."""
    servers = [
        Source(node, sign * MILLISECOND, distance=MILLISECOND) for node, sign in ((0, -1), (3, 1))
    ]
    events = Event(AT, "cut", (0, 1)), Event(AT + 25 * SECOND, "heal")
    return outcome_of("line:4", *events, seconds=60, references=tuple(servers))


def handed_over():
    """The heir is truly 400 us from the root. A dead daemon's page still goes by the old root."""
    leaning = Wire(delay=410 * MICROSECOND, jitter=100, asymmetry=400 * MICROSECOND)
    events = Event(AT, "kill", (3,)), Event(AT, "stop", (0,))
    links = tuple(((0, other), leaning) for other in (1, 2))
    topology = Topology("triangle and leaf", 4, ((0, 1), (0, 2), (1, 2), (0, 3)))
    return outcome_of(topology, *events, special_links=links)


def test_a_rack_far_from_its_server_has_a_narrow_bound_within_it():
    outcome = outcome_of("ring:4", references=(Source(2, path=FAR),))
    assert min(errors(outcome, "error_at")) > 10 * MILLISECOND
    assert max(errors(outcome, "cluster_error_at")) < 70 * MICROSECOND
    assert (outcome.failures, outcome.new_timelines) == ([], 0)


def test_each_site_is_as_close_to_utc_as_its_own_server():
    between = ((0, 2), (2, 4))
    outcome = outcome_of(
        Topology("three sites", 6, ((0, 1), (2, 3), (4, 5), *between)),
        special_links=tuple((edge, FAR) for edge in between),
        references=tuple(Source(node, path=NEAR) for node in (1, 3, 5)),
    )
    assert max(errors(outcome, "error_at")) > 10 * MILLISECOND
    assert max(errors(outcome, "utc_error_at")) < 100 * MICROSECOND
    assert outcome.failures == []


def test_parted_sites_show_different_timelines_and_utc_keeps_their_order():
    outcome = parted_sites()
    assert outcome.history.apart_disorder > 100
    assert min(outcome.history.pairs[scope] for scope in ("utc", "cluster")) > 1000
    assert outcome.failures == []


def test_the_history_notices_a_timeline_that_hides_a_partition(monkeypatch):
    monkeypatch.setattr(Reading, "timeline", 1)
    assert set(parted_sites().history.disorder) == {"cluster", "origin"}


def test_a_root_that_stops_hands_its_timeline_on():
    outcome = handed_over()
    assert (outcome.failures, outcome.new_timelines) == ([], 0)
    assert errors(outcome, "cluster_error_at")[1] < 50 * MICROSECOND


@pytest.mark.slow
@pytest.mark.parametrize("delay", [53, 106])
def test_so_does_one_whose_successor_is_far_away(delay):
    stop, members = Event(AT + delay * MILLISECOND, "stop", (0,)), (Member(0, 1), Member(4, 2))
    outcome = outcome_of(
        "ring:8", stop, seconds=24, links=Wire(4 * MILLISECOND, 500), members=members
    )
    assert (outcome.failures, outcome.new_timelines) == ([], 0)


def test_the_history_notices_an_heir_that_does_not_cover_the_old_clock(monkeypatch):
    def own_time(_, clock):
        return Interval(*[clock.plan.at(clock.now)] * 2)

    monkeypatch.setattr(lineage.Lineage, "_cover", own_time)
    assert handed_over().history.disorder["cluster"] > 0


@pytest.mark.parametrize(("nodes", "new_timelines"), [((0,), 1), ((2,), 0)], ids=["root", "member"])
def test_only_the_roots_crash_begins_a_timeline(nodes, new_timelines):
    events = Event(AT, "kill", nodes), Event(AT + 5 * SECOND, "restart", nodes)
    outcome = outcome_of("ring:4", *events, seconds=33, references=(Source(1),))
    assert (outcome.failures, outcome.new_timelines) == ([], new_timelines)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_sample_of_the_campaign_passes(seed):
    assert examine_ordering(ordering_scenario(seed)).failures == []
