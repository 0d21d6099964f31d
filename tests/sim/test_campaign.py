"""A quick sample of the campaigns that scripts/campaign.py runs in full."""

import pytest

from gcsnode.sim.campaign import examine, fault_scenario, scramble_scenario


# The later seeds once left a cluster stuck.
@pytest.mark.parametrize("seed", [*range(12), 71, 76, 87, 426])
def test_a_scrambled_cluster_returns_within_the_bounds(seed):
    assert examine(scramble_scenario(seed)).failures == []


@pytest.mark.parametrize("seed", range(24))
def test_a_cluster_survives_mixed_faults(seed):
    assert examine(fault_scenario(seed)).failures == []
