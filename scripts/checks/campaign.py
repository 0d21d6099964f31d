"""Seeded random runs in the simulator. A failure prints the command that replays it.

python -m scripts.campaign faults 5000
python -m scripts.campaign scrambles 1000
python -m scripts.campaign networks 500
python -m scripts.campaign references 2000
python -m scripts.campaign locality 1000
python -m scripts.campaign locality --seeds 7 --verbose
python -m scripts.campaign networks --seeds 7,31 --write failed
"""

import argparse
import json
import multiprocessing
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import networkx

from gcsnode.core.units import PPM, SECOND
from gcsnode.sim.campaigns.faults import examine, fault_scenario, scramble_scenario
from gcsnode.sim.campaigns.locality.comparing import compare
from gcsnode.sim.campaigns.locality.explaining import explain
from gcsnode.sim.campaigns.locality.observing import Observation
from gcsnode.sim.campaigns.locality.trials import locality_trial
from gcsnode.sim.campaigns.network_checks import examine_network
from gcsnode.sim.campaigns.networks import has_faults, network_scenario
from gcsnode.sim.campaigns.references import reference_scenario
from gcsnode.sim.campaigns.vouching import examine_vouching
from gcsnode.sim.run import Run
from gcsnode.sim.scenarios.scenario import Scenario
from gcsnode.sim.scenarios.writing import write_scenario
from scripts.checks.campaign_reports import (
    report_locality,
    report_networks,
    report_recovery,
    report_totals,
    report_vouching,
)

SLOW_RECOVERY = (300 * SECOND, 1200 * SECOND)


def measure_recovery(scenario: Scenario) -> tuple[Run, dict]:
    outcome = examine(scenario)
    return outcome.run, {
        "failures": outcome.failures,
        "steering": scenario.sync.steering,
        "diameter": networkx.diameter(networkx.Graph(scenario.topology.edges)),
        "recovery_s": outcome.recovery / SECOND,
    }


def measure_scramble(scenario: Scenario) -> tuple[Run, dict]:
    """A scramble can leave an offset that is slewed and not stepped, which takes minutes."""
    run, figures = measure_recovery(scenario)
    if figures["failures"] and not (run.invariants.broken or run.invariants.needless_steps):
        outcome = examine(scenario, SLOW_RECOVERY)
        return outcome.run, figures | {"failures": outcome.failures, "slow": True}
    return run, figures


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


def measure_vouching(scenario: Scenario) -> tuple[Run, dict]:
    run, failures, vouching = examine_vouching(scenario)
    return run, {
        "failures": failures,
        "vouched": vouching.vouched,
        "deceived": vouching.deceived,
        "withheld": vouching.withheld,
    }


def measure_locality(scenario: Scenario) -> tuple[Observation, dict]:
    comparison = compare(locality_trial(scenario.seed))
    return comparison.troubled, {
        "failures": comparison.failures,
        "ratios": comparison.ratios(),
        "explanation": explain(comparison),
    }


class Kind(NamedTuple):
    draw: Callable[[int], Scenario]
    measure: Callable[[Scenario], tuple[Run | Observation, dict]]
    report: Callable[[list[dict]], None]


KINDS = {
    "faults": Kind(fault_scenario, measure_recovery, report_recovery),
    "scrambles": Kind(scramble_scenario, measure_scramble, report_recovery),
    "networks": Kind(network_scenario, measure_network, report_networks),
    "references": Kind(reference_scenario, measure_vouching, report_vouching),
    "locality": Kind(lambda seed: locality_trial(seed).troubled, measure_locality, report_locality),
}


def run_one(task: tuple[str, int, Path | None]) -> dict:
    kind, seed, folder = task
    scenario, began = KINDS[kind].draw(seed), time.process_time()
    result = {"seed": seed, "name": scenario.name}
    try:
        run, figures = KINDS[kind].measure(scenario)
    except Exception as error:
        result["failures"] = [f"raised: {error!r}"]
        result["explanation"] = traceback.format_exc()
    else:
        scenario = run.world.scenario  # with the duration that it needed
        nodes = [host.node for host in run.world.hosts if host.node]
        result |= figures | {
            "ran_s": scenario.duration // SECOND,
            "readings": run.invariants.readings,
            "excused": run.invariants.excused,
            "steps": len(run.invariants.steps),
            "nodes": len(nodes),
            "references": len(scenario.references),
            "started_afresh": sum(bool(node.recoveries) for node in nodes),
            "processor_s": time.process_time() - began,
        }
    if folder:
        write_scenario(scenario, folder / f"{kind}-{seed}.toml")
    return result


def run_many(
    kind: str, seeds: Sequence[int], jobs: int | None = None, folder: Path | None = None
) -> list[dict]:
    results = []
    with multiprocessing.Pool(min(len(seeds), jobs or os.cpu_count() or 1)) as pool:
        for result in pool.imap(run_one, [(kind, seed, folder) for seed in seeds]):
            results.append(result)
            if len(results) % 100 == 0:
                print(f"{len(results)} runs", file=sys.stderr)
            if result["failures"]:
                replay = f"python -m scripts.campaign {kind} --seeds {result['seed']} --verbose"
                failures = "; ".join(result["failures"][:3])
                print(f"FAILED ({result['name']}) {failures}. Replay: {replay}", flush=True)
    return results


def seed_list(text: str) -> list[int]:
    return [int(seed) for seed in text.replace(",", " ").split()]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("runs", type=int, nargs="?", default=0)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=seed_list, default=[], help="these seeds, like 7,31")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    parser.add_argument("--save", type=Path, help="write every run's result as JSON")
    parser.add_argument(
        "--write", type=Path, metavar="FOLDER", help="write each run as a file for `gcsnode sim`"
    )
    parser.add_argument("--verbose", action="store_true", help="explain each run")
    options = parser.parse_args()
    seeds = [*options.seeds, *range(options.first, options.first + options.runs)]
    if not seeds:
        parser.error("give a number of runs, or --seeds")
    if options.write:
        options.write.mkdir(parents=True, exist_ok=True)
    results = run_many(options.kind, seeds, options.jobs, options.write)
    for result in results if options.verbose else ():
        print(result.get("explanation") or KINDS[options.kind].draw(result["seed"]), end="\n\n")
    if options.save:
        options.save.write_text(json.dumps(results))
    report_totals(results)
    KINDS[options.kind].report(results)
    return int(any(result["failures"] for result in results))


if __name__ == "__main__":
    sys.exit(main())
