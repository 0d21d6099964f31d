"""The campaign by difference. It stands apart so that it can run on a released core too."""

from gcsnode.sim.campaigns.locality.comparing import compare
from gcsnode.sim.campaigns.locality.explaining import explain
from gcsnode.sim.campaigns.locality.observing import Observation
from gcsnode.sim.campaigns.locality.trials import locality_trial
from gcsnode.sim.scenarios.scenario import Scenario
from scripts.checks.campaign_reports import report_locality
from scripts.checks.campaign_running import Kind


def troubled_scenario(seed: int) -> Scenario:
    return locality_trial(seed).troubled


def measure_locality(scenario: Scenario) -> tuple[Observation, dict]:
    comparison = compare(locality_trial(scenario.seed))
    return comparison.troubled, {
        "failures": comparison.failures,
        "ratios": comparison.ratios(),
        "explanation": explain(comparison),
    }


LOCALITY = Kind("locality", troubled_scenario, measure_locality, report_locality)
