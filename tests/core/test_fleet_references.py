"""No single host or source misleads a cluster whose hosts share their servers."""

import attrs
import pytest

from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.scenarios.scenario import Leap, Member, Oscillators, Source
from gcsnode.sim.world.timescale import Timescale
from tests.core.stories import Story, wire

HOUR = 3600 * SECOND
STATED = 200 * MICROSECOND


def asking(hosts):
    return [Source(node, distance=STATED, path=wire(), server="good") for node in range(hosts)]


def utc_errors(story):
    return [host.reading.utc_error_at(story.hardware(host.index)) for host in story.live()]


def is_honest(story):
    pairs = zip(story.live(), utc_errors(story), strict=True)
    return all(
        abs(story.error(host.index)) <= bound for host, bound in pairs if host.reading.vouches
    )


@pytest.mark.parametrize("ppm", [100, pytest.param(5, marks=pytest.mark.slow)])
def test_a_precise_source_that_drifts_is_out_before_it_has_led_beyond_the_stated_error(ppm):
    story = Story("ring:4", references=(*asking(3), Source(3, server="gps"))).run(12)
    story.event("reference", 3, drift=ppm * PPM)
    worst, named = 0, set()
    for _ in range(10 + 450 // ppm):
        worst = max(worst, story.run(1).worst_error())
        named.add(story.status(0).outvoted)
    assert named == {"", "reference-3 at n3"}
    assert worst < STATED + 150 * MICROSECOND  # the paths to the servers and between the hosts
    assert (story.status(0).outvoted, story.states()) == ("reference-3 at n3", {"synced"})
    assert is_honest(story)


def with_stranger(hosts, **settings):
    """The last node has two servers that are an hour ahead, and has long followed them alone."""
    wrong = [Source(hosts, error=HOUR, server=name) for name in "xy"]
    late = tuple(Member(node, absent=True) for node in range(hosts))
    story = Story(
        f"line:{hosts + 1}", references=(*asking(hosts), *wrong), members=late, **settings
    )
    return story.event("cut", hosts).run(35).event("restart", *range(hosts), amount=0).run(12)


def test_an_older_host_with_two_wrong_servers_steps_nobody_and_widens_no_bound():
    story = with_stranger(2)
    epochs = story.epochs()
    assert story.event("heal").run(10).stepped_since(epochs) == {2}
    assert (story.status(0).outvoted, story.states()) == ("reference-2 at n2", {"synced"})
    assert max(utc_errors(story)) < MILLISECOND


@pytest.mark.parametrize("max_step", [None, SECOND])
def test_patience_and_max_step_hold_against_it_while_the_others_server_is_silent(max_step):
    story = with_stranger(2, sync=SyncSettings(step_patience_ns=15 * SECOND, max_step_ns=max_step))
    epochs = story.event("lose_reference", 0, 1).run(8).epochs()
    assert story.event("heal").run(15).stepped_since(epochs) == {2}
    assert story.conditions() == {"disputed"}
    assert (0 in story.run(14).stepped_since(epochs)) == (max_step is None)


def test_the_quickest_reference_does_not_set_the_first_time():
    slow = [attrs.evolve(source, poll=2 * SECOND) for source in asking(3)]
    quick = Source(3, error=HOUR, poll=SECOND // 8)
    story = Story("ring:4", references=(*slow, quick))
    assert all(is_honest(story.run(0.5)) for _ in range(30))
    assert (story.states(), story.worst_error() < MILLISECOND) == ({"synced"}, True)


@pytest.mark.parametrize(("error", "condition"), [(HOUR, "disputed"), (0, "synced")])
def test_max_step_holds_against_the_time_that_rebooted_hosts_recall(error, condition):
    story = Story("line:2", sync=SyncSettings(max_step_ns=SECOND), references=(Source(1, error),))
    for host in story.run(0.001).live():
        host.node.recall(story.world.true_time() - story.hardware(host.index))
    assert story.run(12).conditions() == {condition}
    assert story.worst_error() < 2 * SECOND


@pytest.mark.parametrize("prefer", [False, True])
def test_a_receiver_s_late_sentences_and_its_pulse(prefer):
    outputs = Source(0, error=-435 * MILLISECOND), Source(0, silent=True, prefer=prefer)
    story = Story("line:1", sync=SyncSettings(step_patience_ns=5 * SECOND), references=outputs)
    story.run(18).event("reference").run(16)
    assert (story.worst_error() < MILLISECOND) == prefer
    assert bool(story.status(0).policy.reference.rival) != prefer
    assert (story.states(), is_honest(story)) == ({"synced"}, True)


@pytest.mark.parametrize("max_drift", [100 * PPM, 1000 * PPM])
def test_an_oscillator_far_out_of_range_is_named_and_a_wider_range_mends_it(max_drift):
    servers = tuple(Source(0, distance=STATED, path=wire(jitter=20_000)) for _ in range(3))
    story = Story(
        "line:1",
        sync=SyncSettings(max_drift=max_drift),
        oscillators=Oscillators(drift=0),
        references=servers,
    )
    story.event("drift", 0, drift=1944 * PPM)
    assert all(is_honest(story.run(0.1)) for _ in range(250))
    objection = story.status(0).references[0].ruling.objection
    if max_drift > 100 * PPM:
        assert (story.conditions(), objection) == ({"synced"}, "")
    else:
        assert (story.conditions(), "oscillator runs +19" in objection) == ({"unverified"}, True)


def test_an_oscillator_that_goes_wild_later_ends_the_holdover_too():
    story = Story("line:1", references=(Source(0), Source(0), Source(0))).run(10)
    story.event("drift", 0, drift=1944 * PPM).run(12)
    assert (story.conditions(), utc_errors(story)) == ({"unverified"}, [None])


@pytest.mark.parametrize("mode", ["step", "smear"])
def test_one_host_s_false_leap_second_widens_no_bound_and_starts_no_smear(monkeypatch, mode):
    """The others have the month end with no leap. The liar has been alone, and believed itself."""
    monkeypatch.setattr(Timescale, "announcement", lambda _, source, now: int(source.node == 2))
    honest = [attrs.evolve(source, leap="miss") for source in asking(2)]
    story = Story(
        "line:3",
        sync=SyncSettings(leap=mode),
        references=(*honest, Source(2, leap="miss", distance=STATED)),
        leap=Leap(32 * SECOND),
    )
    epochs = story.event("cut", 2).run(14).epochs()
    story.event("heal").run(7)
    assert max(max(utc_errors(story.run(1))[:2]) for _ in range(14)) < MILLISECOND
    assert story.stepped_since(epochs) <= {2}
    policy = story.status(0).policy
    assert (policy.smear, policy.reference.dissenter) == (None, "reference-2 at n2")


def test_error_bounds_do_not_come_from_a_host_whose_oscillator_has_gone_wild():
    story = Story("random:4x3", references=tuple(asking(4))).run(15)
    origin = int(story.status(0).policy.reference.label[-1])
    story.event("drift", origin, drift=3000 * PPM).run(15)
    assert not story.status(origin - 1 if origin else 1).policy.reference.label.endswith(
        str(origin)
    )
