"""NTS against a real chronyd, through a relay that can lose, change and repeat its replies."""

import os
import socket
import subprocess
import sys

import attrs
import pytest
import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Reference
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.formats import ntp, nts
from gcsnode.daemon.references import ntp_schedule
from scripts.support.chrony_tools import Chronyd, find_chrony
from tests.cluster.harness import free_port, private_hosts

pytest.importorskip("service_identity", reason="the extra gcsnode[nts] is absent")
from gcsnode.daemon.references import nts_session
from tests.daemon.references.certificates import Authority

pytestmark = pytest.mark.skipif(
    not find_chrony() and "CI" not in os.environ,
    reason="chrony is absent; run `python -m scripts.support.chrony_tools`",
)


class Site:
    """The key exchange is direct, and sends the client to the relay for the time."""

    def __init__(self, folder):
        self.folder, self.authority = folder, Authority(folder)
        [self.relay_host], self.port = private_hosts(1), free_port()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.nts_port = probe.getsockname()[1]
        self.requests = []
        self.deliver = lambda reply: [reply]
        self.reference = Reference(
            "ntp",
            "test",
            Endpoint("127.0.0.1", self.port),
            poll_ns=20 * MILLISECOND,
            nts=True,
            nts_port=self.nts_port,
            ca_file=self.authority.ca_file,
        )

    def chronyd(self, **certificate):
        lines = [f"port {self.port}", "allow 127.0.0.0/8", "local stratum 3"]
        lines += [f"ntsport {self.nts_port}", f"ntsntpserver {self.relay_host}"]
        return Chronyd(self.folder, lines + self.authority.issue(**certificate))

    async def relay(self, task_status):
        with trio.socket.socket(type=socket.SOCK_DGRAM) as relay:
            await relay.bind((self.relay_host, self.port))
            task_status.started()
            server = client = "127.0.0.1", self.port
            while True:
                data, sender = await relay.recvfrom(2048)
                if sender == server:
                    for reply in self.deliver(data):
                        await relay.sendto(reply, client)
                else:
                    client = sender
                    self.requests.append(data)
                    await relay.sendto(data, server)


@pytest.fixture
async def site(tmp_path, nursery, monkeypatch):
    monkeypatch.setattr(ntp_schedule.Schedule, "wait_seconds", 0.1)
    site = Site(tmp_path)
    await nursery.start(site.relay)
    yield site
    assert all(len(request) > 200 for request in site.requests), "it fell back to plain NTP"
    cookies = [request[88:180] for request in site.requests]
    assert len(set(cookies)) == len(cookies), "a cookie was used twice"


def key_exchanges(chronyd):
    return int(chronyd.query("serverstats")[0][5])


async def more_samples(heard, count):
    wanted = len(heard.samples) + count
    await heard.until(lambda: len(heard.samples) >= wanted)


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
async def test_one_key_exchange_serves_for_many_samples(site, heard, nursery, name):
    with site.chronyd(name=name) as chronyd:
        reference = attrs.evolve(site.reference, address=Endpoint(name, 123))
        nursery.start_soon(heard.follow, reference)
        await more_samples(heard, 20)
        sample, system = heard.samples[-1], read_pair()
        assert key_exchanges(chronyd) == 1
    error_ns = sample.time_ns - sample.host_ns - (system.other_ns - system.host_ns)
    assert abs(error_ns) <= sample.uncertainty_ns + MILLISECOND
    # Votes and routes go by the host that gives the time, not by the one that gave the keys.
    assert sample.server == heard.contacts[-1].server == f"{site.relay_host}:{site.port}"


async def test_lost_cookies_are_replaced_and_new_keys_fetched_when_they_run_out(
    site, heard, nursery
):
    with site.chronyd() as chronyd:
        nursery.start_soon(heard.follow, site.reference)
        await more_samples(heard, 1)
        for _ in range(3):
            fates = iter([[]] * 4)
            site.deliver = lambda reply, fates=fates: next(fates, [reply])
            await more_samples(heard, 3)
        assert key_exchanges(chronyd) == 1
        site.deliver = lambda _: []
        await heard.until(lambda: key_exchanges(chronyd) > 1)
        site.deliver = lambda reply: [reply]
        await more_samples(heard, 3)


