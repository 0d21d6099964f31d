"""Sends timed probes so that their stamps are as good as can be, and hands those to the core.

A card's stamp is uncertain, as its clock has to be compared with the host's. The core is given the
earliest time at which a probe can have left, and the latest at which one can have arrived. So the
uncertainty lengthens the round trip, which every error bound covers, and leaves the offset alone.
"""

import itertools
import random
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

from gcsnode.core.actions import Send
from gcsnode.core.node import Node
from gcsnode.core.protocol.messages import CARD_STAMPS, Packet, Probe
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, HostTime, is_recent
from gcsnode.daemon.clock.hardware import HardwareClock
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.net import udp
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.cards.clocks import CardClocks
from gcsnode.daemon.net.cards.turns import Turns
from gcsnode.daemon.net.envelope import WARM_UP

_WARM_UPS = 2
_MOST_REMEMBERED = 256
_CARD_MEMORY = 5 * SECOND  # two of the slowest peer's probes

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _Outgoing(NamedTuple):
    data: bytes
    address: udp.Address
    packet: Packet
    warm_ups: int
    through_card: bool


class TimedProbes:
    def __init__(
        self,
        node: Node,
        hardware: HardwareClock,
        cards: CardClocks | None,
        port: int,
        send: Callable[[bytes, udp.Address, bool, bool], bool],
    ) -> None:
        """`send` also takes whether the kernel, and whether the card, is to stamp the datagram."""
        self._node, self._hardware, self._cards, self._send = node, hardware, cards, send
        self._on_ptp_port = port == ptp.EVENT_PORT
        self._sequence = itertools.count()
        self._turns = Turns[_Outgoing]()
        # The peers that read wrapped probes, and when a card last stamped one of theirs.
        self._peers: dict[int, int] = {}
        self._awaited: dict[bytes, Packet] = {}  # by the datagram's tail
        self._awaited_from_card: dict[bytes, tuple[Packet, HostTime]] = {}

    @property
    def due_at(self) -> HostTime | None:
        """When to call `send_next`, should no stamp come first."""
        return self._turns.due_at

    def send_round(self, probes: list[tuple[bytes, Send]]) -> None:
        outgoing = [self._prepare(data, action) for data, action in probes]
        # The first of a round crosses the coldest stack. If a link always had it at one end only,
        # whatever the warm-ups leave of that would be an asymmetry.
        by_kernel = [each for each in outgoing if not each.through_card]
        self._transmit(random.sample(by_kernel, len(by_kernel)))
        if turns := [(e.packet.header.recipient, e) for e in outgoing if e.through_card]:
            self._turns.begin_round(turns, cast(Probe, outgoing[0].packet.body).interval)
            self.send_next()

    def send_trial(self, data: bytes, action: Send) -> None:
        """Discovery's trials need the kernel's stamps, and none of the care that probes get."""
        address = cast(udp.Address, action.address)
        self._transmit([_Outgoing(data, address, action.packet, warm_ups=0, through_card=False)])

    def send_next(self) -> None:
        """Sends the probes whose turn at the card has come."""
        while self._turns.due_at is not None and (outgoing := self._turns.take(host_now())):
            self._transmit([outgoing])

    def _prepare(self, data: bytes, action: Send) -> _Outgoing:
        address, packet = cast(udp.Address, action.address), action.packet
        stamping = cast(Probe, packet.body).stamping
        by_cards = stamping is not None and stamping.kind == CARD_STAMPS
        stamped_at = self._peers.get(packet.header.recipient)
        # Between cards on any port, the wrapper makes probes equally long both ways.
        wanted = by_cards or self._on_ptp_port or address[1] == ptp.EVENT_PORT
        if wanted and stamped_at is not None:
            data = ptp.wrap(data, next(self._sequence))
        through_card = stamped_at is not None and is_recent(stamped_at, host_now(), _CARD_MEMORY)
        return _Outgoing(data, address, packet, 0 if by_cards else _WARM_UPS, through_card)

    def _transmit(self, probes: list[_Outgoing]) -> None:
        sent = []
        for probe in probes:
            # The first datagrams to a peer after a sleep cross a cold network stack, microseconds
            # more slowly, and by how much depends on what else the host has just sent.
            for _ in range(probe.warm_ups):
                self._send(WARM_UP, probe.address, True, False)
            host = host_now()
            if self._send(probe.data, probe.address, True, probe.through_card):
                sent.append((probe, host))
        for probe, host in sent:
            self._node.handle_departure(probe.packet, self._hardware.at(host), False)
            tail = probe.data[-udp.TAIL_BYTES :]
            _remember(self._awaited, tail, probe.packet)
            if probe.through_card:
                _remember(self._awaited_from_card, tail, (probe.packet, host))

    def note_departures(
        self, departures: list[udp.Departure], from_cards: list[tuple[bytes, udp.CardReading]]
    ) -> None:
        """Call it first after each drain of the socket."""
        for tail, host in departures:
            if packet := self._awaited.pop(tail, None):
                self._node.handle_departure(packet, self._hardware.at(host), True)
        if self._cards is None:
            return
        self._cards.expire_comparisons()
        for tail, reading in from_cards:
            if tail in self._awaited_from_card:
                packet, sent = self._awaited_from_card.pop(tail)
                self._turns.stamped(packet.header.recipient)
                if stamp := self._cards.departure(reading.interface, reading.card_ns, sent):
                    earliest = self._hardware.at(stamp.host_ns - stamp.uncertainty_ns)
                    self._node.handle_card_departure(packet, earliest)

    def note_arrival(self, packet: Packet, arrival: udp.Arrival) -> HardwareTime | None:
        """For an authentic packet. Returns a timed probe's time by the card, if there is one."""
        if type(packet.body) is not Probe or packet.body.stamping is None:
            return None
        sender, reading, stamp = packet.header.sender, arrival.card, None
        if self._cards is not None and reading is not None:
            stamp = self._cards.arrival(reading.interface, reading.card_ns, arrival.host_ns)
        stamped_at = self._peers.pop(sender, LONG_AGO)
        _remember(self._peers, sender, stamp.host_ns if stamp else stamped_at)
        return self._hardware.at(stamp.host_ns + stamp.uncertainty_ns) if stamp else None


def _remember(table: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    table[key] = value
    if len(table) > _MOST_REMEMBERED:
        del table[next(iter(table))]
