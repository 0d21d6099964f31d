"""Stand-ins for the daemon, and for the network with its NTP servers."""

import errno
import itertools

import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.net.udp import Arrival, Departure
from gcsnode.daemon.references.follow import follow_reference
from gcsnode.daemon.references.ntp_client import follow_ntp
from gcsnode.daemon.references.socket_file import SocketFiles
from gcsnode.daemon.references.sources import Sources

SERVERS = [(f"127.0.0.{number}", 123) for number in range(1, 200)]
SERVER_NS = 2_200_000_000 * SECOND  # in 2039


class Recorder:
    def __init__(self):
        self.samples, self.troubles, self.contacts = [], [], []
        self.withdrawals = 0
        self.liars = set()

    def sample(self, sample):
        self.samples.append(sample)

    def trouble(self, reason):
        self.troubles.append(reason)

    def polled(self, contact):
        self.contacts.append(contact)

    def withdraw(self):
        self.withdrawals += 1

    def is_voted_out(self):
        return self.samples[-1].server in self.liars

    def complained(self, words):
        return any(words in reason for reason in self.troubles)

    async def follow(self, reference):
        with SocketFiles() as sockets:
            await follow_reference(reference, [self], Sources(), sockets)

    async def until(self, condition):
        with trio.fail_after(60):
            while not condition():
                await trio.sleep(0.01)


class Network:
    """DNS and the servers. Nothing is sent."""

    def __init__(self, heard):
        self.heard = heard
        self.addresses = SERVERS[:1]
        self.lookups = self.lookup_seconds = self.round_trip_seconds = 0
        self.dead = set()
        self.up = self.can_bind = self.stamps = True
        self.change = {}
        self.deliver = lambda data, address: [(data, address)]
        self.requests = []
        self.sources = Sources()

    async def resolve(self, endpoint):
        await trio.sleep(self.lookup_seconds)
        self.lookups += 1
        return self.addresses() if callable(self.addresses) else self.addresses

    def bind(self, host, port):
        assert port == 0
        if not self.can_bind:
            raise OSError(errno.EMFILE, "Too many open files")
        return _Socket(self)

    def start(self, nursery, poll=64, pool=1, name="time.invalid"):
        """Returns a recorder for each place."""
        endpoint = Endpoint(name, 123)
        reference = Reference("ntp", "test", endpoint, poll_ns=round(poll * SECOND), pool=pool)
        places = [self.heard, *(Recorder() for _ in range(pool - 1))]
        nursery.start_soon(follow_ntp, reference, places, self.sources, self.resolve, self.bind)
        return places

    def gaps(self, server=None):
        times = [time for time, address, _ in self.requests if server in (None, address)]
        return [round(later - earlier, 3) for earlier, later in itertools.pairwise(times)]


class _Socket:
    last_send_error = "Network is unreachable"

    def __init__(self, network):
        self._network = network
        self._arrivals, self._departures = [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def send(self, data, address, stamped):
        network = self._network
        if not network.up:
            return False
        network.requests.append((trio.current_time(), address, data))
        sent_ns = host_now() + SECOND  # late enough to show whether the stamp is used
        if network.stamps:
            self._departures.append(Departure(data[-16:], sent_ns))
        now, request = ntp.to_timestamp(SERVER_NS), ntp.parse(data)
        reply = ntp.Packet(0, request.version, 4, 1, precision=-30, receive=now, transmit=now)
        reply = reply._replace(origin=request.transmit)._replace(**network.change)
        if address not in network.dead:
            for delivered in network.deliver(ntp.build(reply), address):
                self._arrivals.append(Arrival(*delivered, sent_ns + 100_000, True))
        return True

    async def wait_readable(self):
        await trio.sleep(self._network.round_trip_seconds)
        await trio.sleep(0 if self._arrivals or self._departures else float("inf"))

    def drain(self):
        drained, self._arrivals, self._departures = (self._arrivals, self._departures), [], []
        return drained
