"""Messages to and from neighbours, which each link's channel carries in pieces."""

import random
from typing import TypeVar

import attrs

from gcsnode.core.link.link import Link
from gcsnode.core.link.neighbourhood import Neighbourhood
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.identities import new_identity
from gcsnode.core.protocol.messages import Body, Piece, Receipt
from gcsnode.core.protocol.snapshot import MESSAGES, Message, Topic

Record = TypeVar("Record")

_REPEATING = (Topic.REPORT, Topic.VERDICT)


@attrs.define(eq=False)
class Courier:
    _neighbourhood: Neighbourhood
    _generator: random.Random
    _owed: list[tuple[Link, int]] = attrs.Factory(list)  # receipts; empty between events

    def post(self, neighbour: int, topic: Topic, message: object) -> None:
        """Sends a message of any length, and repeats it until it has arrived."""
        if link := self._neighbourhood.links.get(neighbour):
            transfer = new_identity(self._generator)
            data = schema.pack(message)
            if topic in _REPEATING:
                shortened = link.differences.shorten(int(topic), data)
                # Only long messages tell whether the path drops large datagrams, and still does.
                data = data if link.channel.doubts_mtu else shortened
            for piece in link.channel.send(int(topic), transfer, data):
                self._neighbourhood.send(link, piece)

    def assemble(self, link: Link, body: Body) -> tuple[Topic, Message] | None:
        """Takes a piece or a receipt. Returns the message that it completes, if any."""
        if type(body) is Receipt:
            link.differences.note_held(body.topic, body.held)
            for piece in link.channel.handle_receipt(body):
                self._neighbourhood.send(link, piece)
        elif type(body) is Piece:
            if (link, body.topic) not in self._owed:
                self._owed.append((link, body.topic))
            topic, data = Topic(body.topic), link.channel.handle_piece(body)
            if data is not None and topic in _REPEATING:
                data = link.differences.restore(body.topic, data)
            if data is not None and (message := self.decode(MESSAGES[topic], data)):
                return topic, message
        return None

    def send_receipts(self) -> None:
        """One answers all the pieces that were read together."""
        for link, topic in self._owed:
            for receipt in link.channel.receipts(topic):
                self._neighbourhood.send(link, receipt._replace(held=link.differences.held(topic)))
        self._owed.clear()

    def decode(self, kind: type[Record], data: bytes) -> Record | None:
        try:
            return schema.decode(kind, data)
        except schema.MalformedError:
            self._neighbourhood.drops["malformed"] += 1
            return None
