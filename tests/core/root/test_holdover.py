"""Whom a reference that does not answer concerns."""

import pytest

from gcsnode.core.protocol.policy import REMEMBER_REFERENCES
from gcsnode.core.units import SECOND
from tests.core.root.snapshots import Root, following, gps, member, starting

SILENT = {"has_references": True, "state": "holdover"}


def expecting(span=REMEMBER_REFERENCES, **fields):
    return member(state="holdover", reference_expected_for=span, **fields)


def test_a_founders_silent_reference_concerns_all():
    root = Root().judge(starting(state="starting"), starting(**SILENT))
    assert root.policy.reference_expected_for == REMEMBER_REFERENCES


@pytest.mark.parametrize("newcomer", [member(**SILENT), expecting(has_references=True)])
def test_a_newcomers_silent_reference_does_not_concern_a_cluster_that_vouches(newcomer):
    assert not Root().judge(newcomer, member(), member()).policy.expects_reference


def test_a_cluster_that_does_not_vouch_does_not_begin_to_for_a_newcomer():
    root = Root().judge(expecting(has_references=True), expecting(), member())
    assert root.policy.expects_reference


def test_only_a_reference_that_was_followed_is_awaited_while_its_host_is_missing():
    never = Root().judge(expecting(has_references=True), expecting(), expecting())
    assert never.judge(*[expecting(SECOND)] * 2).policy.reference_expected_for == SECOND
    once = Root().judge(*following(gps()), member(on_reference=True))
    left = expecting(SECOND, on_reference=True, origin=once.policy.reference.origin)
    assert once.judge(left, left).policy.reference_expected_for == REMEMBER_REFERENCES
    assert not once.policy.reference.present
