"""Answers NTP clients from the logical clock."""

from collections import OrderedDict
from collections.abc import Callable

import attrs
import trio

from gcsnode.core.units import SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.formats import ntp, ntp_identity
from gcsnode.daemon.net.udp import Arrival, StampedSocket
from gcsnode.daemon.services import ServedTime, TimeReader

# Each is a rate per second and a burst.
_REPLIES_TO_ONE_CLIENT = 32, 64
_REPLIES = 1000, 250
_READS = 5000, 256
_MOST_CLIENTS = 4096
_REQUESTS_BETWEEN_YIELDS = 16

_NTP_PORT = 123
_PRECISION = -20  # log2 seconds: about a microsecond
# As chrony marks its `local` mode: clients prefer any server that has real time.
_INTERNAL_STRATUM = 10


async def serve_ntp(socket: StampedSocket, read: TimeReader, count: Callable[[str], None]) -> None:
    """Runs until cancelled. Calls `count` once a datagram, with "served" or why it was not."""
    limits = ReplyLimits()
    reads = _Allowance(*_READS)
    while True:
        await socket.wait_readable()
        arrivals, _ = socket.drain()
        for number, arrival in enumerate(arrivals, 1):
            count(_handle(arrival, socket, read, limits))
            if number % _REQUESTS_BETWEEN_YIELDS == 0:
                await trio.lowlevel.checkpoint()
        # Refusing costs time too. While we sleep, the kernel drops a flood for us.
        if debt_seconds := reads.borrow(len(arrivals), trio.current_time()):
            await trio.sleep(debt_seconds)


@attrs.define(eq=False)
class _Allowance:
    """A token bucket."""

    rate: float
    burst: float
    _used: float = 0.0
    _updated: float = float("-inf")

    def take(self, now: float) -> bool:
        self._refill(now)
        if self._used + 1 > self.burst:
            return False
        self._used += 1
        return True

    def borrow(self, tokens: int, now: float) -> float:
        """Takes them regardless, and returns the seconds until the debt is paid."""
        self._refill(now)
        self._used += tokens
        return max(0.0, self._used - self.burst) / self.rate

    def _refill(self, now: float) -> None:
        self._used = max(0.0, self._used - (now - self._updated) * self.rate)
        self._updated = now


class ReplyLimits:
    """Excess gets silence. A kiss would let a forger talk a real client into slowing down."""

    def __init__(self) -> None:
        self._overall = _Allowance(*_REPLIES)
        self.clients: OrderedDict[str, _Allowance] = OrderedDict()  # the longest silent first

    def refusal(self, host: str, now: float) -> str | None:
        client = self.clients.pop(host, None) or _Allowance(*_REPLIES_TO_ONE_CLIENT)
        self.clients[host] = client
        if len(self.clients) > _MOST_CLIENTS:
            self.clients.popitem(last=False)
        # The client's limit comes first, so that one client cannot use up everyone's.
        if not client.take(now):
            return "client_rate"
        return None if self._overall.take(now) else "overall_rate"


def _handle(arrival: Arrival, socket: StampedSocket, read: TimeReader, limits: ReplyLimits) -> str:
    request = ntp.parse_request(arrival.data)
    if isinstance(request, ntp.Refusal):
        return request.name.lower()
    # Version 1 has no modes, so only the port tells a client from a server that answers us.
    if request.mode == 0 and arrival.address[1] == _NTP_PORT:
        return ntp.Refusal.WRONG_MODE.name.lower()
    if refusal := limits.refusal(arrival.address[0], trio.current_time()):
        return refusal
    # Both timestamps come from one reading, so that no step can fall between them.
    read_at = host_now()
    served = read(read_at)
    reply = ntp.build(answer(request, served, read_at - arrival.host_ns))
    if served is not None:
        reply = ntp.with_transmit(reply, served.time_ns + host_now() - read_at)
    return "served" if socket.send(reply, arrival.address) else "send_failed"


def answer(request: ntp.Packet, served: ServedTime | None, waited_ns: int) -> ntp.Packet:
    """The reply, but for its transmit time, to a request that came `waited_ns` before `served`."""
    reply = ntp.Packet(
        leap=ntp.UNSYNCHRONIZED,
        version=request.version,
        mode=ntp.PASSIVE_MODE if request.mode == ntp.ACTIVE_MODE else ntp.SERVER_MODE,
        poll=request.poll,
        precision=_PRECISION,
        origin=request.transmit,
    )
    if served is None:
        return reply._replace(reference_id=b"INIT", root_dispersion=ntp.to_duration(16 * SECOND))
    received_ns = served.time_ns - waited_ns
    # The wait was timed on the host clock, whose rate is within 1% of the logical clock's.
    distance_ns = served.error_ns + served.distance_ns + abs(served.smear_ns) + waited_ns // 100
    # The mark takes the place of the fraction, so the second before keeps the time in the past.
    second = ntp.to_timestamp(received_ns - SECOND) >> 32
    reply = reply._replace(
        stratum=served_stratum(served.source, served.stratum),
        root_dispersion=ntp.to_duration(distance_ns),
        reference_id=_reference_id(served),
        reference_time=second << 32 | ntp_identity.cluster_mark(served.origin),
        receive=ntp.to_timestamp(received_ns),
    )
    if distance_ns >= ntp.DISTANCE_LIMIT_NS or reply.stratum > ntp.HIGHEST_STRATUM:
        return reply._replace(stratum=ntp.HIGHEST_STRATUM + 1)
    return reply._replace(leap=ntp.LEAP_INDICATORS.get(served.leap, 0))


def served_stratum(source: str, reference_stratum: int) -> int:
    return _INTERNAL_STRATUM if source == "internal" else reference_stratum + 1


def _reference_id(served: ServedTime) -> bytes:
    if served.source == "internal":
        return ntp_identity.INTERNAL_ID
    return ntp_identity.SMEARING_ID if served.smear_ns else ntp_identity.GCSNODE_ID
