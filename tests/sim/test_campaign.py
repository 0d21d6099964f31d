"""A quick sample of the campaigns that `python -m scripts.campaign` runs in full."""

import pytest

from gcsnode.core.units import SECOND
from gcsnode.sim.campaigns.faults import examine, fault_scenario, scramble_scenario
from gcsnode.sim.checker.excuses import last_excuse


# The later seeds once left a cluster stuck.
@pytest.mark.parametrize("seed", [*range(6), 71, 76, 87, 300, 426, 628])
def test_a_scrambled_cluster_returns_within_the_bounds(seed):
    outcome = examine(scramble_scenario(seed))
    assert outcome.failures == []
    scenario = outcome.run.world.scenario
    assert scenario.duration > last_excuse(scenario) + 2 * SECOND  # error bounds were checked again


# The later seeds once broke an error bound, and raised.
@pytest.mark.parametrize("seed", [*range(24), 1884, 4638])
def test_a_cluster_survives_mixed_faults(seed):
    assert examine(fault_scenario(seed)).failures == []
