"""One node's bounds, fed by hand."""

from types import SimpleNamespace

import pytest

from gcsnode.core.bounds import vouching
from gcsnode.core.bounds.error_bound import Bounds
from gcsnode.core.bounds.interval import LocalClock
from gcsnode.core.bounds.reading import History, Lineages
from gcsnode.core.link.sample import ReferenceSample
from gcsnode.core.protocol.plan import Line, Plan
from gcsnode.core.protocol.policy import FollowedReference, Policy
from gcsnode.core.protocol.snapshot import Ruling
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import LONG_AGO, MICROSECOND, MILLISECOND, PPM, SECOND

DATE = 1_800_000_000 * SECOND
FOLLOWED, NEAR = 77, 78
INTERNAL = Policy.initial(SyncSettings())._replace(size=3)
EXTERNAL = INTERNAL._replace(reference=FollowedReference(FOLLOWED, "", True, 0, 0, 0, doubt=0))


class Holder:
    """A node whose hardware clock is everyone's. Times are in seconds, and errors in us."""

    def __init__(self, instance=1, policy=EXTERNAL, locked=True, ahead=0, restrained=False):
        self.instance, self.policy, self.locked = instance, policy, locked
        self.bounds, self.plan = Bounds(instance), Plan(0, DATE + ahead, 0.0, 0.0, 0, 0)
        self.own = SimpleNamespace(may_be_origin=lambda _: True, promise=lambda _: restrained)

    def clock(self, at):
        return LocalClock(round(at * SECOND), self.plan, self.policy, self.locked)

    def sample(self, at, uncertainty=0, error=0, identity=FOLLOWED, objection=""):
        now = round(at * SECOND)
        sample = ReferenceSample(now, DATE + now + error, uncertainty, distance=5 * MICROSECOND)
        ruling = Ruling("", objection, 0)
        link = SimpleNamespace(identity=identity, latest=lambda _: sample, noise=0, ruling=ruling)
        self.bounds.offer_sample(self.clock(at), link)
        return self

    def renew(self, at, root, *links):
        self.bounds.renew(self.clock(at), root, links or [SILENT], self.own, routine=False)
        return self

    def heard(self, at, half_round_trip=0):
        """As a neighbour's link to this node."""
        now = round(at * SECOND)
        bound, cluster_bound, utc_bound = offered = self.bounds.for_timed_probes(now, False)
        self.bounds.note_sent(now, offered)
        half = half_round_trip * MICROSECOND
        return SimpleNamespace(
            instance=self.instance + half,
            probe=SimpleNamespace(bound=bound, cluster_bound=cluster_bound, utc_bound=utc_bound),
            estimate=SimpleNamespace(line=Line(0, 0, 0.0), delay=half),
            sampled_at=None,
            jumped_at=LONG_AGO,
            hardware_range=lambda *_: (now - half, now + half),
        )

    def read(self, at):
        facts = {"joined": True, "out_of_touch": False, "has_references": False}
        return vouching.read(self.clock(at), self.bounds, History(), **facts)

    def error(self, at, kind="error_at"):
        return round(getattr(self.read(at), kind)(round(at * SECOND)) / MICROSECOND)

    def utc_error(self, at):
        return self.error(at, "utc_error_at")


SILENT = SimpleNamespace(instance=9, probe=None)


@pytest.mark.parametrize(
    ("locked", "seconds", "microseconds"),
    [(True, 1, 20), (True, 601, 600 * 20 + 200), (False, 1, 200)],
)
def test_a_bound_on_a_reference_grows_as_documented(locked, seconds, microseconds):
    assert Holder(locked=locked).sample(0).error(seconds) == microseconds


@pytest.mark.parametrize(("restrained", "ppm"), [(False, 90), (True, 22)])
def test_a_bound_on_the_root_grows_as_documented(restrained, ppm):
    root = Holder(policy=INTERNAL, restrained=restrained).renew(0, 1)
    assert [root.error(at) for at in (0, 3, 4)] == [0, 3 * ppm, 3 * ppm + 1250]


def test_unlocking_ends_the_slow_growth_from_then_on():
    node = Holder().sample(0)
    node.locked = False
    assert node.renew(1, root=2).error(2) == 20 + 200


def test_a_wider_sample_that_agrees_is_passed_over_and_one_that_disagrees_is_another_timeline():
    node = Holder().sample(0)
    timeline = node.read(0).timeline
    assert node.sample(1, uncertainty=MILLISECOND).error(1) == 20
    assert node.sample(2).read(2).timeline == timeline
    assert node.sample(3, uncertainty=MILLISECOND, error=SECOND).error(3) == 1_001_000
    assert node.read(3).timeline != timeline


def test_a_hop_adds_half_a_round_trip_to_each_bound_and_the_best_neighbour_counts():
    def root():
        return Holder(1).sample(0, MILLISECOND).sample(0, identity=NEAR).renew(0, 1)

    node = Holder(2).renew(1, 1, *(root().heard(1, half) for half in (500, 30, 90)))
    errors = node.error(1), node.error(1, "cluster_error_at"), node.utc_error(1)
    assert errors == (1000 + 20 + 30, 90 + 30, 5 + 20 + 30)
    assert node.read(1).timeline == root().read(1).timeline


