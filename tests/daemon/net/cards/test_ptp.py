import pytest

from gcsnode.daemon.net.cards import ptp


@pytest.mark.parametrize("size", [0, 1, 211, 446, 447, 1200])
def test_a_datagram_comes_back_whatever_a_switch_writes_into_the_message(size):
    datagram = bytes(number % 251 + 1 for number in range(size))
    message = bytearray(ptp.wrap(datagram, 70_000))
    assert message.endswith(datagram[-16:])
    message[8:20] = b"\xff" * 12  # the correction, and a field in which some switches keep notes
    message[-2:] = b"\xff\xff"
    assert ptp.unwrap(bytes(message)) == datagram


def test_the_message_is_a_well_formed_delay_request_of_another_domain():
    message = ptp.wrap(b"probe", 0x1234)
    assert message[:2] == b"\x01\x02"
    assert int.from_bytes(message[2:4]) == len(message)
    assert (message[4], message[6], message[30:34]) == (123, 0x04, b"\x12\x34\x01\x7f")
    extension_length = int.from_bytes(message[46:48])
    assert (extension_length % 2, 48 + extension_length) == (0, len(message))


def test_probes_of_different_lengths_make_frames_of_one_length():
    assert len(ptp.wrap(bytes(120), 0)) == len(ptp.wrap(bytes(440), 0))


@pytest.mark.parametrize("place", [0, 1, 2, 3, 4, 44, 45, 46, 47, 48])
def test_other_messages_and_wrong_lengths_are_refused(place):
    message = bytearray(ptp.wrap(b"probe", 0))
    message[place] ^= 0x40
    assert ptp.unwrap(bytes(message)) is None


def test_a_message_that_is_cut_short_is_refused():
    message = ptp.wrap(b"probe", 0)
    assert {ptp.unwrap(message[:length]) for length in range(len(message))} == {None}
