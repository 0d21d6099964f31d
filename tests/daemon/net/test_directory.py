"""In virtual time, and with a name service that the test fills."""

import socket
import threading

import pytest
import trio
import trio.testing

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import load_configuration
from gcsnode.core.settings import MAX_PEERS
from gcsnode.daemon.net.directory import Directory, look_up

FLEET = [f"127.0.0.{number}" for number in range(1, 21)]


class World:
    def __init__(self, nursery, log, own=FLEET[0]):
        self.names, self.answering, self.lookups, self.peers = {}, set(), 0, []
        self.listings = []
        self._nursery, self._scope = nursery, trio.CancelScope()
        self._directory = Directory(
            own,
            self._announce,
            self.answering.__contains__,
            log,
            self._look_up,
            on_listing=lambda listing, own: self.listings.append(
                ({host for host, _ in listing.hosts}, own)
            ),
        )

    def _announce(self, peers):
        self.peers = peers

    async def _look_up(self, endpoint, family):
        assert family == socket.AF_INET
        self.lookups += 1
        # Like a thread's answer that is already on its way, this ignores a cancellation.
        with trio.CancelScope(shield=True):
            await trio.sleep(1000 if endpoint.host == "hangs" else 0.1)
        return [(host, endpoint.port) for host in self.names.get(endpoint.host, [])]

    def configure(self, **variables):
        environment = {f"GCSNODE_{key.upper()}": value for key, value in variables.items()}
        configuration = load_configuration(None, {"GCSNODE_KEY_FILE": "key", **environment})
        self._scope.cancel()
        self._scope = scope = trio.CancelScope()

        async def follow():
            with scope:
                await self._directory.follow(configuration)

        self._nursery.start_soon(follow)

    async def hosts_after(self, seconds):
        await trio.sleep(seconds)
        return [peer.address and peer.address[0] for peer in self.peers]


@pytest.fixture
async def world(nursery, log):
    return World(nursery, log)


async def test_a_name_that_appears_late_is_found_after_one_warning(world, log, autojump_clock):
    world.configure(peers="a asymmetry=20us")
    assert await world.hosts_after(600) == [None]
    assert [line["peer"] for line in log.lines] == ["a:7319"]
    world.names["a"] = ["127.0.0.2"]
    assert await world.hosts_after(3) == ["127.0.0.2"]
    assert world.peers[0].settings.asymmetry_ns == 20_000


async def test_a_name_that_hangs_holds_up_no_other(world, autojump_clock):
    world.names["b"] = ["127.0.0.3"]
    world.configure(peers="hangs,b")
    assert await world.hosts_after(1) == [None, "127.0.0.3"]


async def test_an_address_outlasts_a_failing_name_service_and_follows_a_change(
    world, autojump_clock
):
    world.names["a"] = ["127.0.0.2"]
    world.answering.add("a:7319")
    world.configure(peers="a")
    await trio.sleep(1)
    del world.names["a"]
    assert await world.hosts_after(600) == ["127.0.0.2"]
    assert world.lookups < 25
    world.names["a"] = ["127.0.0.9"]
    assert await world.hosts_after(31) == ["127.0.0.9"]


async def test_the_addresses_of_a_name_are_tried_in_turn_until_one_answers(world, autojump_clock):
    world.names["a"] = FLEET[1:4]
    world.configure(peers="a")
    await trio.sleep(0.5)
    assert [(await world.hosts_after(2.1))[0] for _ in range(4)] == [*FLEET[2:4], *FLEET[1:3]]
    world.answering.add("a:7319")
    world.names["a"].reverse()
    assert await world.hosts_after(600) == [FLEET[2]]


async def test_a_reload_keeps_known_addresses_and_ignores_a_lookup_under_way(world, autojump_clock):
    world.names.update(a=["127.0.0.2"], gone=["127.0.0.3"])
    world.configure(peers="a")
    await trio.sleep(1)
    del world.names["a"]
    world.configure(peers="a,gone")
    await trio.sleep(0.05)
    world.configure(peers="a,new")
    assert await world.hosts_after(60) == ["127.0.0.2", None]


@pytest.fixture
def no_threads(monkeypatch):
    async def in_place(work, *arguments):
        return work(*arguments)

    monkeypatch.setattr(trio.to_thread, "run_sync", in_place)


async def test_discovery_follows_the_list_and_keeps_it_when_the_name_fails(
    world, log, autojump_clock, no_threads
):
    world.configure(discovery_name="fleet")
    assert await world.hosts_after(60) == [None]
    assert len(log.lines) == 1
    for hosts in (FLEET[:10], FLEET[10:]):
        world.names["fleet"] = [*hosts, "::1"]
        assert await world.hosts_after(620) == []
        assert world.listings[-1] == (set(hosts), FLEET[0])
    del world.names["fleet"]
    await trio.sleep(1000)
    assert len(world.listings) == 3  # the first half, both, and the second

    world.configure(discovery_name="another")
    assert await world.hosts_after(60) == [None]
    world.configure()
    assert await world.hosts_after(1) == []
    assert world.listings[-1] == (set(), "")


async def test_a_host_that_listens_everywhere_finds_itself_in_the_list(
    nursery, log, autojump_clock, no_threads, monkeypatch
):
    monkeypatch.setattr("gcsnode.daemon.net.discovery.is_local", FLEET[5].__eq__)
    world = World(nursery, log, "0.0.0.0")
    world.configure(discovery_name="fleet", name="me")
    for hosts, own in [(FLEET[:5], "me"), (FLEET, FLEET[5]), (FLEET[:5], FLEET[5])]:
        world.names["fleet"] = hosts
        await trio.sleep(620)
        assert world.listings[-1] == (set(hosts), own)


async def test_an_address_needs_no_name_service():
    assert await look_up(Endpoint("127.0.0.1", 7), socket.AF_UNSPEC) == [("127.0.0.1", 7)]
    assert await look_up(Endpoint("::1", 7), socket.AF_INET) == []


async def test_lookups_that_hang_leave_threads_for_other_work(monkeypatch, nursery):
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: released.wait() and [])
    try:
        for number in range(MAX_PEERS):
            nursery.start_soon(look_up, Endpoint(f"peer{number}", 7), socket.AF_INET)
        await trio.testing.wait_all_tasks_blocked()
        assert trio.to_thread.current_default_thread_limiter().borrowed_tokens == 0
    finally:
        released.set()