def test_nothing_is_sent_twice():
    internal = Holder(policy=INTERNAL).renew(0, 1).heard(0).probe
    assert (internal.bound.origin, internal.cluster_bound, internal.utc_bound) == (1, None, None)
    assert Holder().sample(0).sample(0, identity=NEAR).heard(0).probe.utc_bound is None
    node = Holder().sample(0, MILLISECOND).sample(0, identity=NEAR)
    sent = [node.heard(at).probe.utc_bound is not None for at in (0, 0.3, 0.6, 1.1)]
    assert sent == [True, False, False, True]


@pytest.mark.parametrize(
    ("change", "microseconds"),
    [
        ({}, 5),
        ({"rejected": (NEAR,)}, 1005),
        ({"reference": EXTERNAL.reference._replace(doubt=7 * MICROSECOND)}, 1012),
        ({"reference": EXTERNAL.reference._replace(doubt=None)}, 1005),
    ],
    ids=["accepted", "voted out", "undecided", "released root"],
)
def test_a_near_reference_counts_only_while_the_vote_does(change, microseconds):
    node = Holder().sample(0, MILLISECOND).sample(0, identity=NEAR)
    node.policy = EXTERNAL._replace(**change)
    assert node.utc_error(0) == microseconds


def test_a_near_reference_narrows_nothing_if_it_is_objected_to_or_contradicts_the_origin():
    objected = Holder().sample(0, MILLISECOND).sample(0, identity=NEAR, objection="no")
    assert objected.utc_error(0) == 1005
    assert Holder().sample(0, error=MILLISECOND).sample(0, identity=NEAR).utc_error(0) == 1005
    assert Holder().sample(0).sample(0, error=MILLISECOND, identity=NEAR).utc_error(0) == 1005


def roots(ahead=0):
    old = Holder(1, INTERNAL, restrained=True).renew(0, 1)
    new = Holder(2, INTERNAL, ahead=ahead, restrained=True).renew(0, 1, old.heard(0))
    return old, new, old.read(0).timeline


def test_the_root_after_a_dead_one_has_its_own_timeline_and_covers_the_old_for_a_while():
    _, new, timeline = roots(ahead=-500 * MICROSECOND)
    assert new.renew(1, 2).read(1).timeline == timeline  # the old one may yet name it
    assert new.renew(2, 2).read(2).timeline != timeline
    assert (new.error(2), new.renew(5, 2).error(5)) == (500 + 2 * 22, 0)


def test_an_heir_keeps_the_timeline_and_covers_the_old_clock_until_that_can_have_come_to_it():
    old, new, timeline = roots(ahead=-900 * MICROSECOND)
    new.renew(0, 2, old.renew(0, 2).heard(0))
    errors = [new.renew(at, 2).error(at) for at in (1, 3, 4, 5)]
    assert errors == [900 + 22, 900 + 66, 900 + 66 - 730, 0]
    assert new.read(5).timeline == timeline


def test_a_timeline_is_never_kept_twice():
    old, new, timeline = roots()
    will = old.renew(0, 2).heard(0)
    new.renew(0.1, 2, will).renew(0.2, 3)  # it has passed the timeline on in its turn
    assert new.renew(2, 2, will).read(2).timeline != timeline
    assert old.renew(2, 1).read(2).timeline != timeline


@pytest.mark.parametrize("change", [{"epoch": 1}, {"frequency": 11 * PPM}])
def test_a_root_that_steps_or_leaves_its_promised_frequency_begins_a_timeline(change):
    root, _, timeline = roots()
    assert root.renew(1, 1).read(1).timeline == timeline
    root.plan = root.plan._replace(**change)
    assert root.renew(1, 1).read(1).timeline != timeline


def test_behind_a_released_node_the_reference_stands_in_for_the_clusters_clock():
    root = Holder(1).sample(0, MILLISECOND).renew(0, 1)
    node = Holder(2).renew(0, 1, root.heard(0))
    released = root.sample(11, MILLISECOND).renew(11, 1).heard(11)
    released.probe.cluster_bound = None
    node.renew(11, 1, released)
    assert node.error(11, "cluster_error_at") == node.error(11)
    assert node.read(11).timeline != root.read(11).timeline


def test_bounds_resumed_from_pages_that_name_no_clock_share_no_timeline():
    page = Holder(policy=INTERNAL).renew(0, 1).read(0)
    timelines = []
    for instance, reading in enumerate([page, *[page._replace(lineages=Lineages())] * 2], 5):
        node = Holder(instance, INTERNAL)
        node.bounds.resume(node.plan, reading, origin=0)
        timelines.append(node.read(0).timeline)
    assert (timelines[0], len(set(timelines))) == (page.timeline, 3)


def test_a_new_root_inherits_nothing_from_a_restarted_host_that_has_led_only_itself():
    _, new, _ = roots()
    stray = Holder(3, INTERNAL, locked=False).renew(0, 3).renew(0, 2)
    assert new.renew(2, 2, stray.heard(2)).error(2) == 2 * 22
