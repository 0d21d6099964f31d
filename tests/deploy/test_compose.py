"""Runs docker-compose.yml on whatever Docker engine there is, under a project name of its own."""

import json
import secrets
import shutil

import pytest

from tests.deploy.support import attempt, run, wait_for

NODES = [f"node{number}" for number in range(1, 7)]
SAME_TIME_NS = 5_000_000  # the clocks start 0.4 s or more apart
# Three replies for the price of one `docker exec`.
ASK = """
import json
from gcsnode.client.control import ask
print(json.dumps(ask("status", None) | ask("peers", None) | ask("now", None)))
"""


class Cluster:
    def __init__(self, compose):
        self.project = f"gcsnodetest{secrets.token_hex(4)}"
        self.compose = [*compose, "-f", "docker-compose.yml", "-p", self.project]
        self.containers = {}

    def up(self):
        run(*self.compose, "up", "-d")
        for container in run(*self.compose, "ps", "-q").split():
            labels = json.loads(run("docker", "inspect", container))[0]["Config"]["Labels"]
            self.containers[labels["com.docker.compose.service"]] = container

    def inspect(self, node):
        return json.loads(run("docker", "inspect", self.containers[node]))[0]

    def ask(self, node):
        """Empty while the daemon does not answer."""
        reply = attempt("docker", "exec", self.containers[node], "python", "-c", ASK)
        return json.loads(reply.stdout) if reply.returncode == 0 else {}

    def wait_for_status(self, nodes, condition=bool, **wanted):
        """Returns the replies, once each has the wanted values and all meet the condition."""

        def reached():
            replies = []
            for node in nodes:
                replies.append(self.ask(node))
                if not wanted.items() <= replies[-1].items():
                    return None
            return condition(replies) and replies

        return wait_for(reached, f"{wanted} on {nodes}", pause=1)

    def wait_for_health(self, nodes, wanted):
        def reached():
            return all(self.inspect(node)["State"]["Health"]["Status"] == wanted for node in nodes)

        wait_for(reached, f"{nodes} to be {wanted}", pause=1)

    def wait_until_whole(self):
        wanted = {"state": "synced", "root": "node1", "cluster_size": len(NODES)}
        return self.wait_for_status(NODES, is_linked_and_on_one_time, **wanted)


def is_linked_and_on_one_time(replies):
    links = [sum(peer["state"] == "up" for peer in reply["peers"]) for reply in replies]
    # Containers share the host's raw clock, which makes readings at different times comparable.
    leads = [reply["time_ns"] - reply["host_ns"] for reply in replies]
    return min(links) >= 2 and max(leads) - min(leads) < SAME_TIME_NS


def find_compose():
    if not shutil.which("docker") or attempt("docker", "info").returncode:
        pytest.skip("no Docker engine answers")
    if attempt("docker", "compose", "version").returncode == 0:
        return ["docker", "compose"]
    if not shutil.which("docker-compose"):
        pytest.skip("there is a Docker engine, but no Compose")
    return ["docker-compose"]


@pytest.fixture(scope="module")
def cluster():
    """Whole to begin with, and each test leaves it so."""
    cluster = Cluster(find_compose())
    try:
        cluster.up()
        cluster.wait_until_whole()
        yield cluster
    finally:
        print(attempt(*cluster.compose, "logs", "--no-color", "--tail", "40").stdout)
        run(*cluster.compose, "down", "--volumes", "--rmi", "local")


def test_all_nodes_sync_and_are_healthy(cluster):
    assert sorted(cluster.containers) == NODES
    cluster.wait_for_health(NODES, "healthy")
    assert "synced" in run(*cluster.compose, "exec", "-T", "node4", "gcsnode", "status")
    # A restart would hide a node that lost the race for the key.
    assert [cluster.inspect(node)["RestartCount"] for node in NODES] == [0] * len(NODES)


def test_the_daemon_is_unprivileged_and_read_only(cluster):
    container = cluster.containers["node2"]
    lines = run("docker", "exec", container, "cat", "/proc/1/status").splitlines()
    process = {key: values for key, *values in map(str.split, lines)}
    assert process["Name:"] == ["gcsnode"]
    assert set(process["Uid:"]) == {"7319"}
    assert process["NoNewPrivs:"] == ["1"]
    assert int(process["CapBnd:"][0], 16) == 0
    assert cluster.inspect("node2")["HostConfig"]["ReadonlyRootfs"]


def test_the_image_has_what_nts_needs(cluster):
    reference = "GCSNODE_REFERENCES=ntp address=127.0.0.1 nts=true"
    run("docker", "exec", "--env", reference, cluster.containers["node2"], "gcsnode", "check")


def test_the_cluster_outlives_its_root_and_takes_it_back(cluster):
    others = NODES[1:]
    epochs = [cluster.ask(node)["epoch"] for node in others]

    run("docker", "stop", cluster.containers["node1"])
    assert cluster.inspect("node1")["State"]["ExitCode"] == 0
    cluster.wait_for_status(others, state="synced", root="node2", cluster_size=len(others))

    run("docker", "start", cluster.containers["node1"])
    _, *replies = cluster.wait_until_whole()
    assert [reply["epoch"] for reply in replies] == epochs, "a clock stepped"


def test_a_disconnected_node_holds_over_and_rejoins(cluster):
    network, container = f"{cluster.project}_mesh", cluster.containers["node5"]
    others = [node for node in NODES if node != "node5"]

    run("docker", "network", "disconnect", network, container)
    cluster.wait_for_status(["node5"], state="holdover")
    cluster.wait_for_status(others, state="synced", cluster_size=len(others))
    cluster.wait_for_health(["node5"], "unhealthy")

    run("docker", "network", "connect", "--alias", "nodes", network, container)
    cluster.wait_until_whole()
    cluster.wait_for_health(["node5"], "healthy")
