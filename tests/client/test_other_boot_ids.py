"""A page whose boot ID is not the reader's, as in a container that has one of its own."""

import socket

import pytest

from gcsnode.client.boot import own_boot
from gcsnode.client.locations import SOCKET_NAME
from tests.client.pages import ANCHOR, DATE, SECOND, page_bytes, record


@pytest.fixture
def listener(tmp_path):
    if len(str(tmp_path / SOCKET_NAME)) > 107:
        pytest.skip("the temporary folder's path is too long for a socket")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(tmp_path / SOCKET_NAME))
        yield listener


def publish(run_dir, boot_id, sequence=2):
    with open(run_dir / "clock", "r+b" if (run_dir / "clock").exists() else "wb") as file:
        file.write(page_bytes(record(), own_boot()._replace(boot_id=boot_id * 16), sequence))


def test_it_is_believed_once_a_daemon_has_listened_beside_it(reader, listener, tmp_path):
    publish(tmp_path, b"a")
    assert reader.at(ANCHOR) == "no time"  # the socket is there, as after a crash
    listener.listen()
    assert reader.at(ANCHOR).time_ns == DATE + ANCHOR
    listener.close()
    assert reader.at(ANCHOR + 9 * SECOND).state == "holdover"


def test_the_proof_holds_for_that_boot_id_alone(reader, listener, tmp_path):
    publish(tmp_path, b"a")
    listener.listen()
    assert reader.at(ANCHOR).state == "synced"
    listener.close()
    publish(tmp_path, b"b", sequence=4)
    assert reader.at(ANCHOR) == "no time"
