"""What a node makes of the root's word, and of its silence."""

import pytest

from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import FollowedReference, Policy
from gcsnode.core.protocol.snapshot import Instruction
from gcsnode.core.settings import SyncSettings
from gcsnode.core.steering.clock import LogicalClock
from gcsnode.core.steering.timekeeper import Timekeeper
from gcsnode.core.units import PPM, SECOND

GPS = FollowedReference(7, "gps", present=True, leap=0, stratum=0, distance=0)
POLICY = Policy.initial(SyncSettings())._replace(round=1, size=3, locked=True, reference=GPS)
JOIN = Instruction(True, 0, 0.0, 0.0, "", False, (), (), "")


class Keeper(Timekeeper):
    def __init__(self):
        self.clock = LogicalClock(Plan(0, 0, 0.0, 0.0, 0, 0))
        super().__init__(self.clock, SyncSettings(), lambda _: None)

    def hears(self, seconds, **fields):
        now = seconds * SECOND
        self.obey(now, POLICY, JOIN._replace(**fields), epoch=0, captured_at=now)
        return self.at(seconds)

    def at(self, seconds):
        self.now = seconds * SECOND
        self.update_lock(self.now)
        self.steer(self.now, [], [], SECOND // 8)
        return self

    @property
    def lock(self):
        return self.status(self.now).lock


def test_without_verdicts_it_claims_less_and_less():
    keeper = Keeper().hears(0).at(15)
    assert (keeper.has_verdict(keeper.now), keeper.lock) == (True, "locked")
    assert keeper.policy.reference.present
    keeper.at(17)
    assert (keeper.has_verdict(keeper.now), keeper.lock) == (False, "unlocking")
    assert not keeper.policy.reference.present
    assert keeper.at(19).rates.mu == pytest.approx(1000 * PPM)
    assert keeper.hears(20).lock == "locked"


def test_a_slew_ramps_up_and_fades_if_no_verdict_renews_it():
    keeper = Keeper().hears(0, slew=15 * PPM)
    rates = [keeper.at(seconds).clock.plan.steer / PPM for seconds in (0, 1, 2, 4)]
    assert rates == pytest.approx([0, 15, 15, 0])


def test_a_suspicion_ends_with_the_next_verdict_or_after_a_minute():
    keeper = Keeper().hears(0, suspicion="wild")
    assert (keeper.suspicion(0), keeper.lock, keeper.is_fit_to_lead(0)) == ("wild", "free", False)
    assert keeper.at(59).suspicion(keeper.now) == "wild"
    assert keeper.at(61).suspicion(keeper.now) == ""
    assert Keeper().hears(0, suspicion="wild").hears(2).suspicion(2 * SECOND) == ""


def test_a_follower_unlocks_alone_and_stops_leading_only_if_that_lasts():
    keeper = Keeper().hears(0).hears(2, troubles=("follows",))
    assert (keeper.lock, keeper.policy.locked) == ("unlocking", True)
    assert keeper.is_fit_to_lead(keeper.now)
    assert not keeper.hears(6, troubles=("follows",)).is_fit_to_lead(keeper.now)
    assert keeper.hears(8).is_fit_to_lead(keeper.now)


def test_a_neighbours_copy_of_the_policy_never_locks_and_never_replaces_a_verdict():
    keeper = Keeper()
    keeper.offer_policy(0, POLICY)
    assert (keeper.policy.size, keeper.policy.locked) == (3, False)
    keeper.hears(1).offer_policy(SECOND, POLICY._replace(size=9))
    assert keeper.policy == POLICY
