"""The root's fit alone: weights, blame, and the limit on corrections."""

import itertools
import random
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as draw

from gcsnode.config.topology import load_topology
from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.snapshot import LinkRecord
from gcsnode.core.root import loops, potential
from gcsnode.core.root.network import Network
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND


def link(delay=100 * MICROSECOND, delta=MICROSECOND):
    return LinkRecord(
        peer=0,
        line=Line(0, 0, 0.0),
        slope_deviation=0.0,
        asymmetry=0,
        correction=0,
        delta=delta,
        noise=300,
        delay=delay,
        moves=0,
        apart=False,
    )


def fit(edges, errors, links=None, read_at=None):
    """All clocks are truly equal, so each offset is its link's error."""
    size = 1 + max(map(max, edges))
    reached, branches = {0}, []
    while len(reached) < size:
        for number, edge in enumerate(edges):
            if len(new := set(edge) - reached) == 1:
                branches.append((*new, number))
                reached |= new
    links = links or [link()] * len(edges)
    nodes = [SimpleNamespace(hardware=(read_at or {}).get(node, 0)) for node in range(size)]
    network = Network(nodes, list(range(size)), list(edges), links, branches, [])
    return loops.fit_clocks(network, errors, [1.0] * len(edges))


def worst_skew(found):
    clocks = found.clocks
    return max(abs(clocks[first] - clocks[second]) for first, second in found.network.edges)


def test_a_long_link_takes_the_error_of_its_loop():
    edges = load_topology("ring:4").edges
    found = fit(edges, [MILLISECOND, 0, 0, 0], [link(20 * MILLISECOND), link(), link(), link()])
    assert worst_skew(found) < 100


@pytest.mark.parametrize("flaw", [{"noise": 100 * MICROSECOND}, {"queueing": 500 * MICROSECOND}])
def test_a_noisy_or_congested_link_takes_the_error_of_its_loop(flaw):
    noisy = link()._replace(**flaw)
    found = fit(load_topology("ring:4").edges, [30_000, 0, 0, 0], [noisy, link(), link(), link()])
    assert worst_skew(found) < MICROSECOND


def test_a_node_that_was_read_hours_from_the_others_does_not_move_them():
    edges = [*itertools.combinations(range(3), 2), (0, 3), (1, 3)]
    links = [link()._replace(slope_deviation=0.01 * PPM)] * len(edges)
    found = fit(edges, [0, 0, 0, 200_000, -200_000], links, read_at={3: 50_000 * SECOND})
    assert max(map(abs, found.clocks[:3])) < 100


@pytest.mark.parametrize(
    ("locked", "error", "change"),
    [
        ({0, 1, 2, 3}, 20_000, 500 / 3),
        ({0, 1, 2}, 20_000, 500),
        (set(), 20_000, 5_000),
        ({0, 1, 2, 3}, 200_000, 50_000),
    ],
    ids=["locked", "one follower", "unlocked", "too far to ease"],
)
def test_corrections_between_locked_nodes_change_by_half_a_delta(locked, error, change):
    """The loop was closed with the whole error on the last link."""
    edges = [(0, 1), (1, 2), (2, 3), (3, 0)]
    links = [link(), link(), link(), link()._replace(correction=error)]
    found = loops.eased(fit(edges, [0, 0, 0, error], links), locked)
    assert sum(found.residuals) == error
    assert found.residuals[:2] == pytest.approx([change] * 2, rel=0.1)


def test_like_links_of_a_ring_share_its_error_and_none_is_blamed():
    found = fit(load_topology("ring:4").edges, [100_000, 0, 0, 0])
    assert found.faults == []
    assert found.residuals == [25_000] * 4


def test_two_bad_links_do_not_hide_each_other():
    edges = load_topology("random:8x7").edges
    errors = [{3: 100_000, 17: -80_000}.get(number, 0) for number in range(len(edges))]
    found = fit(edges, errors)
    assert set(found.faults) == {frozenset({3}), frozenset({17})}
    assert worst_skew(found) < 100


def test_links_on_the_same_loops_are_blamed_together():
    edges = [*itertools.combinations(range(5), 2), (0, 5), (5, 1)]
    found = fit(edges, [0] * 10 + [100_000, 0])
    assert found.faults == [frozenset({10, 11})]
    assert max(map(abs, found.clocks[:5])) < 100


@pytest.mark.parametrize("topology", ["grid:4x4", "random:16x4", "random:8x7"])
def test_even_errors_get_no_link_blamed(topology):
    edges, choose = load_topology(topology).edges, random.Random(1)
    for _ in range(30):
        assert fit(edges, [round(choose.gauss(0, 20_000)) for _ in edges]).faults == []


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(draw.data(), draw.sampled_from(["ring:24", "grid:3x4", "random:10x3"]))
def test_no_correction_passes_its_limit_whatever_the_weights(data, topology):
    edges = load_topology(topology).edges
    sizes = draw.sampled_from([10**power for power in range(3, 9)])
    links = [link(delay=data.draw(sizes), delta=data.draw(sizes)) for _ in edges]
    errors = [data.draw(sizes) * data.draw(draw.integers(-1, 1)) for _ in edges]
    first = fit(edges, errors, links)
    level = potential.level(len(first.clocks), first.network.measured(errors))
    for residual, each in zip(loops.within_limits(first, level).residuals, links, strict=True):
        assert abs(residual) <= loops.CORRECTION_LIMIT * (level + 1) * each.delta + 1
