import pytest

from gcsnode.cluster.layout import Layout
from gcsnode.cluster.skews import Skews, summary
from gcsnode.config.topology import load_topology


def test_a_seed_decides_the_layout():
    grid = load_topology("grid:4x4")
    assert Layout.draw(grid, seed=1) == Layout.draw(grid, seed=1) != Layout.draw(grid, seed=2)


def test_node_0_has_the_lowest_name_and_so_is_root():
    layout = Layout.draw(load_topology("line:11"))
    names = [layout.name(node) for node in range(11)]
    assert names == sorted(names)


@pytest.mark.parametrize(("topology", "skew"), [("line:16", 20_000), ("ring:16", 300_000)])
def test_a_tree_piles_a_rings_errors_on_the_link_that_it_leaves_out(topology, skew):
    assert Layout.draw(load_topology(topology), asymmetry=20_000).tree_local_skew() == skew


def test_local_skew_is_the_worst_link_and_global_skew_the_worst_pair():
    skews = Skews([(0, 1), (1, 2)])
    for times in ([0, 3, 7], [0, None, 7], [None] * 3):
        skews.add(times)
    assert (skews.local, skews.overall) == ([4, 0, 0], [7, 7, 0])


def test_a_summary_holds_measured_values():
    assert summary(range(201, 0, -1)) == {"median": 101, "p99": 199, "max": 201}
