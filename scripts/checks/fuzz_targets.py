"""What the fuzzer calls, and the valid inputs that it starts from. A target must never raise."""

import contextlib
import json

from gcsnode.config.topology import load_topology
from gcsnode.core.link import differences
from gcsnode.core.protocol import schema, wire
from gcsnode.core.protocol.messages import Packet, Piece
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import Capture, Instruction, NodeRecord, Report, Verdict, View
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp, ntp_identity, nts, sock
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.envelope import ROUTINE_MARK, Envelope
from gcsnode.daemon.status.control import parse_request
from gcsnode.sim.scenarios.scenario import Scenario, Source
from gcsnode.sim.world.world import World

_ENVELOPE = Envelope([bytes(32)])
_MESSAGES = (Capture, Report, Verdict, Policy, View, NodeRecord, Instruction)
_EARLIER = b"the message before this one"
_REQUEST = ntp.parse(bytes([0x23]) + bytes(39) + b"transmit")
_OPERATIONS = {"now": dict, "status": dict}


def datagram(data: bytes) -> None:
    """Behind the authentication: the input is signed first, as a holder of the key could."""
    opened = _ENVELOPE.open(_ENVELOPE.sign(ROUTINE_MARK + data))
    if isinstance(opened, Packet):
        assert wire.decode(wire.encode(opened)) == opened
    for kind in _MESSAGES:
        with contextlib.suppress(schema.MalformedError):
            schema.decode(kind, data)
    differences.patched(_EARLIER, data)


def datagram_seeds() -> list[bytes]:
    """One of everything that a small simulated cluster sends."""
    world = World(Scenario(load_topology("ring:3"), references=(Source(1),)))
    seeds = {}
    for time in range(0, 7 * SECOND, SECOND // 2000):
        world.run_until(time)
        for *_, packet, _ in (entry for host in world.hosts for entry in host.inbox):
            body = packet.body
            seeds[type(body), time // (2 * SECOND)] = wire.encode(packet)
            if isinstance(body, Piece):
                with contextlib.suppress(schema.MalformedError):  # a difference
                    for part in schema.unpack(body.data)[1:2]:
                        if isinstance(part, tuple) and part:
                            seeds[body.topic, "part"] = part[-1]
                    seeds[body.topic] = body.data
    seeds["difference"] = differences.difference(_EARLIER, _EARLIER[::-1] + _EARLIER)
    return [*seeds.values(), schema.pack(world.statuses()[0].view)]


def ntp_packet(data: bytes) -> None:
    ntp.parse_request(data)
    reply = ntp.parse_reply(data, _REQUEST)
    if isinstance(reply, ntp.Reply):
        assert reply.receive_ns <= reply.transmit_ns
        assert reply.distance_ns < ntp.WORTHLESS_DISTANCE_NS
        ntp_identity.mark_of(reply)
        ntp_identity.is_smearing("", reply)
        assert ntp_identity.upstream_id(reply) in (None, reply.reference_id)


def ntp_seeds() -> list[bytes]:
    now = ntp.to_timestamp(1_800_000_000 * SECOND)
    reply = _REQUEST._replace(
        mode=4, stratum=1, origin=_REQUEST.transmit, receive=now, transmit=now
    )
    request = ntp.build(_REQUEST)
    return [request, request + bytes([1, 4, 0, 28]) + bytes(24), ntp.build(reply)]


def ptp_message(data: bytes) -> None:
    if (inside := ptp.unwrap(data)) is not None:
        assert data[ptp.PREFIX_BYTES :].startswith(inside)
        assert len(inside) == int.from_bytes(data[ptp.PREFIX_BYTES - 2 : ptp.PREFIX_BYTES])
        _ENVELOPE.open(inside)
    assert ptp.unwrap(ptp.wrap(data, len(data))) == data


def ptp_seeds() -> list[bytes]:
    return [ptp.wrap(_ENVELOPE.sign(ROUTINE_MARK + bytes(size)), size) for size in (0, 201, 900)]


def nts_key_response(data: bytes) -> None:
    grant = nts.parse_key_response(data)
    if isinstance(grant, nts.Grant):
        assert 1 <= len(grant.cookies) <= nts.MOST_COOKIES
        assert grant.host is None or (grant.host.isascii() and grant.host.isprintable())
        assert grant.port is None or 0 < grant.port < 2**16
        for cookie in grant.cookies:
            assert len(nts.build_request_fields(bytes(32), cookie, nts.MOST_COOKIES)) < 1200


def nts_key_seeds() -> list[bytes]:
    request = nts.build_key_request()
    bodies = {nts.Record.COOKIE: bytes(100), nts.Record.SERVER: b"a.b", nts.Record.PORT: b"\0{"}
    records = b"".join(nts.build_record(kind, body) for kind, body in bodies.items())
    return [records + request, nts.build_record(nts.Record.ERROR, bytes(2)) + request]


def nts_packet(data: bytes) -> None:
    """A reply, and also what a server could have encrypted in one."""
    sealed = nts.parse_sealed(data)
    if sealed and sealed.covered:
        assert data.startswith(sealed.covered)
        assert sealed.identifier in sealed.covered[ntp.HEADER_BYTES :]
        assert sealed.nonce
        assert len(sealed.ciphertext) > 16
    cookies = nts.parse_cookies(data)
    assert len(cookies) <= nts.MOST_COOKIES
    assert all(0 < len(cookie) <= nts.LONGEST_COOKIE_BYTES for cookie in cookies)


def nts_seeds() -> list[bytes]:
    kiss = ntp_seeds()[-1] + nts.build_field(nts.Field.IDENTIFIER, bytes(range(32)))
    cookies = nts.build_field(nts.Field.COOKIE, bytes(20)) * 2
    return [kiss, kiss + nts.build_authenticator(bytes(16), bytes(40)), cookies]


def sock_sample(data: bytes) -> None:
    sample = sock.parse(data)
    if isinstance(sample, sock.SockSample):
        assert all(isinstance(field, int) for field in sample)


def sock_seeds() -> list[bytes]:
    return [sock.build(sock.SockSample(1_800_000_000 * SECOND, 1000, 0))]


def control_request(data: bytes) -> None:
    operation = parse_request(data, _OPERATIONS)
    if isinstance(operation, str):
        assert "\n" not in json.dumps({"error": operation})


def control_seeds() -> list[bytes]:
    return [b'{"op":"now"}', b'{"op": "status", "more": [1, 2.5e3, null, {"a": "\\u00b5"}]}']


TARGETS = {
    "datagram": (datagram, datagram_seeds),
    "ntp": (ntp_packet, ntp_seeds),
    "ptp": (ptp_message, ptp_seeds),
    "nts-keys": (nts_key_response, nts_key_seeds),
    "nts": (nts_packet, nts_seeds),
    "sock": (sock_sample, sock_seeds),
    "control": (control_request, control_seeds),
}
