"""Carries messages of any length to a neighbour, through loss, duplication and reordering.

Each topic holds one message each way. A new one replaces the one under way, so nothing queues.
"""

import attrs

from gcsnode.core.messages import MAX_PIECES, PIECE_BYTES, WINDOW, Piece, Receipt

MAX_MESSAGE_BYTES = MAX_PIECES * PIECE_BYTES


@attrs.define(eq=False)
class _Outgoing:
    transfer: int
    data: bytes
    complete: int = 0
    beyond: int = 0
    sent: int = 0  # pieces that have left at least once
    repeated: int = -1  # the gap that was filled without waiting for the timer
    moved: bool = True  # since the last tick

    @property
    def total(self) -> int:
        return max(1, -(-len(self.data) // PIECE_BYTES))

    def piece(self, topic: int, number: int) -> Piece:
        data = self.data[number * PIECE_BYTES : (number + 1) * PIECE_BYTES]
        return Piece(topic, self.transfer, number, self.total, data)

    def advance(self, topic: int) -> list[Piece]:
        first, self.sent = max(self.sent, self.complete), min(self.total, self.complete + WINDOW)
        return [self.piece(topic, number) for number in range(first, self.sent)]


@attrs.define(eq=False)
class _Incoming:
    transfer: int
    total: int
    complete: int = 0
    pieces: dict[int, bytes] = attrs.Factory(dict)


@attrs.define(eq=False)
class Channel:
    _outgoing: dict[int, _Outgoing] = attrs.Factory(dict)
    _incoming: dict[int, _Incoming] = attrs.Factory(dict)

    def send(self, topic: int, transfer: int, data: bytes) -> list[Piece]:
        if len(data) > MAX_MESSAGE_BYTES:
            return []
        self._outgoing[topic] = _Outgoing(transfer, data)
        return self._outgoing[topic].advance(topic)

    def handle_receipt(self, receipt: Receipt) -> list[Piece]:
        outgoing = self._outgoing.get(receipt.topic)
        if outgoing is None or outgoing.transfer != receipt.transfer:
            return []
        if receipt.complete >= outgoing.total:
            del self._outgoing[receipt.topic]
            return []
        outgoing.moved = outgoing.moved or receipt.complete > outgoing.complete
        outgoing.complete, outgoing.beyond = receipt.complete, receipt.beyond
        pieces = outgoing.advance(receipt.topic)
        if receipt.beyond and outgoing.repeated != receipt.complete:
            outgoing.repeated = receipt.complete
            pieces.append(outgoing.piece(receipt.topic, receipt.complete))
        return pieces

    def overdue(self) -> list[Piece]:
        """The pieces to repeat at this tick."""
        pieces = []
        for topic, outgoing in list(self._outgoing.items()):
            if not 0 <= outgoing.complete < outgoing.total:
                del self._outgoing[topic]
            elif not outgoing.moved:
                pieces += [
                    outgoing.piece(topic, outgoing.complete + step)
                    for step in range(min(WINDOW, outgoing.total - outgoing.complete))
                    if step == 0 or not outgoing.beyond >> step & 1
                ]
            outgoing.moved = False
        return pieces

    def handle_piece(self, piece: Piece) -> tuple[Receipt, bytes | None]:
        """Returns the receipt to send, and the message if this piece completes it."""
        incoming = self._incoming.get(piece.topic)
        if incoming is None or (incoming.transfer, incoming.total) != (piece.transfer, piece.total):
            incoming = self._incoming[piece.topic] = _Incoming(piece.transfer, piece.total)
        message = None
        if incoming.complete <= piece.number < min(incoming.total, incoming.complete + WINDOW):
            incoming.pieces[piece.number] = piece.data
            while incoming.complete in incoming.pieces:
                incoming.complete += 1
            if incoming.complete == incoming.total:
                message = b"".join(data for _, data in sorted(incoming.pieces.items()))
                incoming.pieces.clear()
        beyond = sum(
            1 << number - incoming.complete
            for number in range(incoming.complete, min(incoming.total, incoming.complete + WINDOW))
            if number in incoming.pieces
        )
        return Receipt(piece.topic, piece.transfer, incoming.complete, beyond), message
