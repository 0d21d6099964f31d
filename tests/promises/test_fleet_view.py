"""`network` says which nodes are too old to tell of themselves."""

import pytest

from tests.cluster.harness import gcsnode
from tests.promises.mixed import MixedCluster
from tests.promises.release import TODAY

pytestmark = pytest.mark.slow


def test_a_released_node_is_named_whether_it_is_in_the_view_or_on_its_way(released):
    def network_at(node):
        return gcsnode("network", "--run-dir", line.run_dir(node)).stdout

    with MixedCluster("line:3", [TODAY, released, TODAY]) as line:
        line.settle()
        assert "Older than 0.3.0: n1." in network_at(0)
        assert "on 2 nodes, and unknown on 1 more" in network_at(0)
        assert "at least one of n0 and n1" in network_at(2)
