"""Newer nodes on port 319 wrap their probes as PTP messages, which not every release can read."""

import socket

import pytest

from gcsnode.daemon.net.cards import ptp
from tests.cluster.harness import PORT
from tests.promises.mixed import MixedCluster
from tests.promises.release import TODAY

pytestmark = pytest.mark.slow


def test_probes_are_wrapped_between_newer_nodes_and_never_for_one_that_cannot_read_them(released):
    with MixedCluster("line:3", [released, TODAY, TODAY]) as cluster:
        with socket.socket(type=socket.SOCK_DGRAM) as trial:
            try:
                trial.bind((cluster.addresses[0], ptp.EVENT_PORT))
            except OSError as error:
                pytest.skip(f"port {ptp.EVENT_PORT} cannot be bound: {error.strerror}")
        for node in cluster.nodes:
            cluster.edit(node, f":{PORT}", f":{ptp.EVENT_PORT}")
        cluster.settle()
        before = [cluster.status(node)["traffic"] for node in cluster.nodes]
        cluster.watch(2)
        cluster.assert_bounds_held()
        assert not any("foreign" in cluster.status(node)["drops"] for node in cluster.nodes)
        plain, _, wrapped = (
            cluster.status(node)["traffic"]["received_bytes"] - before[node]["received_bytes"]
            for node in cluster.nodes
        )
        # The wrapper pads a probe to 512 bytes. Only the oldest release cannot read it.
        reads_wrapped = (released.site / "gcsnode/daemon/cards/ptp.py").exists()
        assert (wrapped > 1.3 * plain) != reads_wrapped
