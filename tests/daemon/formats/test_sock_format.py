import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import sock
from gcsnode.daemon.formats.sock import Refusal

quick = settings(derandomize=True, deadline=None, max_examples=100)


def datagram(seconds=1_800_000_000, microseconds=5, offset=-0.25, pulse=0, leap=2, magic=b"KCOS"):
    return struct.pack("@qqdiii", seconds, microseconds, offset, pulse, leap, 0) + magic


def test_the_layout_is_chronys():
    sample = sock.SockSample(1_800_000_000 * SECOND + 5000, -SECOND // 4, -1)
    assert sock.parse(datagram()) == sample
    assert sock.build(sample) == datagram()


@pytest.mark.parametrize(
    ("data", "refusal"),
    [
        (b"", Refusal.WRONG_LENGTH),
        (datagram() + b"\0", Refusal.WRONG_LENGTH),
        (datagram(magic=b"nope"), Refusal.WRONG_MAGIC),
        (datagram(pulse=1), Refusal.PULSE),
        (datagram(leap=3), Refusal.BAD_LEAP),
        (datagram(leap=-1), Refusal.BAD_LEAP),
        (datagram(offset=float("nan")), Refusal.ABSURD_TIME),
        (datagram(offset=float("-inf")), Refusal.ABSURD_TIME),
        (datagram(offset=-1.9e9), Refusal.ABSURD_TIME),
        (datagram(offset=3e9), Refusal.ABSURD_TIME),
        (datagram(microseconds=1_000_000), Refusal.ABSURD_TIME),
        (datagram(seconds=-1), Refusal.ABSURD_TIME),
    ],
)
def test_a_bad_sample_is_refused(data, refusal):
    assert sock.parse(data) is refusal


@quick
@given(st.integers(0, 4 * 10**18))
def test_a_host_that_booted_in_1970_loses_no_more_than_the_stated_rounding(offset_ns):
    parsed = sock.parse(sock.build(sock.SockSample(10 * SECOND + 999, offset_ns, 0)))
    assert abs(parsed.offset_ns - offset_ns) + 999 <= parsed.rounding_ns


@quick
@given(st.binary(max_size=50), st.integers(-(2**63), 2**63 - 1), st.floats())
def test_the_parser_never_raises(junk, seconds, offset):
    for data in junk, datagram(seconds, offset=offset), datagram(offset=offset):
        assert isinstance(sock.parse(data), sock.SockSample | Refusal)
