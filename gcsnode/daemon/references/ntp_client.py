"""An NTPv4 client: one request at a time, and at most one sample for each."""

import math
import secrets
from collections.abc import Callable

import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.core.units import PPM, HostTime
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.host_clock import host_now
from gcsnode.daemon.references.ntp_addresses import Resolver, ServerAddresses, resolve_with_system
from gcsnode.daemon.references.ntp_schedule import Schedule
from gcsnode.daemon.references.sample import Listener, Sample
from gcsnode.daemon.udp import TAIL_BYTES, Address, StampedSocket

Binder = Callable[[str, int], StampedSocket]

_REPLY_SECONDS = 1.0
_RETRY_SECONDS = 1.0
_PAUSE_AFTER_JUNK_SECONDS = 0.01
_MISSES_BEFORE_MOVING_ON = 4
_RATE_TOLERANCE = 500 * PPM  # between the server's clock and our oscillator
_CONVERSION_ERROR_NS = 1_000  # of a kernel stamp into host time


async def follow_ntp(
    endpoint: Endpoint,
    poll_seconds: float,
    listener: Listener,
    resolve: Resolver = resolve_with_system,
    bind: Binder = StampedSocket.bind,
) -> None:
    addresses = ServerAddresses(endpoint, resolve)
    schedule = Schedule(poll_seconds)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(addresses.keep_fresh)
        with trio.move_on_after(_RETRY_SECONDS):
            await addresses.first_lookup_ended.wait()
        while True:
            if (server := addresses.current) is None:
                listener.trouble(addresses.why_none)
                await trio.sleep(_RETRY_SECONDS)
                continue
            try:
                # For port 0 the kernel picks one at random.
                socket = bind("::" if ":" in server[0] else "0.0.0.0", 0)
            except OSError as error:
                listener.trouble(f"cannot open a socket: {error.strerror}")
                addresses.give_up_on(server)
                await trio.sleep(_RETRY_SECONDS)
                continue
            with socket:
                await _poll(socket, server, addresses, schedule, listener)


async def _poll(
    socket: StampedSocket,
    server: Address,
    addresses: ServerAddresses,
    schedule: Schedule,
    listener: Listener,
) -> None:
    """Returns when it is time for a new socket, and perhaps another address."""
    failing = False
    while addresses.current == server and not failing:
        started = trio.current_time()
        outcome = await _exchange(socket, server)
        if isinstance(outcome, Sample):
            schedule.answered()
            listener.sample(outcome)
        else:
            listener.trouble(
                outcome if isinstance(outcome, str) else f"refused a reply: {outcome.value}"
            )
            if outcome is ntp.Refusal.SLOW_DOWN:
                schedule.told_to_slow_down()
            else:
                schedule.missed()
                failing = schedule.misses % _MISSES_BEFORE_MOVING_ON == 0
            if outcome is ntp.Refusal.DENIED:
                addresses.never_ask(server)
            elif failing:
                addresses.give_up_on(server)
        await trio.sleep_until(started + schedule.interval_seconds)


async def _exchange(socket: StampedSocket, server: Address) -> Sample | ntp.Refusal | str:
    """A sample, the reason why the reply was refused, or a sentence on why none came."""
    # A random transmit field cannot be guessed by a forger, and says nothing about our clock.
    request = ntp.Packet(transmit=1 + secrets.randbelow(2**64 - 1))
    data = ntp.build(request)
    socket.drain()
    sent_ns = host_now()  # without a kernel stamp this is early, which only widens the bound
    if not socket.send(data, server, stamped=True):
        return f"cannot send to the server: {socket.last_send_error}"
    silence: ntp.Refusal | str = "the server does not answer"
    with trio.move_on_after(_REPLY_SECONDS):
        while True:
            await socket.wait_readable()
            arrivals, departures = socket.drain()
            for departure in departures:
                if departure.tail == data[-TAIL_BYTES:]:
                    sent_ns = max(sent_ns, departure.host_ns)
            for arrival in arrivals:
                if arrival.address != server:
                    continue
                reply = ntp.parse_reply(arrival.data, request)
                if isinstance(reply, ntp.Reply):
                    return measure(sent_ns, reply, arrival.host_ns)
                if reply is not ntp.Refusal.UNSOLICITED:
                    return reply
                silence = reply
            if arrivals:
                await trio.sleep(_PAUSE_AFTER_JUNK_SECONDS)
    return silence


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
    if uncertainty_ns + reply.distance_ns >= ntp.DISTANCE_LIMIT_NS:
        return ntp.Refusal.TOO_DISTANT
    return Sample(
        host_ns=HostTime((sent_ns + arrived_ns) // 2),
        time_ns=(reply.receive_ns + reply.transmit_ns) // 2,
        uncertainty_ns=uncertainty_ns,
        leap=reply.leap,
        distance_ns=reply.distance_ns,
        stratum=reply.stratum,
    )
