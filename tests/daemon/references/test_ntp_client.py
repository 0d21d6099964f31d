import errno
import itertools

import pytest
import trio
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.config.addresses import Endpoint
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.host_clock import host_now
from gcsnode.daemon.references.ntp_client import follow_ntp, measure
from gcsnode.daemon.udp import Arrival, Departure

FIRST, SECOND_SERVER = ("127.0.0.1", 123), ("127.0.0.2", 123)
SERVER_NS = 2_200_000_000 * SECOND  # in 2039


class Network:
    """Stands in for DNS, the socket and the servers behind it."""

    last_send_error = "Network is unreachable"

    def __init__(self, heard):
        self.heard = heard
        self.addresses = [FIRST]
        self.lookup_seconds = 0
        self.dead = set()
        self.up = self.can_bind = self.stamps = True
        self.change = {}
        self.deliver = lambda data, address: [(data, address)]
        self.requests = []
        self._arrivals, self._departures = [], []

    async def resolve(self, endpoint):
        await trio.sleep(self.lookup_seconds)
        if not self.addresses:
            raise OSError("no such name")
        return self.addresses

    def bind(self, host, port):
        assert port == 0
        if not self.can_bind:
            raise OSError(errno.EMFILE, "Too many open files")
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def send(self, data, address, stamped):
        if not self.up:
            return False
        self.requests.append((trio.current_time(), address, data))
        sent_ns = host_now() + SECOND  # late enough to show whether the stamp is used
        if self.stamps:
            self._departures.append(Departure(data[-16:], sent_ns))
        now = ntp.to_timestamp(SERVER_NS)
        reply = ntp.Packet(mode=4, stratum=1, precision=-30, receive=now, transmit=now)
        reply = reply._replace(origin=ntp.parse(data).transmit)._replace(**self.change)
        if address not in self.dead:
            for delivered in self.deliver(ntp.build(reply), address):
                self._arrivals.append(Arrival(*delivered, sent_ns + 100_000, True))
        return True

    async def wait_readable(self):
        await trio.sleep(0 if self._arrivals or self._departures else float("inf"))

    def drain(self):
        drained, self._arrivals, self._departures = (self._arrivals, self._departures), [], []
        return drained

    def start(self, nursery, poll=16):
        endpoint = Endpoint("time.invalid", 123)
        nursery.start_soon(follow_ntp, endpoint, poll, self.heard, self.resolve, self.bind)

    def gaps(self):
        return [round(b[0] - a[0], 3) for a, b in itertools.pairwise(self.requests)]


@pytest.fixture
def network(heard):
    return Network(heard)


async def test_a_burst_of_four_then_the_poll_interval(autojump_clock, network, heard, nursery):
    network.start(nursery)
    await trio.sleep(40)
    assert network.gaps() == [2, 2, 2, 16, 16]
    assert len({data for *_, data in network.requests}) == 6
    assert [sample.time_ns for sample in heard.samples] == [SERVER_NS] * 6
    assert 50_000 <= heard.samples[0].uncertainty_ns < 52_000
    assert not heard.troubles


async def test_a_missing_send_stamp_widens_the_bound(autojump_clock, network, heard, nursery):
    network.stamps = False
    network.start(nursery)
    await trio.sleep(1)
    assert heard.samples[0].uncertainty_ns > SECOND // 2


@pytest.mark.parametrize(
    "change",
    [
        {"origin": 5},
        {"leap": 3},
        {"mode": 3},
        {"stratum": 0, "reference_id": b"\x1b[2J"},
        {"root_dispersion": 4 << 16},
        {"transmit": ntp.to_timestamp(SERVER_NS + SECOND)},  # a negative delay
    ],
)
async def test_a_bad_reply_gives_no_sample(autojump_clock, network, heard, nursery, change):
    network.change = change
    network.start(nursery)
    await trio.sleep(60)
    assert not heard.samples
    assert heard.complained("refused a reply")
    assert all(reason.isprintable() for reason in heard.troubles)


