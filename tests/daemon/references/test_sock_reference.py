import contextlib
import socket
import stat
from pathlib import Path

import pytest
import trio

from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.clock.host_clock import ClockPair
from gcsnode.daemon.formats import sock
from gcsnode.daemon.references import sock as driver
from gcsnode.daemon.references.socket_file import SocketFiles

PATH = Path("gps.sock")  # relative, as a socket's path must be short
REFERENCE = Reference(kind="sock", label="test", path=PATH, poll_ns=SECOND, offset_ns=3)
BOOT_NS = 1_800_000_000 * SECOND


def virtual_pair():
    host_ns = round(trio.current_time() * 1e6) * 1000
    return ClockPair(host_ns, BOOT_NS + host_ns, 20)


@pytest.fixture(autouse=True)
def virtual_host(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(driver, "read_pair", virtual_pair)


def fix(age_ns=0):
    return sock.build(sock.SockSample(virtual_pair().other_ns - age_ns, 500, 1))


def send(data):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
        sender.sendto(data, str(PATH))


async def run_for(seconds, heard):
    with trio.move_on_after(seconds):
        await heard.follow(REFERENCE)


async def test_a_late_sample_is_dated_when_it_was_taken_and_used_once(
    autojump_clock, heard, nursery
):
    nursery.start_soon(heard.follow, REFERENCE)
    await trio.sleep(4)
    data = fix(age_ns=SECOND)
    for _ in range(2):
        send(data)
        await trio.sleep(0.3)
    [sample] = heard.samples
    assert (sample.host_ns, sample.time_ns) == (3 * SECOND, BOOT_NS + 3 * SECOND + 503)
    assert sample.leap == 1
    assert stat.S_IMODE(PATH.stat().st_mode) == 0o660


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fix(age_ns=3 * SECOND), "old"),
        (lambda: fix(age_ns=-SECOND), "future"),
        (lambda: fix() + bytes(1000), "length"),
        (lambda: b"", "length"),
        (lambda: bytes(40), "format"),
    ],
)
async def test_a_bad_sample_is_refused(autojump_clock, heard, nursery, make, words):
    nursery.start_soon(heard.follow, REFERENCE)
    await trio.sleep(4)
    send(make())
    await heard.until(lambda: heard.complained(words))
    assert not heard.samples


async def test_a_flood_is_thinned(autojump_clock, heard, nursery):
    nursery.start_soon(heard.follow, REFERENCE)
    await trio.sleep(4)
    for _ in range(200):
        with contextlib.suppress(BlockingIOError):
            send(fix())
        await trio.sleep(0.005)
    assert 14 <= len(heard.samples) <= 17


async def test_a_leftover_socket_is_replaced_and_ours_is_removed(autojump_clock, heard):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as dead:
        dead.bind(str(PATH))
    await run_for(6, heard)
    assert heard.complained("no samples arrive")
    assert not PATH.exists()


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM])
async def test_a_live_socket_is_left_alone(autojump_clock, heard, kind):
    with socket.socket(socket.AF_UNIX, kind) as live:
        live.bind(str(PATH))
        await run_for(3, heard)
        assert PATH.is_socket()
    assert heard.complained("another program")


async def test_a_file_that_takes_our_place_is_left_alone_until_it_goes(
    autojump_clock, heard, nursery
):
    nursery.start_soon(heard.follow, REFERENCE)
    await heard.until(PATH.is_socket)
    PATH.unlink()
    PATH.write_text("precious")
    await heard.until(lambda: heard.complained("not a socket"))
    assert PATH.read_text() == "precious"
    PATH.unlink()
    await trio.sleep(3)
    send(fix())
    await heard.until(lambda: heard.samples)


def test_a_socket_is_there_before_its_driver_runs(short_folder):
    """systemd starts gpsd as soon as the daemon is ready, and gpsd looks only once."""
    path = short_folder / PATH
    with SocketFiles() as files:
        files.keep_only({path, short_folder / "absent" / PATH})
        assert path.is_socket()
    assert not path.exists()
