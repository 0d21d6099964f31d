"""The figures of the ordering campaign."""

import statistics
from collections import Counter, defaultdict

from gcsnode.sim.campaigns.ordering import TROUBLES, Outcome, examine_ordering
from gcsnode.sim.scenarios.scenario import Scenario


def measure_ordering(scenario: Scenario) -> tuple[Outcome, dict]:
    outcome = examine_ordering(scenario)
    history = outcome.history
    return outcome, {
        "failures": outcome.failures,
        "pairs": dict(history.pairs, apart=history.apart),
        "disorder": dict(history.disorder, apart=history.apart_disorder),
        "new_timelines": outcome.new_timelines,
    }


def report_ordering(results: list[dict]) -> None:
    pairs, disorder, changes = Counter(), Counter(), defaultdict(list)
    for result in results:
        if "pairs" in result:
            pairs.update(result["pairs"])
            disorder.update(result["disorder"])
            kind = result["name"] if result["name"] in TROUBLES else "several"
            changes[kind, bool(result["references"])].append(result["new_timelines"])
    print("scope        pairs  out of order")
    for scope in ("utc", "cluster", "origin"):
        print(f"{scope:8} {pairs[scope]:9} {disorder[scope]:13}")
    print(f"Across timelines, which is not promised: {disorder['apart']} of {pairs['apart']}.")
    print("trouble          references  runs  with no new timeline  mean new timelines")
    for (kind, references), counts in sorted(changes.items()):
        figures = f"{len(counts):5} {counts.count(0):21} {statistics.fmean(counts):19.1f}"
        print(f"{kind:16} {'yes' if references else 'no':10} {figures}")
