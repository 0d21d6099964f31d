from gcsnode.core.protocol.messages import Place, Root
from gcsnode.core.tree.candidacy import PROBATION, Candidacy
from gcsnode.core.units import SECOND


def priority(candidacy, now, root=128, fit=True, leads=False, founder=False):
    place = Place(Root(root, "root", 1, 1), 0, 1, 1, 1, 0, 1)
    return candidacy.priority(now, place, fit=fit, leads=leads, founder=founder)


def test_a_node_stands_back_for_a_while_after_its_start_and_after_being_unfit():
    candidacy = Candidacy(5, 0)
    assert (priority(candidacy, PROBATION - 1), priority(candidacy, PROBATION)) == (261, 5)
    assert priority(candidacy, 100 * SECOND, fit=False) == 511
    assert priority(candidacy, 101 * SECOND) == 261


def test_the_root_of_a_new_cluster_stands_first_and_then_its_founders():
    assert priority(Candidacy(5, 0), SECOND, root=261, leads=True) == 5
    assert priority(Candidacy(5, 0), SECOND, root=261, founder=True) == 261
    assert priority(Candidacy(5, 0), SECOND, founder=True) == 5


def test_an_heir_stands_before_its_equals_for_a_while_unless_it_has_only_just_started():
    candidacy = Candidacy(5, 0, inherited_at=20 * SECOND)
    assert [priority(candidacy, seconds * SECOND) for seconds in (21, 40, 80)] == [261, 4, 5]


def test_a_remote_node_stands_behind_its_equals_only():
    candidacy = Candidacy(5, 0, remote_at=40 * SECOND)
    assert [priority(candidacy, seconds * SECOND) for seconds in (41, 101)] == [6, 5]
