"""A node's way onto the cluster's time, stepped by hand."""

import pytest

from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.snapshot import Instruction
from gcsnode.core.steering.clock import LogicalClock
from gcsnode.core.steering.membership import Membership
from gcsnode.core.units import PPM, SECOND

JOIN = Instruction(True, 0, 0.0, 0.0, "", False, (), (), "")


class Node:
    def __init__(self):
        self.clock, self.notices = LogicalClock(Plan(0, 0, 0.0, 0.0, 0, epoch=5)), []
        self.membership = Membership(self.clock, self.notices.append)

    def obey(self, now=0, size=3, epoch=None, **fields):
        epoch = self.clock.plan.epoch if epoch is None else epoch
        self.membership.obey(now, JOIN._replace(**fields), epoch=epoch, captured_at=0, size=size)
        return self.membership


@pytest.mark.parametrize(("size", "state"), [(1, "alone"), (3, "member")])
def test_a_verdict_lets_a_starting_node_join(size, state):
    assert Node().obey(size=size).state == state
    assert Node().obey(size=size, join=False).state == "starting"


def test_a_shift_applies_once_and_only_in_the_epoch_that_it_was_meant_for():
    node = Node()
    node.obey(shift=SECOND, epoch=5)
    node.obey(shift=SECOND, epoch=5)
    assert (node.clock.plan.at(0), node.clock.plan.epoch, len(node.notices)) == (SECOND, 6, 1)


def test_a_joining_node_makes_up_for_its_drift_during_the_round():
    node = Node()
    node.obey(now=2 * SECOND, frequency=50 * PPM)
    assert node.clock.plan.at(2 * SECOND) == 2 * SECOND + 100_000


def test_a_member_whose_clock_jumps_leaves_its_epoch_and_its_tenure_and_waits():
    node = Node()
    membership = node.obey(tenure=100 * SECOND, on_reference=True)
    assert (membership.tenure(SECOND), membership.on_reference) == (101 * SECOND, True)
    membership.distrust(SECOND, lost=0)
    assert (membership.state, membership.joined, node.clock.plan.epoch) == ("rejoining", False, 6)
    assert (membership.tenure(SECOND), membership.on_reference) == (0, False)
    assert node.obey(size=1).state == "member"


def test_a_jump_of_the_hardware_clock_earns_no_tenure():
    membership = Node().obey()
    membership.count_tenure(86_400 * SECOND)
    assert membership.tenure(86_400 * SECOND) <= 3 * SECOND


def test_three_jumps_in_a_minute_make_a_node_jumpy_for_the_rest_of_it():
    membership = Node().obey()
    for seconds in (1, 1.5, 10):  # two links show the first
        membership.distrust(round(seconds * SECOND), lost=0)
    assert not membership.is_jumpy(10 * SECOND)
    membership.distrust(20 * SECOND, lost=0)
    assert (membership.is_jumpy(60 * SECOND), membership.is_jumpy(62 * SECOND)) == (True, False)


def test_a_member_without_peers_is_a_cluster_of_one_which_is_never_out_of_touch():
    membership = Node().obey()
    assert membership.has_lost_touch(10 * SECOND, SECOND // 8)
    membership.lose_peers()
    assert (membership.state, membership.has_lost_touch(10 * SECOND, SECOND // 8)) == (
        "alone",
        False,
    )
