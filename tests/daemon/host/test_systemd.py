import socket

import pytest

from gcsnode.daemon.host import systemd


@pytest.mark.parametrize("abstract", [False, True])
def test_news_reaches_the_named_socket(short_folder, monkeypatch, abstract):
    path = str(short_folder / "notify")
    monkeypatch.setenv("NOTIFY_SOCKET", "@" * abstract + path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as manager:
        manager.bind("\0" * abstract + path)
        systemd.notify("READY=1")
        systemd.notify_reloading()
        assert manager.recv(100) == b"READY=1"
        assert manager.recv(100).removeprefix(b"RELOADING=1\nMONOTONIC_USEC=").isdigit()
        for _ in range(2000):  # a manager that has stopped reading must not block the daemon
            systemd.notify("WATCHDOG=1")


def test_a_missing_manager_is_no_error(short_folder, monkeypatch):
    for address in ("", str(short_folder / "absent"), str(short_folder / ("x" * 200))):
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        systemd.notify("READY=1")


@pytest.mark.parametrize(
    ("limit", "seconds"), [("30000000", 10), ("", None), ("0", None), ("-1", None), ("x", None)]
)
def test_the_watchdog_is_served_three_times_within_its_limit(monkeypatch, limit, seconds):
    monkeypatch.setenv("WATCHDOG_USEC", limit)
    assert systemd.watchdog_seconds() == seconds
