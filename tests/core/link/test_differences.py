import random
import zlib

import pytest

from gcsnode.core.link.channel import MAX_MESSAGE_BYTES
from gcsnode.core.link.differences import Differences, difference, patched

NOISE = random.Random(1).randbytes(100_000)


@pytest.mark.parametrize("size", [1, 8191, 8192, 8193, 100_000])
@pytest.mark.parametrize("old", [b"", NOISE[:50], NOISE], ids=len)
def test_any_message_comes_back_from_any_other(old, size):
    assert patched(old, difference(old, NOISE[:size])) == NOISE[:size]


def test_what_has_only_moved_costs_little():
    assert len(difference(NOISE, NOISE[:30_000] + b"new" * 500 + NOISE[30_000:])) < 2000


def test_damage_or_another_old_message_gives_nothing():
    old, generator = NOISE[:20_000], random.Random(1)
    new = old[:9000] + old[9100:]
    data = difference(old, new)
    assert patched(old[1:], data) is None
    assert [patched(old, data[:end]) for end in range(len(data))] == [None] * len(data)
    for place in range(1, len(data)):
        damaged = data[:place] + generator.randbytes(1) + data[place + 1 :]
        assert patched(old, damaged) in (None, new)


def test_a_short_difference_cannot_fill_the_memory():
    huge = bytes(MAX_MESSAGE_BYTES + 10_000)
    assert patched(b"", difference(b"", huge)) is None
    assert patched(b"", difference(b"", huge)[:9] + zlib.compress(huge, wbits=-15)) is None


def carry(sender, recipient, message, receipt=True):
    data = sender.shorten(1, message)
    restored = recipient.restore(1, data)
    if receipt:
        sender.note_held(1, recipient.held(1))
    return len(data) < len(message), restored == message


def test_only_what_the_peer_says_that_it_holds_is_built_upon():
    sender, recipient = Differences(), Differences()
    messages = (b"\x92" + bytes([number]) + NOISE[:500] for number in range(9))
    assert carry(sender, recipient, next(messages)) == (False, True)
    assert carry(sender, recipient, next(messages), receipt=False) == (True, True)
    assert carry(sender, recipient, next(messages)) == (False, True)
    recipient = Differences()  # it has lost what it held
    assert carry(sender, recipient, next(messages)) == (True, False)
    assert carry(sender, recipient, next(messages)) == (False, True)
    sender.note_held(1, 0)  # as a release's receipt says
    assert carry(sender, recipient, next(messages)) == (False, True)
