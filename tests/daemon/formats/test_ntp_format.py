import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.formats.ntp import Refusal

quick = settings(derandomize=True, deadline=None, max_examples=100)
NOW_NS = 1_800_000_000 * SECOND
REQUEST = ntp.Packet(transmit=0x0102030405060708)
REPLY = ntp.Packet(
    mode=4,
    stratum=2,
    precision=-20,
    root_delay=0x8000,
    root_dispersion=0x4000,
    origin=REQUEST.transmit,
    receive=ntp.to_timestamp(NOW_NS),
    transmit=ntp.to_timestamp(NOW_NS + 7),
)


def extension(length, claimed=None):
    return b"\xf3\x23" + (length if claimed is None else claimed).to_bytes(2) + bytes(length - 4)


def test_a_request_says_nothing_but_its_version_and_nonce():
    assert ntp.build(REQUEST) == b"\x23" + bytes(39) + bytes(range(1, 9))


@pytest.mark.parametrize(("indicator", "leap"), [(0, 0), (1, 1), (2, -1)])
def test_a_valid_reply_is_read(indicator, leap):
    reply = ntp.parse_reply(ntp.build(REPLY._replace(leap=indicator)), REQUEST)
    assert reply == ntp.Reply(NOW_NS, NOW_NS + 7, 954, SECOND // 2, leap, 2, bytes(4), 0)


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ({"origin": 1}, Refusal.UNSOLICITED),
        ({"origin": 1, "stratum": 0, "reference_id": b"DENY"}, Refusal.UNSOLICITED),
        ({"mode": 5}, Refusal.WRONG_MODE),
        ({"version": 5}, Refusal.WRONG_VERSION),
        ({"stratum": 0, "leap": 3, "reference_id": b"RATE"}, Refusal.SLOW_DOWN),
        ({"stratum": 0, "reference_id": b"DENY"}, Refusal.DENIED),
        ({"stratum": 0, "reference_id": b"RSTR"}, Refusal.DENIED),
        ({"stratum": 0, "reference_id": b"XYZZ"}, Refusal.UNSYNCHRONIZED),
        ({"stratum": 16}, Refusal.UNSYNCHRONIZED),
        ({"leap": 3}, Refusal.UNSYNCHRONIZED),
        ({"receive": 0}, Refusal.MISSING_TIME),
        ({"transmit": 0}, Refusal.MISSING_TIME),
        ({"transmit": ntp.to_timestamp(NOW_NS - 1)}, Refusal.IMPOSSIBLE_TIMES),
        ({"root_delay": 32 << 16}, Refusal.TOO_DISTANT),
        ({"root_dispersion": 16 << 16}, Refusal.TOO_DISTANT),
        ({"precision": 127}, Refusal.TOO_DISTANT),
    ],
)
def test_a_bad_reply_is_refused(change, refusal):
    assert ntp.parse_reply(ntp.build(REPLY._replace(**change)), REQUEST) is refusal


def test_a_reply_is_48_bytes():
    assert isinstance(ntp.parse_reply(ntp.build(REPLY)[:47], REQUEST), Refusal)
    assert ntp.parse_reply(ntp.build(REPLY) + bytes(4), REQUEST) is Refusal.WRONG_LENGTH


@pytest.mark.parametrize("extra", [b"", extension(28), extension(16) + extension(28)])
def test_extensions_of_a_request_are_ignored(extra):
    assert ntp.parse_request(ntp.build(REQUEST) + extra) == REQUEST


@pytest.mark.parametrize(
    "extra", [b"x", extension(20), extension(28, claimed=0), extension(28, claimed=32)]
)
def test_a_signature_or_a_broken_extension_is_refused(extra):
    assert ntp.parse_request(ntp.build(REQUEST) + extra) is Refusal.BAD_EXTENSION


def test_time_goes_on_when_the_seconds_wrap():
    wrap = datetime.datetime(2036, 2, 7, 6, 28, 16, tzinfo=datetime.UTC)
    wrap_ns = int(wrap.timestamp()) * SECOND
    assert ntp.from_timestamp(1 << 32) == wrap_ns + SECOND
    assert ntp.from_timestamp(0xFFFFFFFF << 32) == wrap_ns - SECOND
    assert ntp.to_timestamp(wrap_ns) == 1


@quick
@given(st.integers(0, ntp.END_OF_TIME_NS - 1))
def test_timestamps_keep_every_nanosecond(time_ns):
    assert ntp.from_timestamp(ntp.to_timestamp(time_ns)) == time_ns


@quick
@given(st.integers(0, 1000 * SECOND))
def test_a_bound_never_shrinks_on_the_wire(bound_ns):
    packet = ntp.Packet(root_dispersion=ntp.to_duration(bound_ns))
    assert bound_ns <= ntp.root_distance_ns(packet) <= bound_ns + 15_260


@quick
@given(st.binary(max_size=100), st.integers(0, 48))
def test_parsers_never_raise(junk, start):
    for valid in ntp.build(REQUEST), ntp.build(REPLY):
        data = valid[:start] + junk + valid[start + len(junk) :]
        assert isinstance(ntp.parse_request(data), ntp.Packet | Refusal)
        assert isinstance(ntp.parse_reply(data, REQUEST), ntp.Reply | Refusal)
        assert isinstance(ntp.parse_reply(junk, REQUEST), Refusal)
