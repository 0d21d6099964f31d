"""The Debian package under a real systemd, set up as docs/deployment.md says."""

import contextlib
import functools
import http.client
import json
import operator
import shutil
import socket
import struct
import tempfile
import threading
import time
from pathlib import Path

import ntplib
import pytest

from gcsnode import Clock
from gcsnode.core.units import MILLISECOND, SECOND
from scripts.support import debian_roots
from scripts.support.chrony_tools import Chronyd, find_chrony
from scripts.support.emulated_cards import CardHosts, load_module
from tests.cluster.harness import Cluster, free_port, peer_table
from tests.daemon.references.certificates import Authority
from tests.deploy.support import PROJECT, build_package, run, wait_for
from tests.guest.debian import PACKAGES, Debian

CONFIGURATION = "/etc/gcsnode/gcsnode.toml"
DROP_INS = "/etc/systemd/system/gcsnode.service.d/"
CLOSE = 5 * MILLISECOND  # generous; the system clock starts 90 s wrong
CAP_SYS_TIME = 1 << 25
AS_NOBODY = "setpriv --reuid nobody --regid nogroup --clear-groups"
BESIDE_CHRONY = "dpkg --force-conflicts --install"
TIMESYNCD = f"timesyncd-{debian_roots.SUITE}.deb"


def prepare():
    """Does outside the guest what needs the network, or would take minutes there."""
    if reason := debian_roots.unavailable():
        return reason
    if not find_chrony():
        return "chrony is absent; run `python -m scripts.support.chrony_tools`"
    debian_roots.make()
    PACKAGES.mkdir(exist_ok=True)
    debian_roots.download("systemd-timesyncd", PACKAGES / TIMESYNCD)
    shutil.copy(build_package(), PACKAGES / "first.deb")
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree")
        run("dpkg-deb", "--raw-extract", PACKAGES / "first.deb", tree)
        run("sed", "-i", "/^Version/s/$/+next/", tree / "DEBIAN/control")
        run("sed", "-i", '/^__version__/s/"$/+next"/', tree / "usr/lib/gcsnode/gcsnode/__init__.py")
        run("sed", "-i", "1i# A new comment.", tree / "usr/share/gcsnode/gcsnode.toml")
        run("dpkg-deb", "-Znone", "--build", tree, PACKAGES / "next.deb")
    for package in ("first.deb", TIMESYNCD):
        shutil.copy(PACKAGES / package, debian_roots.EQUIPPED / "root")
    # It declines to run in a container, so it is in nobody's way until a test lets it.
    debian_roots.run_inside(debian_roots.EQUIPPED, *BESIDE_CHRONY.split(), f"/root/{TIMESYNCD}")
    debian_roots.run_inside(debian_roots.EQUIPPED, "dpkg", "--purge", "gcsnode")
    debian_roots.run_inside(debian_roots.EQUIPPED, "dpkg", "--install", "/root/first.deb")
    return None


@pytest.fixture(scope="module")
def neighbour():
    """Another host's daemon, which is the root and has the time to keep."""
    with Cluster("line:1") as cluster:
        yield cluster.settle()


@pytest.fixture
def equipped():
    with Debian(debian_roots.EQUIPPED) as system:
        yield system


def give_a_key(system):
    system.run("gcsnode keygen /root/key; install -m 640 -g gcsnode /root/key /etc/gcsnode/key")


def configure(system, neighbour, watchdog="60s"):
    system.write("/root/key", (neighbour.folder / "key").read_text())
    system.run("install -m 640 -g gcsnode /root/key /etc/gcsnode/key")
    system.edit(CONFIGURATION, "#priority = 128", "priority = 200")
    system.edit(CONFIGURATION, "#[[peer]]\n", peer_table(neighbour.endpoints[0]))
    # The emulated processor can be very slow on a busy machine.
    limits = f"[Service]\nTimeoutStartSec=280s\nWatchdogSec={watchdog}\n"
    system.write(DROP_INS + "limits.conf", limits)


def ahead_of_neighbour(neighbour, reading):
    return reading.time_ns - neighbour.read_clocks().records[0].time_at(reading.host_ns)


def until_synced(system, neighbour):
    def joined():
        status = system.ask("status")
        return status.get("state") == "synced" and status["cluster_size"] == 2

    wait_for(joined, "the service to join its neighbour", pause=0.5)
    with Clock(system.path("/run/gcsnode")) as clock:
        assert abs(ahead_of_neighbour(neighbour, clock.now())) < CLOSE


def put_system_clock_wrong(neighbour):
    time.clock_settime_ns(time.CLOCK_REALTIME, time.time_ns() - 90 * SECOND)
    assert neighbour.ahead_of_system(0) > 80 * SECOND


def daemon_process(system):
    lines = system.run(f"cat /proc/{system.unit('gcsnode', 'MainPID')}/status").splitlines()
    return {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}


