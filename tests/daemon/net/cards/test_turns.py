import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND
from gcsnode.daemon.net.cards.turns import Turns

INTERVAL = 125 * MILLISECOND


class OneSlotCard:
    """Stamps a probe only while it holds no other stamp. A latency of None is no stamps at all."""

    def __init__(self, peers, latency):
        self.turns, self.peers, self.latency, self.now = Turns(), range(peers), latency, 0

    def round(self):
        """Returns the peers whose probes were stamped, and when the last probe left."""
        began = self.now = (self.now // INTERVAL + 1) * INTERVAL
        self.turns.begin_round([(peer, peer) for peer in self.peers], INTERVAL)
        held, stamped, sent = None, [], {}
        while held or self.turns.due_at is not None:
            while (peer := self.turns.take(self.now)) is not None:
                sent[peer] = self.now - began
                if held is None and self.latency is not None:
                    held = self.now + self.latency, peer
            if held and (self.turns.due_at is None or held[0] <= self.turns.due_at):
                (self.now, peer), held = held, None
                self.turns.stamped(peer)
                stamped.append(peer)
            else:
                self.now = self.turns.due_at or self.now
        assert list(sent) == list(self.peers)
        return stamped, max(sent.values())


@pytest.mark.parametrize(("peers", "latency"), [(64, 100 * MICROSECOND), (2, 25 * MILLISECOND)])
def test_every_probe_is_stamped_and_waits_no_longer_than_the_card_needs(peers, latency):
    card = OneSlotCard(peers, latency)
    for _ in range(10):
        assert card.round() == (list(range(peers)), (peers - 1) * latency)


def test_a_card_that_stops_stamping_soon_delays_nothing_and_is_used_again_when_it_recovers():
    card = OneSlotCard(5, None)
    delays = [card.round()[1] for _ in range(6)]
    assert max(delays) <= INTERVAL / 2
    assert delays[-1] == 0
    card.latency = 100 * MICROSECOND
    assert [card.round()[0] for _ in range(5)][-1] == [0, 1, 2, 3, 4]
