"""Runs the seeds of a campaign in several processes, from the command line."""

import argparse
import json
import multiprocessing
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from gcsnode.core.units import SECOND
from gcsnode.sim.checker.invariants import Invariants
from gcsnode.sim.scenarios.scenario import Scenario
from gcsnode.sim.scenarios.writing import write_scenario
from gcsnode.sim.world.world import World
from scripts.checks.campaign_reports import report_totals


class Finished(Protocol):
    world: World
    invariants: Invariants


class Kind(NamedTuple):
    name: str
    draw: Callable[[int], Scenario]
    measure: Callable[[Scenario], tuple[Finished, dict]]
    report: Callable[[list[dict]], None]
    command: str = "python -m scripts.campaign"


def run_one(task: tuple[Kind, int, Path | None]) -> dict:
    kind, seed, folder = task
    scenario, began = kind.draw(seed), time.process_time()
    result = {"seed": seed, "name": scenario.name}
    try:
        run, figures = kind.measure(scenario)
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
        write_scenario(scenario, folder / f"{kind.name}-{seed}.toml")
    return result


def run_many(
    kind: Kind, seeds: Sequence[int], jobs: int | None = None, folder: Path | None = None
) -> list[dict]:
    results = []
    with multiprocessing.Pool(min(len(seeds), jobs or os.cpu_count() or 1)) as pool:
        for result in pool.imap(run_one, [(kind, seed, folder) for seed in seeds]):
            results.append(result)
            if len(results) % 100 == 0:
                print(f"{len(results)} runs", file=sys.stderr)
            if result["failures"]:
                replay = f"{kind.command} {kind.name} --seeds {result['seed']} --verbose"
                failures = "; ".join(result["failures"][:3])
                print(f"FAILED ({result['name']}) {failures}. Replay: {replay}", flush=True)
    return results


def seed_list(text: str) -> list[int]:
    return [int(seed) for seed in text.replace(",", " ").split()]


def main(kinds: Sequence[Kind], description: str | None) -> int:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=[kind.name for kind in kinds])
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
    kind = next(kind for kind in kinds if kind.name == options.kind)
    seeds = [*options.seeds, *range(options.first, options.first + options.runs)]
    if not seeds:
        parser.error("give a number of runs, or --seeds")
    if options.write:
        options.write.mkdir(parents=True, exist_ok=True)
    results = run_many(kind, seeds, options.jobs, options.write)
    for result in results if options.verbose else ():
        print(result.get("explanation") or kind.draw(result["seed"]), end="\n\n")
    if options.save:
        options.save.write_text(json.dumps(results))
    report_totals(results)
    kind.report(results)
    return int(any(result["failures"] for result in results))
