import random

import pytest

from gcsnode.core.link.channel import MAX_MESSAGE_BYTES, Channel
from gcsnode.core.messages import WINDOW, Piece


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
                    receipt, whole = receiver.handle_piece(item)
                    flying.append(receipt)
                    delivered += [] if whole is None else [whole]
                else:
                    flying += sender.handle_receipt(item)
        flying = sender.overdue()
    assert delivered == [message]
    assert flying == []


def test_pieces_beyond_the_window_are_not_kept():
    receiver = Channel()
    receipt, _ = receiver.handle_piece(Piece(0, 1, WINDOW, 100, b"x"))
    assert (receipt.complete, receipt.beyond) == (0, 0)


def test_a_message_past_the_limit_is_not_sent():
    assert Channel().send(0, 1, bytes(MAX_MESSAGE_BYTES + 1)) == []
