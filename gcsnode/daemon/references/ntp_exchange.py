"""One NTP request, and at most one sample for it."""

import math
import secrets
from typing import NamedTuple, Protocol

import attrs
import trio

from gcsnode.core.units import PPM, SECOND, HostTime
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.net.udp import TAIL_BYTES, Address, StampedSocket
from gcsnode.daemon.references.sample import Sample

SILENCE = "the server does not answer"

_PAUSE_AFTER_JUNK_SECONDS = 0.01
_RATE_TOLERANCE = 500 * PPM  # between the server's clock and our oscillator
_CONVERSION_ERROR_NS = 1_000  # of a kernel stamp into host time
# Anyone can send these, so the true reply may still come.
_UNPROVEN = (ntp.Refusal.UNSOLICITED, ntp.Refusal.NOT_AUTHENTIC, ntp.Refusal.UNKNOWN_COOKIE)


class Protection(Protocol):
    """What is done to the packets for one server: nothing, or NTS."""

    async def prepare(self) -> Address | str:
        """Where to send the next request, or the reason why none can be sent."""

    def seal(self, header: bytes) -> bytes:
        """The whole request."""

    def open(self, data: bytes) -> bytes | ntp.Refusal:
        """The part of a reply to the last request that may be believed."""


@attrs.frozen
class Unprotected:
    _address: Address

    async def prepare(self) -> Address:
        return self._address

    def seal(self, header: bytes) -> bytes:
        return header

    def open(self, data: bytes) -> bytes:
        return data


class Answer(NamedTuple):
    reply: ntp.Reply
    sample: Sample


async def exchange(
    socket: StampedSocket,
    server: Address,
    version: int,
    protection: Protection,
    refusals: list[ntp.Refusal],
    wait_seconds: float,
) -> Answer | ntp.Refusal | str:
    """An answer, the reason why the reply was refused, or a sentence on why none came.

    Every refusal on the way is added to `refusals`.
    """
    # A random transmit field cannot be guessed by a forger, and says nothing about our clock.
    request = ntp.Packet(version=version, transmit=1 + secrets.randbelow(2**64 - 1))
    data = protection.seal(ntp.build(request))
    socket.drain()
    sent_ns = host_now()  # without a kernel stamp this is early, which only widens the bound
    if not socket.send(data, server, stamped=True):
        return (
            f"this host cannot send to the server ({socket.last_send_error}); "
            "check its routes and its firewall"
        )
    with trio.move_on_after(wait_seconds):
        while True:
            await socket.wait_readable()
            arrivals, departures = socket.drain()
            for departure in departures:
                if departure.tail == data[-TAIL_BYTES:]:
                    sent_ns = max(sent_ns, departure.host_ns)
            for arrival in arrivals:
                if arrival.address != server:
                    continue
                outcome = _judge(protection.open(arrival.data), request, sent_ns, arrival.host_ns)
                if isinstance(outcome, ntp.Refusal):
                    refusals.append(outcome)
                if outcome is ntp.Refusal.TOO_DISTANT:
                    return _too_distant(arrival.data)
                if outcome not in _UNPROVEN:
                    return outcome
            if arrivals:
                await trio.sleep(_PAUSE_AFTER_JUNK_SECONDS)
    return refusals[-1] if refusals else SILENCE


def _too_distant(data: bytes) -> str:
    packet = ntp.parse(data)
    assert isinstance(packet, ntp.Packet), "it has passed as a reply"
    stated, limit = ntp.stated_error_ns(packet) / SECOND, ntp.WORTHLESS_DISTANCE_NS // SECOND
    return (
        f"refused a reply: the server says that it may be {stated:.3g} s off, "
        f"and from {limit} s on that means unknown; "
        "give that server a working source of time, or name another server"
    )


def _judge(
    opened: bytes | ntp.Refusal, request: ntp.Packet, sent_ns: HostTime, arrived_ns: HostTime
) -> Answer | ntp.Refusal:
    reply = opened if isinstance(opened, ntp.Refusal) else ntp.parse_reply(opened, request)
    if isinstance(reply, ntp.Refusal):
        return reply
    sample = measure(sent_ns, reply, arrived_ns)
    return sample if isinstance(sample, ntp.Refusal) else Answer(reply, sample)


def measure(sent_ns: HostTime, reply: ntp.Reply, arrived_ns: HostTime) -> Sample | ntp.Refusal:
    """Pairs the middle of our wait with the middle of the server's work.

    However the delay splits between the two directions, they are at most half of it apart.
    """
    waited_ns = arrived_ns - sent_ns
    delay_ns = waited_ns - (reply.transmit_ns - reply.receive_ns)
    if delay_ns < 0:
        return ntp.Refusal.IMPOSSIBLE_TIMES
    path_ns = math.ceil((delay_ns + _RATE_TOLERANCE * waited_ns) / 2)
    uncertainty_ns = path_ns + reply.precision_ns + _CONVERSION_ERROR_NS
    return Sample(
        host_ns=HostTime((sent_ns + arrived_ns) // 2),
        time_ns=(reply.receive_ns + reply.transmit_ns) // 2,
        uncertainty_ns=uncertainty_ns,
        leap=reply.leap,
        distance_ns=reply.distance_ns,
        stratum=reply.stratum,
    )