@pytest.mark.parametrize("sender", [SECOND_SERVER, ("127.0.0.1", 124)])
async def test_a_reply_from_elsewhere_gives_no_sample(
    autojump_clock, network, heard, nursery, sender
):
    network.deliver = lambda data, _: [(data, sender)]
    network.start(nursery)
    await trio.sleep(10)
    assert not heard.samples


async def test_junk_and_duplicates_leave_one_sample_a_request(
    autojump_clock, network, heard, nursery
):
    network.deliver = lambda data, sender: [(part, sender) for part in (bytes(48), data, data)]
    network.start(nursery)
    await trio.sleep(10)
    assert len(heard.samples) == len(network.requests) == 4


async def test_rate_kisses_slow_it_down_for_a_long_while(autojump_clock, network, heard, nursery):
    network.change = {"stratum": 0, "reference_id": b"RATE"}
    network.start(nursery)
    await trio.sleep(40)
    assert not heard.samples
    network.change = {}
    await trio.sleep(7000)
    assert network.gaps()[:60] == [32] + [64] * 59
    assert network.gaps()[-1] == 16


@pytest.mark.parametrize("code", [b"DENY", b"RSTR"])
async def test_a_denial_is_final(autojump_clock, network, heard, nursery, code):
    network.change = {"stratum": 0, "reference_id": code}
    network.start(nursery)
    await trio.sleep(1500)
    assert len(network.requests) == 1
    assert not heard.samples
    assert "denies access" in heard.troubles[-1]


async def test_a_silent_server_is_asked_less_often(autojump_clock, network, heard, nursery):
    network.dead = {FIRST}
    network.start(nursery)
    await trio.sleep(300)
    assert network.gaps()[-1] == 64
    network.dead = set()
    await trio.sleep(100)
    assert network.gaps()[-1] == 16


async def test_a_name_that_appears_and_then_moves_is_followed(
    autojump_clock, network, heard, nursery
):
    network.addresses = []
    network.start(nursery)
    await trio.sleep(30)
    assert heard.complained("does not resolve")
    network.addresses = [FIRST]
    await heard.until(lambda: heard.samples)
    network.addresses = [SECOND_SERVER]
    await trio.sleep(700)
    assert network.requests[-1][1] == SECOND_SERVER


@pytest.mark.parametrize("listed_before", [[FIRST], [FIRST, SECOND_SERVER]])
async def test_a_dead_address_is_left(autojump_clock, network, heard, nursery, listed_before):
    network.addresses, network.dead = listed_before, {FIRST}
    network.start(nursery, poll=1)
    await trio.sleep(1)
    network.addresses = [*listed_before[:-1], SECOND_SERVER]
    await heard.until(lambda: heard.samples)


@pytest.mark.parametrize("lookup_seconds", [0, 10_000])
async def test_failed_or_hung_dns_delays_no_request(
    autojump_clock, network, nursery, lookup_seconds
):
    network.start(nursery)
    await trio.sleep(1)
    network.addresses, network.lookup_seconds = [], lookup_seconds
    await trio.sleep(1300)
    assert network.gaps()[3:] == [16] * 80


@pytest.mark.parametrize("ability", ["up", "can_bind"])
async def test_it_outlasts_a_broken_network(autojump_clock, network, heard, nursery, ability):
    setattr(network, ability, False)
    network.start(nursery, poll=1)
    await trio.sleep(100)
    assert heard.complained("cannot")
    setattr(network, ability, True)
    await heard.until(lambda: heard.samples)


@settings(derandomize=True, deadline=None)
@given(*[st.integers(0, SECOND // 3)] * 3, st.floats(-4e-4, 4e-4))
def test_the_bound_holds_for_any_asymmetry(there_ns, held_ns, back_ns, drift):
    def server_clock(host_ns):
        return SERVER_NS + round(host_ns * (1 + drift))

    reply = ntp.Reply(server_clock(there_ns), server_clock(there_ns + held_ns), 1, 0, 0, 1)
    sample = measure(0, reply, there_ns + held_ns + back_ns)
    if sample is ntp.Refusal.IMPOSSIBLE_TIMES:
        assert there_ns + back_ns <= drift * held_ns + 1
    else:
        assert abs(sample.time_ns - server_clock(sample.host_ns)) <= sample.uncertainty_ns