def assert_runs_as_its_user(system, capabilities):
    process = daemon_process(system)
    assert set(process["Uid"].split()) == {system.run("id -u gcsnode")} != {"0"}
    assert int(process["CapEff"], 16) == int(process["CapBnd"], 16) == capabilities


def live_through_reloads_and_the_watchdog(system, neighbour):
    system.edit(CONFIGURATION, "\n[sync]", "\n[snyc]")
    assert system.attempt("systemctl reload gcsnode").returncode
    system.edit(CONFIGURATION, "[snyc]", peer_table("127.0.0.1:9") + "[sync]")
    system.run("systemctl reload gcsnode")
    wait_for(lambda: len(system.ask("peers")["peers"]) == 2, "the reload to add a peer")

    system.run("systemctl kill --signal STOP gcsnode")
    wait_for(lambda: system.unit("gcsnode", "NRestarts") == "1", "the watchdog", pause=2)
    until_synced(system, neighbour)
    assert "Watchdog timeout" in system.run("journalctl --unit gcsnode")


def live_through_an_upgrade(system, neighbour, check=lambda: None):
    """`check` runs before and after it. Then the package is purged."""
    until_synced(system, neighbour)
    check()
    edited = system.path(CONFIGURATION).read_text()
    with Clock(system.path("/run/gcsnode")) as clock:  # a reader that stays open throughout
        epoch = clock.now().epoch
        before = system.unit("gcsnode", "MainPID")
        system.run("dpkg --install /mnt/next.deb")
        assert system.unit("gcsnode", "MainPID") != before
        until_synced(system, neighbour)
        wait_for(lambda: clock.now().state == "synced", "the reader to see the new daemon")
        assert clock.now().epoch == epoch
        check()
    assert "+next" in system.run("journalctl --unit gcsnode")
    assert system.path(CONFIGURATION).read_text() == edited

    system.run(f"rm {DROP_INS}limits.conf; dpkg --purge gcsnode")
    assert system.unit("gcsnode", "ActiveState") == "inactive"
    places = (
        "/etc/gcsnode /etc/systemd /run/gcsnode /usr/lib/gcsnode /usr/lib/systemd /var/lib/gcsnode"
    )
    left = system.attempt(f"find {places} -path '*gcsnode*' 2>/dev/null").stdout
    assert left.split() == ["/etc/gcsnode", "/etc/gcsnode/key"]


def test_it_installs_and_lives_on_a_minimal_debian(neighbour):
    with Debian(debian_roots.MINIMAL) as system:
        assert not system.path("/usr/bin/kill").exists()
        assert "not started yet" in system.run("dpkg --install /mnt/first.deb")
        sizes = system.run("du -sk /usr/lib/gcsnode /usr/share/doc/gcsnode").splitlines()
        assert sum(int(line.split()[0]) for line in sizes) < 39_000
        configure(system, neighbour, watchdog="10s")
        system.run("systemctl enable --now gcsnode")
        system.run("systemctl start gcsnode-wait")
        reader = "from gcsnode import Clock; print(Clock().now().state)"
        assert system.run(f"{AS_NOBODY} python3 -c '{reader}'") == "synced"
        assert_runs_as_its_user(system, capabilities=0)
        live_through_reloads_and_the_watchdog(system, neighbour)
        live_through_an_upgrade(system, neighbour)


def test_it_steers_the_system_clock(equipped, neighbour):
    def check():
        wait_for(lambda: abs(neighbour.ahead_of_system(0)) < CLOSE, "the system clock to agree")
        assert_runs_as_its_user(equipped, CAP_SYS_TIME)

    configure(equipped, neighbour)
    equipped.edit(CONFIGURATION, "#steer = false", "steer = true")
    assert equipped.attempt("systemctl start gcsnode").returncode
    assert equipped.unit("gcsnode", "ExecMainStatus") == "2"
    assert "steer.conf" in equipped.run("journalctl --unit gcsnode")

    put_system_clock_wrong(neighbour)
    equipped.run(f"ln -s /usr/share/gcsnode/steer.conf {DROP_INS}; systemctl daemon-reload")
    equipped.edit("/etc/chrony/chrony.conf", "pool 2.debian", "#pool 2.debian")
    equipped.run("systemctl start chrony; systemctl enable --now gcsnode gcsnode-wait-system-clock")
    assert equipped.unit("chrony", "ActiveState") == "inactive"
    assert abs(neighbour.ahead_of_system(0)) < 10 * MILLISECOND + CLOSE
    assert equipped.unit("time-sync.target", "ActiveState") == "active"
    wait_for(lambda: "NTPSynchronized=yes" in equipped.run("timedatectl show"), "the kernel's flag")
    keep_other_time_daemons_out(equipped)
    live_through_an_upgrade(equipped, neighbour, check)
    # Nothing holds timesyncd back any more. Its sandbox needs more of /dev than this system has.
    equipped.attempt("systemctl start systemd-timesyncd")
    assert equipped.unit("systemd-timesyncd", "ConditionResult") == "yes"


