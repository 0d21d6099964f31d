"""Real daemons on hosts as they really are: late addresses, odd routes, sandboxes, full pipes."""

import fcntl
import json
import os
import signal
import subprocess
import sys

import pytest

from tests.cluster.harness import (
    GCSNODE,
    PATIENCE_SECONDS,
    PORT,
    environment,
    has_ipv6,
    peer_table,
)

ROUTED = "198.19.0.1"  # beside the namespaces' own network, and as private

# gVisor accepts the option for stamps, and refuses the request for one.
IN_A_SANDBOX = """
import errno, os, socket
send = socket.socket.sendmsg
def refuse_stamps(self, data, ancillary, *rest):
    if any(kind == 37 for _, kind, _ in ancillary):
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
    return send(self, data, ancillary, *rest)
socket.socket.sendmsg = refuse_stamps
"""
WITH_A_DISK_THAT_HANGS = """
import time
from gcsnode.daemon import main as daemon
first = [daemon.load_keys]
daemon.load_keys = lambda path: first.pop()(path) if first else time.sleep(600)
daemon.StateFile.save = lambda *_: time.sleep(600)
daemon._DISK_SECONDS = 0.2
"""
USUAL_BUFFER_LIMIT = "from gcsnode.daemon.net import udp; udp._BUFFER_BYTES = 212992"

ASK_FOR_NTP = """
import socket, sys
client = socket.socket(type=socket.SOCK_DGRAM)
client.settimeout(30)
client.connect((sys.argv[1], 123))  # so that a reply from any other address is refused
client.send(b"\\x23" + bytes(46) + b"\\x01")
print(len(client.recv(100)))
"""


def after(code):
    """A prefix that runs `code`, and then in the same process what `python -m gcsnode` would."""
    start = "import sys; from gcsnode.cli.main import main; sys.exit(main(sys.argv[4:]))"
    return [sys.executable, "-c", f"{code}\n{start}"]


def python(hosts, node, code, *arguments):
    return hosts.run(node, sys.executable, "-c", code, *arguments).strip()


def set_kernel(hosts, node, name, value):
    hosts.run(node, "sh", "-c", f"echo {value} > /proc/sys/net/{name}")


def peer(cluster, node, name):
    return next(each for each in cluster.ask(node, "peers")["peers"] if each["name"] == name)


def test_a_log_that_nobody_reads_stops_neither_the_clock_nor_sigterm(make_cluster, cleanup):
    alone = make_cluster("line:1")
    reading, writing = os.pipe()
    cleanup.callback(os.close, reading)
    cleanup.callback(os.close, writing)
    os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
    command = [*GCSNODE, "run", "--config", alone.configuration_path(0)]
    daemon = cleanup.enter_context(subprocess.Popen(command, env=environment(), stderr=writing))
    cleanup.callback(daemon.kill)
    alone.until_together()
    daemon.terminate()
    assert daemon.wait(PATIENCE_SECONDS) == 0


def test_a_disk_that_hangs_holds_up_neither_a_reload_nor_the_end(make_cluster):
    alone = make_cluster("line:1", prefixes={0: after(WITH_A_DISK_THAT_HANGS)}).settle()
    alone.processes[0].send_signal(signal.SIGHUP)
    alone.until(lambda: alone.warns(0, "its files could not be read"))
    assert alone.stop(0) == 0


@pytest.mark.slow
def test_addresses_that_come_late_vanish_and_return_are_waited_for(make_cluster, make_hosts):
    hosts = make_hosts(2)
    pair, address = make_cluster("line:2", hosts=hosts), hosts.address(0)
    pair.append(0, f'[serve]\nntp = "{address}"\nmetrics = "{address}"\n')
    pair.launch(1)
    for _ in range(2):
        hosts.run(0, "ip", "address", "flush", "dev", "eth0")
        if 0 not in pair.processes:
            pair.launch(0)
        for key in ("listen", "serve.ntp", "serve.metrics"):
            pair.until(lambda key=key: pair.warns(0, f"{key}: waiting for the address {address}"))
        pair.until(lambda: pair.warns(0, "refuses to send to it (Network is unreachable)"))
        hosts.run(0, "ip", "address", "add", f"{address}/16", "dev", "eth0")
        pair.until(lambda: not pair.warns(0, "waiting for"))
        pair.until(lambda: any(each["rtt_ns"] for each in pair.ask(0, "peers")["peers"]))
        assert python(hosts, 1, ASK_FOR_NTP, address) == "48"
        python(hosts, 1, f"import socket; socket.create_connection(('{address}', 9319), 30)")


@pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6")
@pytest.mark.slow
def test_a_link_local_address_follows_its_interface_when_that_is_made_anew(
    make_cluster, make_hosts
):
    hosts = make_hosts(2)
    pair = make_cluster("line:2", hosts=hosts)
    for node, other in ((0, 1), (1, 0)):
        for end in (node, other):
            pair.edit(node, pair.endpoints[end], f"[fe80::{end + 1}%wire]:{PORT}")
    pair.launch()
    for _ in range(2):
        pair.until(lambda: pair.warns(0, "listen: waiting") and pair.warns(1, "listen: waiting"))
        pair.until(lambda: "up" not in pair.peer_states(0).values())
        far_end = ["peer", "name", "wire", "netns", str(pair.processes[1].pid)]
        hosts.run(0, "ip", "link", "add", "wire", "type", "veth", *far_end)
        for node in pair.nodes:
            hosts.run(node, "ip", "address", "add", f"fe80::{node + 1}/64", "dev", "wire", "nodad")
            hosts.run(node, "ip", "link", "set", "wire", "up")
        pair.until(lambda: pair.peer_states(0) == {"n1": "up"} and not pair.warns(0, "waiting"))
        hosts.run(0, "ip", "link", "delete", "wire")


def test_a_node_called_at_a_routed_address_replies_from_there(make_cluster, make_hosts):
    hosts = make_hosts(2)
    pair, link_address = make_cluster("line:2", hosts=hosts), hosts.address(0)
    hosts.run(0, "ip", "address", "add", f"{ROUTED}/32", "dev", "lo")
    hosts.run(1, "ip", "route", "add", ROUTED, "via", link_address)
    hosts.run(1, "ip", "route", "add", "unreachable", link_address)
    for node, other in ((0, 1), (1, 0)):  # ARP needs the route that has just gone
        [card] = json.loads(hosts.run(other, "ip", "-json", "link", "show", "eth0"))
        entry = [hosts.address(other), "lladdr", card["address"], "dev", "eth0"]
        hosts.run(node, "ip", "neighbour", "add", *entry)
    pair.edit(0, pair.endpoints[0], f":{PORT}")
    pair.append(0, '[serve]\nntp = ":123"\n')
    pair.edit(1, pair.endpoints[0], f"{ROUTED}:{PORT}")
    pair.settle()
    assert peer(pair, 1, "n0")["address"] == f"{ROUTED}:{PORT}"
    assert python(hosts, 1, ASK_FOR_NTP, ROUTED) == "48"


@pytest.mark.parametrize("nonlocal_bind", [0, 1])
def test_a_host_knows_its_own_addresses_even_if_it_may_bind_any(make_hosts, nonlocal_bind):
    hosts = make_hosts(1)
    own, foreign = [hosts.address(0), "198.18.0.77", ROUTED], ["198.18.0.2", "198.19.0.2"]
    hosts.run(0, "ip", "address", "add", "198.18.0.77/16", "dev", "eth0")
    hosts.run(0, "ip", "address", "add", f"{ROUTED}/32", "dev", "lo")
    set_kernel(hosts, 0, "ipv4/ip_nonlocal_bind", nonlocal_bind)
    if has_ipv6():
        own, foreign = [*own, "fd00::5", "fd00::6"], [*foreign, "fd00::1", "fd01::1"]
        for address in own[-2:]:
            hosts.run(0, "ip", "address", "add", f"{address}/64", "dev", "eth0", "nodad")
        set_kernel(hosts, 0, "ipv6/ip_nonlocal_bind", nonlocal_bind)
    code = "import sys; from gcsnode.daemon.net.binding import is_local"
    code += "; print(*filter(is_local, sys.argv[1:]))"
    assert python(hosts, 0, code, *foreign, *own).split() == own


@pytest.mark.slow
def test_sixty_peers_that_are_powered_off_do_not_harm_a_live_link(make_cluster, make_hosts):
    hosts = make_hosts(2)
    prefixes = {0: hosts.prefix(0) + after(USUAL_BUFFER_LIMIT), 1: hosts.prefix(1)}
    pair = make_cluster("line:2", hosts=hosts, prefixes=prefixes)
    for number in range(60):
        pair.append(0, peer_table(f"{hosts.address(100 + number)}:{PORT}"))
    # Twice the usual wait for ARP, so that the buffer surely overflows if nothing guards it.
    set_kernel(hosts, 0, "ipv4/neigh/eth0/mcast_solicit", 6)
    pair.settle().watch(6)
    pair.assert_always_synced()
    assert "send_failures" not in pair.status(0)["traffic"]


def test_a_sandbox_that_refuses_to_stamp_sends_is_named_and_does_without(make_cluster):
    pair = make_cluster("line:2", prefixes={1: after(IN_A_SANDBOX)}).settle()
    assert peer(pair, 1, "n0")["timestamps"] == "user"
    assert pair.warns(1, "refuses to stamp what this node sends (Invalid argument)")


def test_a_kernel_that_hands_back_no_datagrams_still_stamps_them(make_cluster, make_hosts):
    hosts = make_hosts(2)
    if "tstamp_allow_data" not in hosts.run(0, "ls", "/proc/sys/net/core"):
        pytest.skip("before Linux 6.13, tstamp_allow_data can be set only for the whole host")
    set_kernel(hosts, 0, "core/tstamp_allow_data", 0)
    exempt_no_more = ["setpriv", "--bounding-set=-net_raw"]
    prefixes = {0: hosts.prefix(0) + exempt_no_more, 1: hosts.prefix(1)}
    pair = make_cluster("line:2", hosts=hosts, prefixes=prefixes).settle()
    assert peer(pair, 0, "n1")["timestamps"] == "kernel"
