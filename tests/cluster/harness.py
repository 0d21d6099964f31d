"""Real daemons for tests, watched through their true clocks."""

import contextlib
import itertools
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time

import attrs
import pytest

from gcsnode.client.control import ControlError
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.topology import load_topology
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import read_pair

PORT = 17319  # below the ports that the kernel hands out
PATIENCE_SECONDS = 240 if "GUEST" in os.environ else 60  # a busy guest needs a minute to start up
CLOSE = MILLISECOND // 2  # generous; clocks start seconds apart and drift 0.1 ms a second
GCSNODE = [sys.executable, "-m", "gcsnode"]
SYSTEM_REFERENCE = '[[reference]]\nkind = "system"\n'


def until(condition):
    """Returns the condition's first true value. A daemon that does not answer yet is false."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(ControlError):
            if value := condition():
                return value
        time.sleep(0.05)
    pytest.fail("the awaited condition never held")


def environment(**more):
    return {key: value for key, value in os.environ.items() if "GCSNODE_" not in key} | more


def gcsnode(*arguments, **variables):
    return run([*GCSNODE, *arguments], **variables)


def run(command, **variables):
    return subprocess.run(
        [str(word) for word in command],
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )


def private_hosts(count):
    """Loopback addresses that no test running beside this one has."""
    block = f"127.{1 + secrets.randbelow(254)}.{secrets.randbelow(256)}"
    return [f"{block}.{number + 1}" for number in range(count)]


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


def peer_table(address):
    return f'[[peer]]\naddress = "{address}"\n'


class Cluster(LocalCluster):
    """Every wait adds the true clocks to `history`, which the assertions then judge."""

    def __init__(self, topology, *, hosts=None, prefixes=None, **changes):
        layout = attrs.evolve(Layout.draw(load_topology(topology)), **changes)
        nodes = range(layout.topology.size)
        self.addresses = [hosts.address(n) for n in nodes] if hosts else private_hosts(len(nodes))
        if hosts and not prefixes:
            prefixes = {node: hosts.prefix(node) for node in nodes}
        endpoints = [f"{address}:{PORT}" for address in self.addresses]
        super().__init__(layout, endpoints=endpoints, prefixes=prefixes, start_all=False)
        self.history = []

    def __exit__(self, *exception):
        logs = [self.log(node) for node in self.processes]
        for node, log in zip(self.processes, logs, strict=True):
            with contextlib.suppress(ControlError):
                if self.read_clocks().states[node] != "holdover":
                    print(self.status(node))
            print(f"--- node {node}\n{log}")
        super().__exit__(*exception)
        assert not any("Traceback" in log for log in logs)

    def edit(self, node, old, new):
        path = self.configuration_path(node)
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def append(self, node, text):
        with self.configuration_path(node).open("a") as file:
            file.write(text)

    def forget_peer(self, node, other):
        self.edit(node, peer_table(self.endpoints[other]), "")

    def launch(self, *nodes):
        for node in nodes or self.nodes:
            self.start(node)
        return self

    def stop(self, node, how=signal.SIGTERM):
        self.processes[node].send_signal(how)
        return self.processes[node].wait(PATIENCE_SECONDS)

    def reload(self, node):
        before = len(self.events(node, "reloaded"))
        self.processes[node].send_signal(signal.SIGHUP)
        self.until(lambda: len(self.events(node, "reloaded")) > before)

    def events(self, node, event):
        entries = [json.loads(line) for line in self.log(node).split("\n")[:-1]]
        return [entry for entry in entries if entry["event"] == event]

    def status(self, node):
        return self.ask(node, "status")

    def warns(self, node, words):
        return any(words in warning for warning in self.status(node)["warnings"])

    def peer_states(self, node):
        return {peer["name"]: peer["state"] for peer in self.ask(node, "peers")["peers"]}

    def until(self, condition):
        def watched():
            self.history.append(self.read_clocks())
            return condition()

        return until(watched)

    def watch(self, seconds):
        end = self.read_clocks().host_ns + seconds * SECOND
        self.until(lambda: self.history[-1].host_ns > end)

    def until_together(self, *nodes, root=None):
        """Synced under one root that counts them all, and truly close."""
        nodes = nodes or self.nodes
        roots = nodes if root is None else [root]
        expected = [{("synced", self.layout.name(each), len(nodes))} for each in roots]

        def together():
            found = {(s["state"], s["root"], s["cluster_size"]) for s in map(self.status, nodes)}
            clocks = self.history[-1]
            shown = {clocks.states[node] for node in nodes}
            return found in expected and shown == {"synced"} and spread(clocks, nodes) < CLOSE

        self.until(together)

    def settle(self, *nodes):
        """Starts the nodes, and begins the history once they are together."""
        self.launch(*nodes).until_together(*nodes, root=min(nodes or self.nodes))
        del self.history[:-1]
        return self

    def ahead_of_system(self, node):
        pair = read_pair()
        return self.read_clocks().records[node].time_at(pair.host_ns) - pair.other_ns

    def assert_no_step(self, *nodes):
        """One epoch, and a rate near the host clock's between any two looks."""
        for node, (old, new) in itertools.product(
            nodes or self.nodes, itertools.pairwise(self.history)
        ):
            assert new.records[node].epoch == old.records[node].epoch
            elapsed = new.host_ns - old.host_ns
            assert abs(new.times[node] - old.times[node] - elapsed) < elapsed // 100 + CLOSE // 5

    def assert_always_synced(self, *nodes):
        for node in nodes or self.nodes:
            assert {clocks.states[node] for clocks in self.history} == {"synced"}

    def assert_always_close(self, *nodes):
        assert max(spread(clocks, nodes or self.nodes) for clocks in self.history) < CLOSE

    def assert_bounds_held(self, root=0):
        for clocks, node in itertools.product(self.history, self.nodes):
            if clocks.states[node] in ("synced", "holdover"):
                error = abs(clocks.times[node] - clocks.times[root])
                assert error <= clocks.records[node].error_at(clocks.host_ns)

    def assert_intervals_overlapped(self):
        """What bounds promise while the root changes."""
        for clocks in self.history:
            bounded = [node for node in self.nodes if clocks.states[node] in ("synced", "holdover")]
            for pair in itertools.combinations(bounded, 2):
                errors = [clocks.records[node].error_at(clocks.host_ns) for node in pair]
                assert spread(clocks, pair) <= sum(errors)


def spread(clocks, nodes):
    times = [clocks.times[node] for node in nodes]
    return max(times) - min(times)
