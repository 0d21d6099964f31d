import random

import pytest

from gcsnode.core.link.channel import MAX_MESSAGE_BYTES, Channel
from gcsnode.core.protocol.messages import PIECE_BYTES, WINDOW, Piece, Receipt


@pytest.mark.parametrize("size", [0, 1, 1100, 1101, 200_000])
def test_a_message_arrives_once_through_loss_duplication_and_reordering(size):
    generator, sender, receiver = random.Random(size), Channel(), Channel()
    message, delivered = generator.randbytes(size), []
    flying = sender.send(1, 99, message)
    for _ in range(200):
        while flying:
            item = flying.pop(generator.randrange(len(flying)))
            for _ in range(generator.choice([0, 1, 1, 1, 2])):
                if isinstance(item, Piece):
                    whole = receiver.handle_piece(item)
                    flying += receiver.receipts(1)
                    delivered += [] if whole is None else [whole]
                else:
                    flying += sender.handle_receipt(item)
        flying = sender.overdue()
    assert delivered == [message]
    assert flying == []


def test_an_overtaken_receipt_repeats_nothing():
    sender = Channel()
    sender.send(0, 1, bytes(100 * PIECE_BYTES))
    assert len(sender.handle_receipt(Receipt(0, 1, 20, 0))) == 20
    assert sender.handle_receipt(Receipt(0, 1, 5, 0b110)) == []
    assert [piece.number for piece in sender.handle_receipt(Receipt(0, 1, 21, 0))] == [20 + WINDOW]


def test_gaps_are_filled_at_once_and_only_once():
    sender = Channel()
    sender.send(0, 1, bytes(8 * PIECE_BYTES))
    receipt = Receipt(0, 1, 2, 0b10110)
    assert {piece.number for piece in sender.handle_receipt(receipt)} == {2, 5}
    assert sender.handle_receipt(receipt) == []


def test_a_receiver_that_has_lost_its_pieces_gets_them_again():
    sender = Channel()
    sender.send(0, 1, bytes(100 * PIECE_BYTES))
    sender.handle_receipt(Receipt(0, 1, 20, 0))
    assert sender.overdue() == []
    assert sender.overdue()[0].number == 20
    sender.handle_receipt(Receipt(0, 1, 0, 0))
    assert sender.overdue()[0].number == 0


def test_a_message_that_is_never_answered_is_given_up():
    sender = Channel()
    sender.send(99, 1, b"x")
    assert 20 < sum(len(sender.overdue()) for _ in range(1000)) < 300
    assert not sender.is_sending


def test_pieces_beyond_the_window_are_not_kept():
    receiver = Channel()
    receiver.handle_piece(Piece(0, 1, WINDOW, 100, b"x"))
    receipt = receiver.receipts(0)[0]
    assert (receipt.complete, receipt.beyond) == (0, 0)


def test_a_message_past_the_limit_is_not_sent():
    assert Channel().send(0, 1, bytes(MAX_MESSAGE_BYTES + 1)) == []


def carry(sender, receiver, message, largest, passes=lambda: True):
    """Returns what arrived, and after how many ticks."""
    flying = sender.send(1, random.Random(message).getrandbits(60), message)
    delivered = None
    for ticks in range(1000):
        while flying:
            piece = flying.pop(0)
            if len(piece.data) <= largest and passes():
                delivered = receiver.handle_piece(piece) or delivered
                for receipt in receiver.receipts(1):
                    flying += sender.handle_receipt(receipt) if passes() else []
        if not sender.is_sending:
            return delivered, ticks
        flying = sender.overdue()
    raise AssertionError("the message is neither delivered nor given up")


def test_a_path_that_drops_large_pieces_gets_small_ones_until_it_is_mended():
    sender, receiver, generator = Channel(), Channel(), random.Random(1)
    waits = []
    for _ in range(20):
        message = generator.randbytes(3000)
        delivered, ticks = carry(sender, receiver, message, largest=700)
        assert delivered == message
        assert carry(sender, receiver, message[:600], largest=700) == (message[:600], 0)
        waits.append(ticks)
    assert sender.has_small_mtu
    assert (max(waits), waits.count(0)) == (2, 15)
    for _ in range(8):
        carry(sender, receiver, generator.randbytes(3000), largest=PIECE_BYTES)
    assert not sender.has_small_mtu


def test_loss_is_rarely_taken_for_a_small_mtu():
    sender, receiver, generator = Channel(), Channel(), random.Random(2)
    mistaken = 0
    for _ in range(500):
        message = generator.randbytes(3000)
        carry(sender, receiver, message, PIECE_BYTES, lambda: generator.random() > 0.1)
        mistaken += sender.has_small_mtu
    assert mistaken < 10
