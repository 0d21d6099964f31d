import pytest

from gcsnode.core.link.abridging import BLANK_PLACE, Abridger
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.messages import Probe
from tests.core.stories import Story


@pytest.fixture(scope="module")
def probe():
    """A whole probe from a link's leader."""
    nodes = [host.node for host in Story("line:2").run(3).world.hosts]
    leader, follower = sorted(nodes, key=lambda node: node.instance)
    return follower._neighbourhood.links[leader.instance].probe


def acquainted(probe):
    sender, recipient = Abridger(), Abridger()
    recipient.restore(probe, None)
    sender.restore(probe._replace(held_digest=recipient.held_digest), None)
    return sender, recipient


def abridge(sender, probe):
    if omitted := sender.omission((probe.place.with_heartbeat(0), probe.estimate, probe.answer)):
        place = BLANK_PLACE.with_heartbeat(probe.place.heartbeat)
        return probe._replace(place=place, estimate=None, answer=0, omitted=omitted)
    return probe


def beaten(probe):
    return probe._replace(place=probe.place.with_heartbeat(probe.place.heartbeat + 1))


def test_what_the_peer_holds_is_left_out_and_comes_back(probe):
    sender, recipient = acquainted(probe)
    data = schema.pack(abridge(sender, beaten(probe)))
    assert len(data) < len(schema.pack(probe)) - 60
    assert recipient.restore(schema.decode(Probe, data), probe) == beaten(probe)


def test_a_change_is_sent_whole_until_the_peer_says_that_it_holds_it(probe):
    sender, _ = acquainted(probe)
    changed = probe._replace(estimate=probe.estimate._replace(correction=7))
    assert abridge(sender, changed) == abridge(sender, changed) == changed


def test_a_peer_that_names_no_digest_gets_whole_probes(probe):
    sender = Abridger()
    sender.restore(probe._replace(held_digest=0), None)
    assert abridge(sender, probe) == probe


def test_a_probe_that_leaves_out_something_else_is_refused_and_asked_for_whole(probe):
    sender, recipient = acquainted(probe)
    other = probe._replace(answer=probe.answer + 1)
    recipient.restore(other, probe)
    assert recipient.restore(abridge(sender, probe), other) is None
    assert recipient.held_digest == 0
