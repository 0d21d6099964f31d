import itertools

import pytest

from gcsnode.core.protocol import wire
from gcsnode.core.protocol.messages import MAX_PIECES, PIECE_BYTES, Header, Hello, Packet, Piece
from gcsnode.daemon.net.envelope import (
    MAX_DATAGRAM_BYTES,
    ROUTINE_MARK,
    Envelope,
    Refusal,
    version_of,
)

OLD, NEW = b"o" * 32, b"n" * 32
HELLO = Packet(Header(1, 0, 0, 0), Hello("a", 0, 7, 0))


def test_a_sealed_packet_opens_with_the_same_key_only():
    sealed = Envelope([OLD]).seal(HELLO)
    assert Envelope([OLD]).open(sealed) == HELLO
    assert Envelope([NEW]).open(sealed) is Refusal.UNAUTHENTICATED
    assert not sealed.startswith(ROUTINE_MARK)


def test_each_step_of_a_rotation_understands_the_steps_beside_it():
    steps = [Envelope(keys) for keys in ([OLD], [OLD, NEW], [NEW, OLD], [NEW])]
    for earlier, later in itertools.pairwise(steps):
        assert later.open(earlier.seal(HELLO)) == earlier.open(later.seal(HELLO)) == HELLO
    assert steps[-1].open(steps[0].seal(HELLO)) is Refusal.UNAUTHENTICATED


def test_no_bit_can_change_and_no_byte_go_missing_unnoticed():
    envelope = Envelope([OLD])
    sealed = envelope.seal(HELLO)
    flipped = [(int.from_bytes(sealed) ^ 1 << bit) for bit in range(8 * len(sealed))]
    damaged = [each.to_bytes(len(sealed)) for each in flipped]
    damaged += [sealed[:length] for length in range(len(sealed))] + [sealed + b"\0"]
    assert set(map(envelope.open, damaged)) == {Refusal.FOREIGN, Refusal.UNAUTHENTICATED}


@pytest.mark.parametrize("routine_flag", [0, 0x80])
def test_another_version_is_believed_only_from_a_holder_of_the_key(routine_flag):
    content = b"GCS" + bytes([wire.VERSION + 1 | routine_flag]) + b"a new format"
    assert Envelope([OLD]).open(Envelope([OLD]).sign(content)) is Refusal.OTHER_VERSION
    assert Envelope([OLD]).open(Envelope([NEW]).sign(content)) is Refusal.UNAUTHENTICATED
    assert version_of(content) == wire.VERSION + 1


@pytest.mark.parametrize("payload", [b"", b"\xc1", b"\x93\x01\x02\x03", b"\x91" * 1000])
def test_authentic_nonsense_is_malformed(payload):
    envelope = Envelope([OLD])
    assert envelope.open(envelope.sign(ROUTINE_MARK + payload)) is Refusal.MALFORMED


def test_the_largest_piece_fits_and_anything_over_the_limit_is_refused():
    envelope, large = Envelope([OLD]), 2**61
    piece = Piece(0, large, MAX_PIECES - 1, MAX_PIECES, bytes(PIECE_BYTES))
    packet = Packet(Header(large, large, large, 2**40), piece)
    assert envelope.open(envelope.seal(packet)) == packet
    oversized = envelope.sign(ROUTINE_MARK.ljust(MAX_DATAGRAM_BYTES - 15))
    assert envelope.open(oversized) is Refusal.OVERSIZED
