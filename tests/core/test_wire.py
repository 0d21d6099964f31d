import math
import types
import typing
from typing import Annotated, NamedTuple

import msgpack
import pytest

from gcsnode.core.protocol import schema, wire
from gcsnode.core.protocol.messages import Body, Header, Hello, Packet, Probe, Stamp
from gcsnode.daemon.net.envelope import MAX_DATAGRAM_BYTES, Envelope


def longest(annotation):
    """The value that packs into the most bytes. It goes by the schema, so it misses no field."""
    kind, limits = schema.split_annotation(annotation)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return longest(arguments[0])
    if origin is tuple:
        return (longest(arguments[0]),) * limits.high
    if kind is bool:
        return True
    if limits is None:
        return kind(*map(longest, schema.fields_of(kind)))
    if kind in (str, bytes):
        return ("n" if kind is str else b"n") * limits.high
    return max(limits, key=lambda end: len(schema.pack(end)))


HEADER, LONGEST_PROBE = longest(Header), longest(Probe)


@pytest.mark.parametrize("kind", typing.get_args(Body))
def test_the_longest_packets_fit_a_datagram_and_come_back_equal(kind):
    envelope, body = Envelope([bytes(32)]), longest(kind)
    data = envelope.seal(Packet(HEADER, body))
    assert len(data) <= MAX_DATAGRAM_BYTES
    assert envelope.open(data) == Packet(HEADER, body)


def test_version_1_bytes_keep_their_meaning():
    data = bytes.fromhex("9394010203040094a161050607")
    assert wire.decode(data) == Packet(Header(1, 2, 3, 4), Hello("a", 5, 6, 7))
    # A hello has since gained a field at its end.
    assert wire.encode(wire.decode(data)) == bytes.fromhex("9394010203040095a161050607c0")


def test_fields_that_a_later_release_appends_are_ignored():
    data = msgpack.packb([[1, 2, 3, 4, 5], 0, ["a", 5, 6, 7, None, "new"], "more"])
    assert wire.decode(data).body == Hello("a", 5, 6, 7)


class Grown(NamedTuple):
    first: Annotated[int, schema.Within(0, 9)]
    second: Annotated[int, schema.Within(0, 9)] = 2
    third: Stamp | None = None


def test_fields_that_an_earlier_release_lacks_take_their_defaults():
    assert schema.check(Grown, (1,)) == Grown(1, 2, None)
    assert schema.check(Grown, (1, 5)) == Grown(1, 5, None)
    assert schema.check(Grown, (1, 5, (3, 4))) == Grown(1, 5, Stamp(3, 4))
    for raw in [(), (1, 10)]:
        with pytest.raises(schema.MalformedError):
            schema.check(Grown, raw)


def with_plan(**changes):
    body = LONGEST_PROBE._replace(plan=LONGEST_PROBE.plan._replace(**changes))
    return msgpack.packb([HEADER, 1, body])


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\x91" * 2000,
        b"\xdd\xff\xff\xff\xff",
        msgpack.packb({"a": 1}),
        msgpack.packb([HEADER, 9, []]),
        msgpack.packb([HEADER, 0, ["", 1, 2, 3]]),
        msgpack.packb([HEADER, 0, msgpack.ExtType(1, b"")]),
        with_plan(steer=math.nan),
        with_plan(steer=0.5),
        with_plan(time=1.0),
        with_plan(epoch=True),
    ],
    ids=range(11),
)
def test_anything_outside_the_schema_is_refused(data):
    with pytest.raises(schema.MalformedError):
        wire.decode(data)