def keep_other_time_daemons_out(system):
    """Each of these starts timesyncd or chronyd on a host where gcsnode does not steer."""

    def skipped_starts():
        return system.run("journalctl -u systemd-timesyncd").count("!/run/gcsnode/steering")

    # As shipped, timesyncd declines to run in a container, and asks public servers.
    system.run(
        "mkdir /etc/systemd/system/systemd-timesyncd.service.d /etc/systemd/timesyncd.conf.d"
    )
    system.write(
        "/etc/systemd/system/systemd-timesyncd.service.d/00.conf",
        "[Unit]\nConditionVirtualization=\n",
    )
    system.write("/etc/systemd/timesyncd.conf.d/00.conf", "[Time]\nNTP=127.0.0.1\nFallbackNTP=\n")
    process = system.unit("gcsnode", "MainPID")
    system.run(f"{BESIDE_CHRONY} /mnt/{TIMESYNCD}")
    system.run("systemctl start chrony")
    wait_for(lambda: skipped_starts() >= 1, "the package's script to start timesyncd", pause=1)
    before = skipped_starts()
    # It waits 25 s for an answer that cannot come.
    system.run("timedatectl timesync-status >/dev/null 2>&1 &")
    wait_for(lambda: skipped_starts() > before, "D-Bus to start timesyncd", pause=1)
    for other in ("systemd-timesyncd", "chrony"):
        assert system.unit(other, "ActiveState") == "inactive"
    assert system.unit("gcsnode", "MainPID") == process


def test_it_feeds_chronyd(equipped, neighbour):
    def is_fed():
        """Whether chronyd follows gcsnode, and has a sample that is a second old at most."""
        fields = equipped.run("chronyc -c sources").split(",")
        return fields[:3] == ["#", "*", "GCS"] and int(fields[6]) <= 1

    def check():
        wait_for(is_fed, "chronyd to follow gcsnode", pause=1)
        wait_for(lambda: abs(neighbour.ahead_of_system(0)) < CLOSE, "the system clock to agree")

    configure(equipped, neighbour)
    equipped.edit(CONFIGURATION, "#chrony_socket", "chrony_socket")
    refclock = (PROJECT / "scripts/examples/chrony.conf").read_text()
    equipped.edit("/etc/chrony/chrony.conf", "pool 2.debian", refclock + "#pool 2.debian")
    put_system_clock_wrong(neighbour)
    equipped.run("systemctl start chrony gcsnode gcsnode-wait-system-clock")
    assert abs(neighbour.ahead_of_system(0)) < 10 * MILLISECOND + CLOSE
    assert_runs_as_its_user(equipped, capabilities=0)
    equipped.run("systemctl restart chrony")
    live_through_an_upgrade(equipped, neighbour, check)
    equipped.run("systemctl restart chrony")  # it still starts without the package


def restart_with(system, *drop_ins):
    links = " ".join(f"/usr/share/gcsnode/{each}.conf" for each in drop_ins)
    system.run(f"rm -f {DROP_INS}*; ln -s {links} {DROP_INS}")
    system.run("systemctl daemon-reload; systemctl restart gcsnode")


def until_the_reference_is_used(system):
    def are_used():
        states = [each["state"] for each in system.ask("status").get("references", ())]
        return states == ["in use"]

    try:
        wait_for(are_used, "the references", pause=1)
    finally:
        print(system.ask("status"))
    assert system.unit("gcsnode", "NRestarts") == "0"


SERVICES = """key_file = "key"
log_tracking = "2s"
discovery.name = "localhost"
serve = {{ ntp = "[::]:123", metrics = "127.0.0.1:9319", clockbound = "/run/clockbound" }}
[[reference]]
kind = "ntp"
address = "127.0.0.1:{port}"
nts = true
ca_file = "ca.pem"
poll = "1s"
"""
CARDS = """key_file = "key"
listen = ":319"
hardware_timestamps = "auto"
[[reference]]
kind = "phc"
device = "{device}"
timescale = "utc"
"""


