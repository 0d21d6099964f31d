"""What an operator learns of other hosts, and of the past, from real daemons."""

import secrets
import signal

import pytest

from gcsnode.core.units import SECOND
from scripts.support.busy_clients import BusyClients
from tests.cluster.harness import SYSTEM_REFERENCE, gcsnode


def printed(cluster, node, *arguments):
    result = gcsnode(*arguments, "--run-dir", cluster.run_dir(node))
    return " ".join((result.stdout + result.stderr).split())


def nodes_seen_from(cluster, node):
    return {each["name"]: each for each in cluster.ask(node, "network")["nodes"]}


def missing_seen_from(cluster, node):
    return [each["name"] for each in cluster.ask(node, "network")["missing"]]


@pytest.mark.slow
def test_a_host_that_misses_a_step_of_a_change_of_key_shows_before_any_link_drops(make_cluster):
    def take_step(keys, nodes):
        (line.folder / "key").write_text(keys)
        for node in nodes:
            line.reload(node)
        wanted = {f"n{node}": line.status(node)["key_fingerprints"] for node in line.nodes}
        line.until(
            lambda: (
                wanted
                == {
                    name: each["key_fingerprints"]
                    for name, each in nodes_seen_from(line, 1).items()
                }
            )
        )
        return printed(line, 1, "network")

    line = make_cluster("line:3").settle()
    old_key, new_key = (line.folder / "key").read_text(), secrets.token_hex(32) + "\n"
    [old] = line.status(0)["key_fingerprints"]

    shown = take_step(old_key + new_key, [0, 1])
    _, new = line.status(0)["key_fingerprints"]
    assert "keys differ" in shown
    assert f"Keys: {old} on n2. Keys: {old} {new} on n0 and n1." in shown
    assert line.warns(0, "key files differ")
    assert f"Keys: {old} {new} on all 3 nodes." in take_step(old_key + new_key, [2])
    assert f"Keys: {old} {new} on n0." in take_step(new_key + old_key, [1, 2])
    assert f"Keys: {new} {old} on all 3 nodes." in take_step(new_key + old_key, [0])
    assert f"Keys: {new} on all 3 nodes." in take_step(new_key, line.nodes)

    assert not any(line.events(node, "link down") for node in line.nodes)
    assert not any("unauthenticated" in line.status(node)["drops"] for node in line.nodes)
    line.assert_always_synced()


@pytest.mark.slow
def test_problems_reach_other_hosts_and_removed_hosts_are_not_missed(make_cluster):
    line = make_cluster("line:5").settle()
    line.edit(2, "[sync]", '[sync]\n"\\u001b[2Jrate" = 4')
    line.processes[2].send_signal(signal.SIGHUP)
    [problem] = line.until(lambda: nodes_seen_from(line, 1)["n2"]["problems"])
    assert (problem["code"], problem["severity"]) == ("reload", "warning")
    assert "Problem on n2: the old configuration still runs" in printed(line, 1, "network")

    for node in (4, 3):
        line.stop(node, signal.SIGKILL)
    line.until(lambda: sorted(missing_seen_from(line, 1)) == ["n3", "n4"])
    line.until(lambda: "on n2: n3 does not answer." in printed(line, 0, "network"))

    line.edit(2, '"\\u001b[2Jrate" = 4', "")
    line.forget_peer(2, 3)
    line.reload(2)
    line.until(lambda: missing_seen_from(line, 1) == ["n4"])
    assert "is not missing" in printed(line, 1, "forget", "n2")
    assert "no node will miss n4" in printed(line, 1, "forget", "n4")
    line.until(lambda: not any(missing_seen_from(line, node) for node in (0, 1, 2)))
    line.until(lambda: line.status(0)["problems"] == [])

    line.stop(2)
    line.until(lambda: "on purpose: n2, n3 and n4." in printed(line, 1, "network"))
    assert line.peer_states(1) == {"n0": "up", "n2": "left"}
    line.watch(3)
    assert line.status(0)["problems"] == line.status(1)["problems"] == []


def test_the_log_keeps_the_worst_between_its_tracking_lines(make_cluster):
    alone = make_cluster("line:1", extra={0: SYSTEM_REFERENCE})
    alone.edit(0, "key_file", 'log_tracking = "1s"\nkey_file')
    alone.settle().until(lambda: len(alone.events(0, "tracking")) > 5)  # past the limit on repeats
    alone.until(lambda: alone.events(0, "tracking")[-1]["worst_state"] == "synced")
    first, *_, line = alone.events(0, "tracking")
    assert first["worst_state"] == "starting"
    assert 0 < line["error_ns"] <= line["worst_error_ns"]
    assert (line["source"], line["references"], line["stratum"]) == ("reference", 1, 1)

    alone.edit(0, '"1s"', '"1h"')
    alone.reload(0)
    alone.history.clear()
    before = len(alone.events(0, "tracking"))
    alone.processes[0].send_signal(signal.SIGSTOP)
    alone.watch(1.5)
    alone.processes[0].send_signal(signal.SIGCONT)
    alone.watch(0.5)
    assert alone.stop(0) == 0
    [last] = alone.events(0, "tracking")[before:]
    told = max(clocks.records[0].error_at(clocks.host_ns) for clocks in alone.history)
    assert told <= last["worst_error_ns"] < SECOND


@pytest.mark.slow
def test_clients_that_ask_without_pause_wait_and_no_link_drops(make_cluster):
    ring = make_cluster("ring:3").settle()
    with BusyClients(ring.run_dir(1), "network", 120) as clients:
        ring.watch(6)
    assert list(clients.outcomes) == [""]
    assert not any(ring.events(node, "link down") for node in ring.nodes)
    ring.assert_always_synced()
    ring.assert_always_close()
