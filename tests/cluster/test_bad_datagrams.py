"""Real daemons that are sent junk, replays and datagrams from the future."""

import contextlib
import random
import socket
import threading

import pytest

from gcsnode.config.keys import load_keys
from gcsnode.core.protocol import wire
from gcsnode.daemon.net.envelope import ROUTINE_MARK, WARM_UP, Envelope
from tests.cluster.harness import PATIENCE_SECONDS, PORT


def udp_socket(host="127.0.0.1", port=0):
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.bind((host, port))
    return bound


@contextlib.contextmanager
def tapped(first, second):
    """Yields an address that relays between two others, and a list of all sent to the second."""
    captured, done = [], threading.Event()

    def relay():
        while not done.is_set():
            with contextlib.suppress(TimeoutError):
                data, sender = tap.recvfrom(2048)
                tap.sendto(data, second if sender == first else first)
                if sender == first:
                    captured.append(data)

    with udp_socket() as tap:
        tap.settimeout(0.1)
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield "{}:{}".format(*tap.getsockname()), captured
        finally:
            done.set()
            thread.join()


def assert_no_reply(sender):
    with pytest.raises(BlockingIOError):
        sender.recv(2048, socket.MSG_DONTWAIT)


def test_junk_is_counted_and_gets_no_reply(make_cluster):
    pair, generator = make_cluster("line:2").settle(), random.Random(1)
    envelope = Envelope(load_keys(pair.folder / "key").secrets)
    with udp_socket() as sender:
        for _ in range(20):
            for junk in (
                b"",
                b"?" + generator.randbytes(100),
                generator.randbytes(9000),
                ROUTINE_MARK + generator.randbytes(100),
                envelope.sign(ROUTINE_MARK + generator.randbytes(100)),
            ):
                sender.sendto(junk, (pair.addresses[1], PORT))
            pair.watch(0.01)
        expected = {"foreign": 40, "oversized": 20, "unauthenticated": 20, "malformed": 20}
        pair.until(lambda: expected.items() <= pair.status(1)["drops"].items())
        assert_no_reply(sender)
    [logged] = pair.until(lambda: pair.events(1, "problem"))
    assert logged["code"] == "sender-wrong-key"
    pair.assert_always_synced()
    pair.assert_always_close()


def test_replayed_traffic_gets_no_reply_and_does_not_move_the_link(make_cluster, cleanup):
    pair = make_cluster("line:2")
    first, second = ((address, PORT) for address in pair.addresses)
    tap, captured = cleanup.enter_context(tapped(first, second))
    pair.edit(0, pair.endpoints[1], tap)
    pair.forget_peer(1, 0)
    pair.launch()
    pair.until(lambda: pair.peer_states(1) == {"n0": "up"} and len(captured) > 60)
    before, replayed = pair.status(1)["drops"].get("replayed", 0), captured[:]
    replayed = [data for data in replayed if data != WARM_UP]
    nonces = sum(wire.decode(data[4:-16]).header.recipient == 0 for data in replayed)
    with udp_socket() as sender:
        for data in replayed:
            sender.sendto(data, second)
        dropped = before + len(replayed) - nonces
        pair.until(lambda: pair.status(1)["drops"].get("replayed", 0) >= dropped)
        pair.watch(0.5)
        assert_no_reply(sender)
    [peer] = pair.ask(1, "peers")["peers"]
    assert (peer["address"], peer["state"]) == (tap, "up")


def test_a_node_that_is_sent_its_own_call_back_still_finds_its_peer(make_cluster):
    pair = make_cluster("line:2")
    pair.forget_peer(1, 0)
    with udp_socket(pair.addresses[1], PORT) as echo:
        pair.launch(0)
        echo.settimeout(PATIENCE_SECONDS)
        echo.sendto(*echo.recvfrom(2048))
        pair.until(lambda: pair.status(0)["traffic"].get("received"))
    pair.launch(1).until_together()


def test_a_newer_wire_version_is_reported(make_cluster):
    pair = make_cluster("line:2").launch(0)
    envelope = Envelope(load_keys(pair.folder / "key").secrets)
    newer = envelope.sign(b"GCS" + bytes([wire.VERSION + 1]) + b"anything")
    with udp_socket(pair.addresses[1], PORT) as peer:

        def is_reported():
            peer.sendto(newer, (pair.addresses[0], PORT))
            return f"speaks wire version {wire.VERSION + 1}" in pair.status(0)["reason"]

        pair.until(is_reported)
    assert pair.peer_states(0) == {pair.endpoints[1]: "other-version"}
    logged = pair.until(lambda: pair.events(0, "problem"))
    assert f"wire version {wire.VERSION + 1}" in logged[0]["text"]