def test_nts_and_every_service_work_under_the_unit(equipped, tmp_path):
    def has_tracked_the_reference():
        lines = equipped.run("""journalctl -u gcsnode -o cat --grep '"tracking"' -n 1 || true""")
        return lines.startswith("{") and json.loads(lines)["worst_utc_error_ns"]

    def clockbound_vouches():
        segment = equipped.path("/run/clockbound/shm0").read_bytes()
        return struct.unpack_from("i", segment, 68) == (1,)

    authority, port = Authority(tmp_path), free_port()
    give_a_key(equipped)
    equipped.write("/etc/gcsnode/ca.pem", authority.ca_file.read_text())
    equipped.write(CONFIGURATION, SERVICES.format(port=port))
    lines = [f"port {port}", "allow 127.0.0.1", "local stratum 3", *authority.issue()]
    with Chronyd(tmp_path, lines, seconds=600):
        restart_with(equipped, "low-ports", "clockbound")
        until_the_reference_is_used(equipped)
        assert equipped.unit("gcsnode", "MemoryDenyWriteExecute") == "yes"
        wait_for(has_tracked_the_reference, "a tracking line in the journal", pause=1)
        wait_for(clockbound_vouches, "ClockBound's segment", pause=1)
        equipped.run(f"{AS_NOBODY} cat /run/clockbound/shm /run/clockbound/shm0 >/dev/null")
        assert ntplib.NTPClient().request("127.0.0.1", timeout=30).stratum == 4
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", 9319)) as metrics:
            metrics.request("GET", "/metrics")
            assert b"\ngcsnode_healthy 1.0" in metrics.getresponse().read()
        codes = {problem["code"] for problem in equipped.ask("network")["nodes"][0]["problems"]}
        assert codes <= {"sender-wrong-key"}  # the neighbour of the earlier tests still calls
    segment = equipped.path("/run/clockbound/shm0").stat().st_ino

    load_module()
    run("ip", "link", "set", "stamp0", "up")
    device = f"/dev/ptp{CardHosts([0]).clock_number(0)}"
    run("cp", "--archive", device, equipped.path(device))
    equipped.run(f"chgrp gcsnode {device}; chmod 640 {device}")  # as the udev rule would
    equipped.write(CONFIGURATION, CARDS.format(device=device))
    restart_with(equipped, "hardware-timestamps")
    wait_for(lambda: equipped.ask("status")["references"][0]["offset_ns"] is not None, "the card")
    cards = {card["name"]: card["comparison"] for card in equipped.ask("status")["cards"]}
    assert cards["stamp0"] == "precise"
    assert equipped.path("/run/clockbound/shm0").stat().st_ino == segment  # readers have it mapped


@pytest.fixture
def receiver():
    """A GPS receiver on a TCP port, as gpsd tells nobody the time of one on a pseudo-terminal."""

    def sentence(text):
        return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n".encode()

    def talk(connection):
        with connection:
            while not done.wait(1 - time.time() % 1):
                clock, date = time.strftime(
                    "%H%M%S.00 %d%m%y", time.gmtime(time.time() + 0.1)
                ).split()
                place = "5000.0000,N,00800.0000,E"
                fix = sentence(f"GPGGA,{clock},{place},1,08,1.0,100.0,M,47.0,M,,")
                try:
                    connection.sendall(
                        fix + sentence(f"GPRMC,{clock},A,{place},0.0,0.0,{date},,,A")
                    )
                except OSError:
                    return

    def accept():
        while not done.is_set():
            with contextlib.suppress(OSError):
                threading.Thread(target=talk, args=(server.accept()[0],)).start()

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(1)
        threading.Thread(target=accept).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        done.set()


def test_it_reads_gpsd(equipped, receiver):
    def is_used():
        return [each["state"] for each in equipped.ask("status")["references"]] == ["in use"]

    if equipped.attempt("dpkg --compare-versions $(gpsd -V | cut -d' ' -f2) ge 3.25").returncode:
        pytest.skip("before 3.25, gpsd sends only pulses, and the guest has none")
    give_a_key(equipped)
    reference = '[[reference]]\nkind = "sock"\npath = "/run/gcsnode/gps-serial.sock"\n'
    equipped.edit(CONFIGURATION, "[serve]", reference + "[serve]")
    equipped.edit("/etc/default/gpsd", 'DEVICES=""', f'DEVICES="{receiver}"')
    equipped.edit("/etc/default/gpsd", 'GPSD_OPTIONS=""', 'GPSD_OPTIONS="-n"')
    equipped.run("systemctl enable gpsd gcsnode-gpsd; systemctl restart gcsnode")
    wait_for(is_used, "gpsd's first samples", pause=1)
    assert equipped.run(f"stat -c %U /proc/{equipped.unit('gpsd', 'MainPID')}/") == "gpsd"

    equipped.run("systemctl kill --signal KILL gcsnode")
    wait_for(lambda: equipped.unit("gcsnode", "NRestarts") == "1", "the restart", pause=1)
    wait_for(lambda: equipped.ask("status") and is_used(), "samples after a crash", pause=1)

    equipped.run("systemctl stop gpsd")
    wait_for(lambda: not is_used(), "the samples to end", pause=1)
    equipped.run("systemctl start gpsd")
    wait_for(is_used, "samples after gpsd's restart", pause=1)
