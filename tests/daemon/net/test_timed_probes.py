import pytest

from gcsnode.core.actions import Send
from gcsnode.core.protocol.messages import CARD_STAMPS, KERNEL_STAMPS, Header, Packet, Stamping
from gcsnode.core.units import MICROSECOND, MILLISECOND
from gcsnode.daemon.clock.hardware import HardwareClock
from gcsnode.daemon.net import timed_probes
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.cards.clocks import CardClocks
from gcsnode.daemon.net.envelope import WARM_UP
from gcsnode.daemon.net.timed_probes import TimedProbes
from gcsnode.daemon.net.udp import TAIL_BYTES, Arrival, CardReading
from tests.core.test_wire import LONGEST_PROBE
from tests.daemon.net.cards.models import Card, Host, Time

OWN, INTERFACE, WINDOW = 99, 2, 400


def packet(sender, recipient, kind):
    stamping = None if kind is None else Stamping(kind, kind == CARD_STAMPS)
    return Packet(Header(sender, recipient, 0, 1), LONGEST_PROBE._replace(stamping=stamping))


class Bench:
    """It also stands in for the core and the socket. The card's comparison is slow."""

    def __init__(self, monkeypatch, port=7319):
        self.time, self.sent, self.card_departures = Time(), [], []
        monkeypatch.setattr(timed_probes, "host_now", lambda: self.time.now)
        host = Host(self.time, eth0=Card(INTERFACE, clock=0))
        self.card = host.clocks[0]
        self.card.window = WINDOW
        cards = CardClocks("auto", False, host).__enter__()
        self.probes = TimedProbes(self, HardwareClock(), cards, port, self.send)

    def send(self, data, address, stamped, by_card):
        self.sent.append((data, by_card))
        return True

    def handle_departure(self, packet, time, kernel):
        pass

    def handle_card_departure(self, packet, time):
        self.card_departures.append(time)

    def hear(self, peer, kind=CARD_STAMPS, by_card=True):
        """Returns how much later than the truth the core is told that the last probe arrived."""
        for _ in range(4):
            self.time.now += 100 * MILLISECOND
            truth, reading = self.time.now, CardReading(INTERFACE, self.card.read())
            self.time.now += 20 * MILLISECOND
            self.probes.note_departures([], [])
            arrival = Arrival(b"", ("peer", 1), truth + 5000, True, reading if by_card else None)
            told = self.probes.note_arrival(packet(peer, OWN, kind), arrival)
        return told and told - truth

    def probe(self, *peers, kind=CARD_STAMPS, port=7319):
        self.sent.clear()
        sends = [Send(("peer", port), packet(OWN, peer, kind)) for peer in peers]
        self.probes.send_round([(bytes([peers[n]]) * 99, send) for n, send in enumerate(sends)])

    def stamp_last(self):
        """Returns how much later than the truth the core is told that it left."""
        self.time.now += 10 * MICROSECOND
        truth, reading = self.time.now, CardReading(INTERFACE, self.card.read())
        self.time.now += 100 * MICROSECOND
        self.probes.note_departures([], [(self.sent[-1][0][-TAIL_BYTES:], reading)])
        self.probes.send_next()
        return self.card_departures[-1] - truth


def test_the_core_never_hears_of_a_send_too_late_or_an_arrival_too_early(monkeypatch):
    bench, arrivals, departures = Bench(monkeypatch), [], []
    for _ in range(100):
        arrivals.append(bench.hear(1))
        bench.probe(1)
        departures.append(bench.stamp_last())
    assert 0 <= min(arrivals) < max(arrivals) < 10 * WINDOW
    assert 0 >= max(departures) > min(departures) > -10 * WINDOW


def test_probes_through_a_card_take_turns_and_others_do_not_wait_for_them(monkeypatch):
    bench = Bench(monkeypatch)
    for peer in (1, 2, 3):
        bench.hear(peer, by_card=peer != 3)
    bench.probe(1, 2, 3)
    assert [(data[-1], by_card) for data, by_card in bench.sent] == [(3, False), (1, True)]
    bench.stamp_last()
    assert [data[-1] for data, _ in bench.sent] == [3, 1, 2]


@pytest.mark.parametrize(
    ("own_port", "port", "heard", "kind", "wrapped", "warm_ups"),
    [
        (7319, 7319, KERNEL_STAMPS, KERNEL_STAMPS, False, 2),
        (7319, 7319, CARD_STAMPS, CARD_STAMPS, True, 0),
        (319, 7319, KERNEL_STAMPS, KERNEL_STAMPS, True, 2),
        (7319, 319, KERNEL_STAMPS, KERNEL_STAMPS, True, 2),
        (319, 319, None, KERNEL_STAMPS, False, 2),  # a released node
    ],
)
def test_wrapper_and_warm_ups(monkeypatch, own_port, port, heard, kind, wrapped, warm_ups):
    bench = Bench(monkeypatch, own_port)
    bench.hear(1, heard)
    bench.probe(1, kind=kind, port=port)
    *before, probe = (data for data, _ in bench.sent)
    assert before == [WARM_UP] * warm_ups
    assert (ptp.unwrap(probe) if wrapped else probe) == bytes([1]) * 99
