import pytest
import trio
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.references.ntp_exchange import measure
from tests.daemon.references.doubles import SERVER_NS, SERVERS

FIRST, SECOND_SERVER = SERVERS[:2]


async def test_a_burst_of_four_then_up_to_64_s(autojump_clock, network, heard, nursery):
    network.start(nursery)
    await trio.sleep(200)
    assert network.gaps() == [2, 2, 2, 4, 8, 16, 32, 64, 64]
    assert len({data for *_, data in network.requests}) == 10
    assert [sample.time_ns for sample in heard.samples] == [SERVER_NS] * 10
    assert heard.contacts[-1] == ("127.0.0.1:123", 64 * SECOND, 0xFF, 0)
    assert 50_000 <= heard.samples[0].uncertainty_ns < 52_000
    assert not heard.troubles


@pytest.mark.parametrize("poll", [0.125, 16, 1024])
async def test_poll_sets_the_settled_interval(autojump_clock, network, nursery, poll):
    network.start(nursery, poll)
    await trio.sleep(5 * poll)
    assert network.gaps()[-1] == max(network.gaps()) == poll


@pytest.mark.parametrize("ignores_version_4", [False, True])
async def test_a_server_of_version_3_is_followed(
    autojump_clock, network, heard, nursery, ignores_version_4
):
    def deliver(data, address):
        is_new = ntp.parse(network.requests[-1][2]).version == 4
        return [] if is_new and ignores_version_4 else [(data, address)]

    network.change, network.deliver = {"version": 3}, deliver
    network.start(nursery)
    await trio.sleep(9)
    assert len(heard.samples) == 4


@pytest.mark.parametrize(
    ("name", "reference_id", "smeared"),
    [
        ("time.invalid", b"GPS\0", False),
        ("time.invalid", b"GOOG", True),
        ("time.invalid", bytes([127, 127, 1, 255]), True),
        ("time.aws.com", b"GPS\0", True),
    ],
)
async def test_servers_that_smear_are_known(
    autojump_clock, network, heard, nursery, name, reference_id, smeared
):
    network.change = {"reference_id": reference_id}
    network.start(nursery, name=name)
    await trio.sleep(1)
    assert heard.samples[0].smeared == smeared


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
        {"root_dispersion": 16 << 16},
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


async def test_ten_seconds_of_stated_error_are_followed_and_twenty_refused_with_the_figure(
    autojump_clock, network, heard, nursery
):
    network.change = {"root_dispersion": 10 << 16}
    network.start(nursery)
    await trio.sleep(1)
    network.change = {"root_dispersion": 20 << 16}
    await trio.sleep(9)
    assert [sample.distance_ns for sample in heard.samples] == [10 * SECOND]
    assert heard.complained("may be 20 s off")


@pytest.mark.parametrize("poll", [0.125, 64])
@pytest.mark.parametrize("round_trip", [1.5, 4.5])
async def test_a_path_of_seconds_is_waited_for(
    autojump_clock, network, heard, nursery, poll, round_trip
):
    network.round_trip_seconds = round_trip
    network.start(nursery, poll)
    await trio.sleep(60)
    assert len(heard.samples) >= 4
    assert heard.contacts[-1].reach & 0xF == 0xF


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
    await trio.sleep(9)
    assert len(heard.samples) == len(network.requests) == 4


async def test_rate_kisses_slow_it_down_for_a_long_while(autojump_clock, network, heard, nursery):
    network.change = {"stratum": 0, "reference_id": b"RATE"}
    network.start(nursery, poll=16)
    await trio.sleep(50)
    assert not heard.samples
    network.change = {}
    await trio.sleep(7000)
    assert network.gaps()[:60] == [16, 32] + [64] * 58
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
    network.start(nursery, poll=16)
    await trio.sleep(300)
    assert network.gaps()[-1] == 64
    network.dead = set()
    await trio.sleep(130)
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
    network.addresses, network.dead = [SECOND_SERVER], {FIRST}
    await trio.sleep(3 * 64 + 10)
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
    network.addresses, network.lookup_seconds, network.dead = [], lookup_seconds, {FIRST}
    await trio.sleep(1300)
    assert network.gaps()[-15:] == [64] * 15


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
