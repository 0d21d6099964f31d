"""Real daemons and a real ptp4l on emulated cards that stamp only PTP, the harder kind."""

import os
import subprocess
import sys
import time

import pytest

from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.cards.device import ClockDevice
from gcsnode.daemon.net.envelope import ROUTINE_MARK, Envelope
from gcsnode.daemon.references.posix_clocks import device_clock_id
from scripts.support.emulated_cards import CardHosts, load_module
from scripts.support.linuxptp import PTP4L, Ptp4l
from tests.cluster.harness import GCSNODE, PORT, run, until

# Sends each message to port 319, and prints the sequence number of the first Delay_Resp.
ASK = """
import socket, sys
answers, asker = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
answers.bind((sys.argv[1], 320))
answers.settimeout(30)
for message in sys.argv[3:]:
    asker.sendto(bytes.fromhex(message), (sys.argv[2], 319))
print(int.from_bytes(answers.recv(2048)[30:32]))
"""


@pytest.fixture
def make_cards(cleanup):
    load_module("ptp_only=1")
    return lambda *numbers: cleanup.enter_context(CardHosts(numbers))


def test_all_four_comparisons_agree_within_their_uncertainties(make_cards):
    clock = ClockDevice.open(make_cards(4).clock_number(0))
    assert clock.method == "precise"
    for method in ("extended", "extended-realtime", "basic"):
        pairs = []
        for clock.method in ("precise", method, "precise"):
            pairs.append(clock.compare())
        before, pair, after = pairs
        rate = (after.other_ns - before.other_ns) / (after.host_ns - before.host_ns)
        error = pair.other_ns - before.other_ns - rate * (pair.host_ns - before.host_ns)
        assert abs(error) <= pair.uncertainty_ns
    clock.close()


def test_ptp4l_ignores_a_probe_and_would_answer_it_in_its_own_domain(make_cards):
    if not PTP4L.exists():
        pytest.skip("ptp4l is absent; run `python -m scripts.support.linuxptp`")
    hosts = make_cards(5, 6)
    with Ptp4l(hosts.card(0), hosts.prefix(0), {"masterOnly": 1, "hybrid_e2e": 1}) as ptp4l:
        until(lambda: "to MASTER" in ptp4l.log())
        before = ptp4l.log()
        probes = [Envelope([bytes(32)]).sign(ROUTINE_MARK + bytes(n)) for n in (200, 201, 600)]
        messages = [ptp.wrap(probe, number) for number, probe in enumerate(probes)]
        control = bytearray(ptp.wrap(probes[0], 77))
        control[4] = 0
        addresses = hosts.address(1), hosts.address(0)
        words = [message.hex() for message in (*messages, control)]
        assert hosts.run(1, sys.executable, "-S", "-c", ASK, *addresses, *words) == "77\n"
        complaints = set(ptp4l.log().removeprefix(before).splitlines())
        assert not {line for line in complaints if "grand master" not in line}


def test_a_missing_capability_is_one_sentence(make_cards, short_folder):
    hosts = make_cards(7)
    (short_folder / "key").write_text("ab" * 32)
    (short_folder / "key").chmod(0o600)
    result = run(
        [*hosts.prefix(0), "setpriv", "--bounding-set=-net_admin", *GCSNODE, "run"],
        GCSNODE_KEY_FILE=str(short_folder / "key"),
        GCSNODE_RUN_DIR=str(short_folder),
        GCSNODE_LISTEN=":319",
        GCSNODE_HARDWARE_TIMESTAMPS=hosts.card(0),
    )
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert "stamp7 is not permitted; grant CAP_NET_ADMIN" in result.stderr


def join_into_bond(hosts, node, spare):
    """The node gets a second card, whose clock is far from the first's, behind one address."""
    card, address = hosts.card(node), hosts.address(node)
    subprocess.run(["modprobe", "bonding", "max_bonds=0"], check=True)
    subprocess.run(["ip", "link", "set", spare, "netns", card], check=True)
    commands = [
        "link add bond type bond mode active-backup fail_over_mac active miimon 100",
        f"address flush dev {card}",
        f"link set {card} down",
        f"link set {card} master bond",
        f"link set {spare} master bond",
        f"address add {address}/24 dev bond",
        "link set bond up",
    ]
    for command in commands:
        hosts.run(node, "ip", *command.split())


def step_card(number, size):
    descriptor = os.open(f"/dev/ptp{number}", os.O_RDWR)
    clock_id = device_clock_id(descriptor)
    time.clock_settime_ns(clock_id, time.clock_gettime_ns(clock_id) + size)
    os.close(descriptor)


def test_links_use_the_cards_while_one_is_stepped_and_another_vanishes(make_cards, make_cluster):
    """The middle node listens on all addresses. It calls a bond over IPv4, and a card over IPv6."""
    hosts = make_cards(8, 9, 10)
    join_into_bond(hosts, 0, "stamp11")
    cluster = make_cluster("line:3", hosts=hosts)
    listen = [f"{hosts.address(0)}:319", ":319", f"[{hosts.ipv6_address(2)}]:319"]
    cards = ['["stamp8", "stamp11"]', '"auto"', '"auto"']
    for node in cluster.nodes:
        cluster.edit(node, f'listen = "{hosts.address(node)}:{PORT}"', f'listen = "{listen[node]}"')
        cluster.edit(node, "name =", f"hardware_timestamps = {cards[node]}\nname =")
    for node in (0, 2):
        cluster.forget_peer(node, 1)
        cluster.edit(1, cluster.endpoints[node], listen[node])

    def stamps():
        return [peer["timestamps"] for peer in cluster.ask(1, "peers")["peers"]]

    def is_precise():
        times = cluster.history[-1].times
        return stamps() == ["hardware", "hardware"] and max(times) - min(times) < MICROSECOND

    cluster.launch()
    for node in cluster.nodes:  # on a busy machine, this alone can take a minute
        until(lambda node=node: cluster.status(node))
    cluster.until_together()
    del cluster.history[:-1]
    cluster.until(is_precise)
    assert [card["name"] for card in cluster.status(0)["cards"]] == ["stamp11", "stamp8"]
    assert not any(cluster.status(node)["warnings"] for node in cluster.nodes)

    step_card(hosts.clock_number(1), -37 * SECOND)
    hosts.unplug(0)
    cluster.until(lambda: cluster.warns(0, "there is no interface stamp8"))
    cluster.watch(3)
    cluster.until(is_precise)
    cluster.assert_no_step()
    cluster.assert_always_synced()
    cluster.assert_bounds_held()
