"""Seeded random runs in the simulator. A failure prints the command that replays it.

python -m scripts.campaign faults 5000
python -m scripts.campaign scrambles 1000
python -m scripts.campaign networks 500
python -m scripts.campaign lattices 200
python -m scripts.campaign references 2000
python -m scripts.campaign ordering 200
python -m scripts.campaign fleets 200
python -m scripts.campaign locality 1000
python -m scripts.campaign locality --seeds 7 --verbose
python -m scripts.campaign networks --seeds 7,31 --write failed
"""

import sys

import networkx

from gcsnode.core.units import PPM, SECOND
from gcsnode.sim.campaigns.faults import examine, fault_scenario, scramble_scenario
from gcsnode.sim.campaigns.fleets import examine_fleet, fleet_scenario
from gcsnode.sim.campaigns.lattices import examine_lattice, lattice_scenario
from gcsnode.sim.campaigns.network_checks import examine_network
from gcsnode.sim.campaigns.networks import has_faults, network_scenario
from gcsnode.sim.campaigns.ordering import ordering_scenario
from gcsnode.sim.campaigns.references import reference_scenario
from gcsnode.sim.campaigns.vouching import examine_vouching
from gcsnode.sim.run import Run
from gcsnode.sim.scenarios.scenario import Scenario
from scripts.checks.campaign_locality import LOCALITY
from scripts.checks.campaign_reports import (
    report_lattices,
    report_networks,
    report_recovery,
    report_traits,
    report_vouching,
)
from scripts.checks.campaign_running import Kind, main
from scripts.checks.ordering_reports import measure_ordering, report_ordering


def measure_recovery(scenario: Scenario) -> tuple[Run, dict]:
    outcome = examine(scenario)
    return outcome.run, {
        "failures": outcome.failures,
        "steering": scenario.sync.steering,
        "diameter": networkx.diameter(networkx.Graph(scenario.topology.edges)),
        "recovery_s": outcome.recovery / SECOND,
    }


def measure_network(scenario: Scenario) -> tuple[Run, dict]:
    run, failures, short = examine_network(scenario)
    figures = {"failures": failures, "faults": has_faults(scenario)}
    if run.rest and run.rest.rate_error is not None:
        figures["rate_ppm"] = abs(run.rest.rate_error) / PPM
        figures["worst_rate_ppm"] = abs(run.rest.worst_rate_error) / PPM
        figures["probe_ratio"] = run.rest.probe_ratio
    if short:
        figures["short_link_us"], figures["fit_us"] = short.skew / 1000, short.fit / 1000
        figures["share_of_allowed"] = short.skew / short.allowed
    return run, figures


def measure_fleet(scenario: Scenario) -> tuple[Run, dict]:
    run, failures = examine_fleet(scenario)
    return run, {"failures": failures}


def measure_vouching(scenario: Scenario) -> tuple[Run, dict]:
    run, failures, vouching = examine_vouching(scenario)
    return run, {
        "failures": failures,
        "vouched": vouching.vouched,
        "deceived": vouching.deceived,
        "shaded": vouching.shaded,
        "worst_shade_us": vouching.worst_shade / 1000,
        "withheld": vouching.withheld,
    }


def measure_lattice(scenario: Scenario) -> tuple[Run, dict]:
    run, failures, ratio = examine_lattice(scenario)
    return run, {"failures": failures, "ratio": ratio}


SCRAMBLES = Kind("scrambles", scramble_scenario, measure_recovery, report_recovery)
KINDS = (
    Kind("faults", fault_scenario, measure_recovery, report_recovery),
    SCRAMBLES,
    Kind("networks", network_scenario, measure_network, report_networks),
    Kind("lattices", lattice_scenario, measure_lattice, report_lattices),
    Kind("ordering", ordering_scenario, measure_ordering, report_ordering),
    Kind("references", reference_scenario, measure_vouching, report_vouching),
    Kind("fleets", fleet_scenario, measure_fleet, report_traits),
    LOCALITY,
)

if __name__ == "__main__":
    sys.exit(main(KINDS, __doc__))
