"""Carries messages of any length to a neighbour, through loss, duplication and reordering.

Each topic holds one message each way. A new one replaces the one under way, so nothing queues.
One receipt answers all the pieces that were read together, so a shuffled burst shows no gaps.

Some paths drop large datagrams without a word. So a message whose first piece goes unanswered is
sent again in small pieces, and where that keeps helping, messages start out small.
"""

import attrs

from gcsnode.core.protocol.messages import MAX_PIECES, PIECE_BYTES, WINDOW, Piece, Receipt

MAX_MESSAGE_BYTES = MAX_PIECES * PIECE_BYTES

_SMALL_PIECE_BYTES = 440  # its packet has under 576 bytes, which every path must carry
_PROOFS = 3  # a lossy path rarely favours small pieces this often in a row
_RETRY_EVERY = 8  # messages, as the path may have been mended
_COPIES = 2  # of a datagram whose loss would stall a long message until the next tick
_MOST_COPIES = 4
_MOST_STALLS = 64  # a peer never answers pieces that corrupted state has made malformed


@attrs.define(eq=False)
class _Outgoing:
    transfer: int
    data: bytes
    piece_bytes: int = PIECE_BYTES
    replaces: int = 0  # the size of the first piece of an attempt that went unanswered
    complete: int = 0
    beyond: int = 0
    sent: int = 0  # pieces that have left at least once
    repeated: int = 0  # the gaps before this piece were filled without waiting for the timer
    moved: bool = True  # since the last tick
    stalls: int = 0  # how often the timer has repeated pieces since the last receipt

    @property
    def total(self) -> int:
        return max(1, -(-len(self.data) // max(1, self.piece_bytes)))

    @property
    def first_bytes(self) -> int:
        return min(len(self.data), self.piece_bytes)

    @property
    def may_be_too_large(self) -> bool:
        return not self.complete and not self.replaces and self.first_bytes > _SMALL_PIECE_BYTES

    def in_small_pieces(self, replaces: int) -> "_Outgoing":
        size = max(_SMALL_PIECE_BYTES, -(-len(self.data) // MAX_PIECES))
        return _Outgoing(self.transfer ^ 1, self.data, size, replaces)

    def piece(self, topic: int, number: int) -> Piece:
        data = self.data[number * self.piece_bytes : (number + 1) * self.piece_bytes]
        return Piece(topic, self.transfer, number, self.total, data)

    def advance(self, topic: int) -> list[Piece]:
        first, self.sent = max(self.sent, self.complete), min(self.total, self.complete + WINDOW)
        return [self.piece(topic, number) for number in range(first, self.sent)]

    def missing(self, topic: int, first: int, end: int) -> list[Piece]:
        numbers = range(max(first, self.complete), min(end, self.complete + WINDOW, self.total))
        arrived = self.beyond & ~1
        return [
            self.piece(topic, each) for each in numbers if not arrived >> each - self.complete & 1
        ]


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
    _too_large: int = 0  # the smallest piece that has vanished since such a one last arrived,
    _proofs: int = 0  # and how many messages have needed small pieces since

    @property
    def has_small_mtu(self) -> bool:
        return self._proofs >= _PROOFS and _SMALL_PIECE_BYTES < self._too_large <= PIECE_BYTES

    @property
    def doubts_mtu(self) -> bool:
        return self._proofs > 0

    @property
    def is_sending(self) -> bool:
        return bool(self._outgoing)

    def send(self, topic: int, transfer: int, data: bytes) -> list[Piece]:
        if len(data) > MAX_MESSAGE_BYTES:
            return []
        outgoing = _Outgoing(transfer, data)
        if self.has_small_mtu and outgoing.first_bytes >= self._too_large:
            self._proofs += 1
            if self._proofs % _RETRY_EVERY:
                outgoing = outgoing.in_small_pieces(replaces=0)
        self._outgoing[topic] = outgoing
        return outgoing.advance(topic)

    def handle_receipt(self, receipt: Receipt) -> list[Piece]:
        outgoing = self._outgoing.get(receipt.topic)
        if outgoing is None or outgoing.transfer != receipt.transfer:
            return []
        if receipt.complete and not outgoing.complete:
            self._note_first_piece(outgoing)
        if receipt.complete >= outgoing.total:
            del self._outgoing[receipt.topic]
            return []
        # A receipt that was overtaken is old news, unless it is our own count that is wrong.
        if receipt.complete < outgoing.complete and not outgoing.stalls:
            return []
        outgoing.moved = outgoing.moved or receipt.complete > outgoing.complete
        outgoing.complete, outgoing.beyond = receipt.complete, receipt.beyond
        outgoing.stalls = 0
        gaps_end = receipt.complete + receipt.beyond.bit_length()
        gaps = outgoing.missing(receipt.topic, outgoing.repeated, gaps_end)
        outgoing.repeated = max(outgoing.repeated, gaps_end)
        return gaps * _COPIES + outgoing.advance(receipt.topic)

    def _note_first_piece(self, arrived: _Outgoing) -> None:
        if arrived.replaces and not arrived.stalls:
            self._too_large = min(arrived.replaces, self._too_large or PIECE_BYTES)
            self._proofs += 1
        elif arrived.first_bytes >= self._too_large:
            self._too_large = self._proofs = 0

    def overdue(self) -> list[Piece]:
        """The pieces to repeat at this tick."""
        pieces = []
        for topic, outgoing in list(self._outgoing.items()):
            if not (
                0 <= outgoing.complete < outgoing.total and 0 <= outgoing.stalls < _MOST_STALLS
            ):
                del self._outgoing[topic]
            elif outgoing.moved:
                outgoing.moved = False
            elif outgoing.may_be_too_large:
                smaller = self._outgoing[topic] = outgoing.in_small_pieces(outgoing.first_bytes)
                pieces += smaller.advance(topic)
            else:
                missing = outgoing.missing(topic, 0, outgoing.total)
                # More copies each time get through heavy loss, and one window bounds them all.
                pieces += (missing * min(outgoing.stalls + 1, _MOST_COPIES))[:WINDOW]
                outgoing.stalls, outgoing.repeated = outgoing.stalls + 1, 0
        return pieces

    def handle_piece(self, piece: Piece) -> bytes | None:
        """Returns the message if this piece completes it. The sender is owed `receipts`."""
        incoming = self._incoming.get(piece.topic)
        if incoming is None or (incoming.transfer, incoming.total) != (piece.transfer, piece.total):
            incoming = self._incoming[piece.topic] = _Incoming(piece.transfer, piece.total)
        if not incoming.complete <= piece.number < min(incoming.total, incoming.complete + WINDOW):
            return None
        incoming.pieces[piece.number] = piece.data
        while incoming.complete in incoming.pieces:
            incoming.complete += 1
        if incoming.complete != incoming.total:
            return None
        pieces, incoming.pieces = incoming.pieces, {}
        return b"".join(data for _, data in sorted(pieces.items()))

    def receipts(self, topic: int) -> list[Receipt]:
        incoming = self._incoming[topic]
        waiting = range(incoming.complete, min(incoming.total, incoming.complete + WINDOW))
        beyond = sum(1 << each - incoming.complete for each in waiting if each in incoming.pieces)
        receipt = Receipt(topic, incoming.transfer, incoming.complete, beyond)
        return [receipt] * (_COPIES if waiting else 1)