async def test_a_server_that_restarts_with_new_keys_is_followed_again(site, heard, nursery):
    replies = []
    site.deliver = lambda reply: replies.append(reply) or [reply]
    second = site.chronyd()
    with site.chronyd():
        nursery.start_soon(heard.follow, site.reference)
        await more_samples(heard, 3)
    with second:
        await heard.until(lambda: key_exchanges(second))
        await more_samples(heard, 3)
    assert b"NTSN" in {ntp.parse(reply).reference_id for reply in replies}
    assert heard.complained("no longer accepts our NTS cookies")


def an_hour_later(reply):
    header = ntp.parse(reply)
    times = {key: getattr(header, key) + (3600 << 32) for key in ("receive", "transmit")}
    return ntp.build(header._replace(**times)) + reply[48:]


def kiss(code):
    def forge(reply):
        header = ntp.parse(reply)._replace(stratum=0, reference_id=code)
        return ntp.build(header) + reply[48:84]

    return forge


def without_a_message(reply):
    return an_hour_later(reply)[:84] + nts.build_authenticator(bytes(16), bytes(16))


FORGERIES = [
    an_hour_later,
    lambda reply: an_hour_later(reply)[:48],
    lambda reply: an_hour_later(reply)[:84],
    without_a_message,
    kiss(b"DENY"),
    kiss(b"RATE"),
]


async def test_forged_and_replayed_replies_get_a_reason_and_are_never_used(site, heard, nursery):
    seen = []
    site.deliver = lambda reply: seen.append(reply) or [reply]
    with site.chronyd():
        nursery.start_soon(heard.follow, site.reference)
        await more_samples(heard, 1)
        attacks = [(forge, "fails NTS authentication") for forge in FORGERIES]
        for forge, words in [*attacks, (lambda _: seen[0], "replayed")]:
            site.deliver = lambda reply, forge=forge: [forge(reply)]
            heard.troubles.clear()
            await heard.until(lambda words=words: heard.complained(words))
            before, polls = len(heard.samples), len(heard.contacts)
            await heard.until(lambda polls=polls: len(heard.contacts) > polls)
            assert len(heard.samples) == before
            site.deliver = lambda reply: [reply]
            await more_samples(heard, 2)
    offsets = [sample.time_ns - sample.host_ns for sample in heard.samples]
    assert max(offsets) - min(offsets) < SECOND


async def test_forgeries_that_come_first_do_not_keep_the_true_reply_out(site, heard, nursery):
    site.deliver = lambda reply: [*(forge(reply) for forge in [*FORGERIES, kiss(b"NTSN")]), reply]
    with site.chronyd() as chronyd:
        nursery.start_soon(heard.follow, site.reference)
        await more_samples(heard, 10)
        assert key_exchanges(chronyd) == 1
    assert "forged" in heard.samples[-1].caveat
    assert heard.contacts[-1].refused >= 70


@pytest.mark.parametrize(
    ("certificate", "trusts", "words"),
    [
        ({"name": "other.invalid"}, "ours", "certificate is not for 127.0.0.1"),
        ({"name": "127.0.0.9"}, "ours", "certificate is not for 127.0.0.1"),
        ({"days": (-9, -2)}, "ours", "certificate expired on"),
        ({"days": (400, 500)}, "ours", "if that is wrong, set it roughly right"),
        ({}, "another", "not trusted; put that of its authority in ca_file"),
        ({}, "system", "not trusted; install ca-certificates, or set ca_file"),
        ({}, "vanished", "no such file"),
    ],
)
async def test_a_wrong_certificate_gets_a_reason_and_no_request(
    site, heard, nursery, tmp_path, certificate, trusts, words
):
    ca_file = {
        "ours": site.authority.ca_file,
        "another": Authority(tmp_path / "another").ca_file,
        "system": None,
        "vanished": tmp_path / "gone.pem",
    }[trusts]
    with site.chronyd(**certificate) as chronyd:
        nursery.start_soon(heard.follow, attrs.evolve(site.reference, ca_file=ca_file))
        await heard.until(lambda: len(heard.troubles) >= 3 or heard.samples)
        assert chronyd.query("serverstats")[0][0] == "0"  # NTP packets
    assert all(words in reason for reason in heard.troubles)
    assert not heard.samples


CONFINED = """
import ctypes, pathlib, sys, trio
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, as MemoryDenyWriteExecute=yes sets it
    sys.exit(77)
from gcsnode.daemon.references.nts_key_exchange import KeyExchangeError, exchange_keys
for ca_file in map(pathlib.Path, sys.argv[2:]):
    try:
        print(len(trio.run(exchange_keys, "127.0.0.1", ("127.0.0.1", int(sys.argv[1])), ca_file)))
    except KeyExchangeError as error:
        print(error)
"""


def test_keys_and_reasons_come_where_no_memory_may_be_both_written_and_run(tmp_path):
    site, stranger = Site(tmp_path), Authority(tmp_path / "another")
    arguments = [str(site.nts_port), site.authority.ca_file, stranger.ca_file]
    with site.chronyd():
        result = subprocess.run(
            [sys.executable, "-c", CONFINED, *arguments], capture_output=True, text=True, timeout=60
        )
    if result.returncode == 77:
        pytest.skip("this kernel is older than 6.3")
    assert result.stdout.startswith("2\nthe server's certificate is not trusted"), result.stderr


async def test_the_systems_certificates_serve_without_ca_file(site, heard, nursery, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(site.authority.ca_file))
    with site.chronyd():
        nursery.start_soon(heard.follow, attrs.evolve(site.reference, ca_file=None))
        await more_samples(heard, 1)


async def test_a_server_without_nts_is_never_asked_in_plain(site, heard, nursery, tmp_path):
    with Chronyd(tmp_path, [f"port {site.port}", "allow", "local stratum 3"]) as chronyd:
        nursery.start_soon(heard.follow, site.reference)
        await heard.until(lambda: len(heard.troubles) >= 5 or heard.samples)
        assert chronyd.query("serverstats")[0][0] == "0"
    assert heard.complained(f"cannot connect to TCP port {site.nts_port}")


@pytest.mark.parametrize("said", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n"])
async def test_a_port_that_speaks_no_tls_gets_a_reason(site, heard, nursery, said):
    listeners = await trio.open_tcp_listeners(site.nts_port, host="127.0.0.1")
    nursery.start_soon(trio.serve_listeners, lambda stream: stream.send_all(said), listeners)
    nursery.start_soon(heard.follow, site.reference)
    await heard.until(lambda: heard.complained("does not speak NTS"))


async def test_chronyd_accepts_the_tag_that_older_libraries_need(site, heard, nursery, monkeypatch):
    monkeypatch.setattr(nts_session, "sign", nts_session.sign_with_cmac)
    with site.chronyd() as chronyd:
        nursery.start_soon(heard.follow, site.reference)
        await more_samples(heard, 12)
        assert key_exchanges(chronyd) == 1
    assert not heard.complained("refused")


def test_an_empty_message_is_authentic_only_with_its_own_tag():
    key, sealed = bytes(range(32)), nts.Sealed(b"", b"header", b"nonce")
    tag = nts_session.sign_with_cmac(key, [b"header", b"nonce"])
    assert nts_session.decrypt(key, sealed._replace(ciphertext=tag)) == b""
    assert nts_session.decrypt(key, sealed._replace(ciphertext=tag, covered=b"other")) is None


async def test_failed_key_exchanges_grow_rare(autojump_clock, monkeypatch, heard, nursery):
    times = []

    async def fail(*_):
        times.append(trio.current_time())
        raise nts_session.KeyExchangeError("no")

    monkeypatch.setattr(nts_session, "exchange_keys", fail)
    address = Endpoint("127.0.0.1", free_port())
    reference = Reference("ntp", "test", address, poll_ns=64 * SECOND, nts=True)
    nursery.start_soon(heard.follow, reference)
    await trio.sleep(3600)
    assert times[1] - times[0] >= 10
    assert 380 <= times[-1] - times[-2] <= 450
