"""What a campaign prints at its end. A run that raised has no figures."""

import statistics
from collections import Counter, defaultdict

import numpy

_NETWORK_FIGURES = {
    "rate_ppm": "common rate error, ppm",
    "worst_rate_ppm": "any one clock's, ppm",
    "probe_ratio": "probes over routine",
    "short_link_us": "worst short link, us",
    "fit_us": "the same for the fit, us",
    "share_of_allowed": "over 5 us + 1.5 fit",
}


def report_totals(results: list[dict]) -> None:
    failed = [str(result["seed"]) for result in results if result["failures"]]
    print(f"{len(results) - len(failed)} of {len(results)} runs passed")
    if failed:
        print(f"failed seeds: {','.join(failed)}")
    for key in ("readings", "excused", "nodes", "started_afresh", "processor_s"):
        print(f"{key}: {sum(result.get(key, 0) for result in results):.0f}")


def report_recovery(results: list[dict]) -> None:
    by_diameter = defaultdict(list)
    for result in results:
        if not result["failures"]:
            by_diameter[result["diameter"]].append(result["recovery_s"])
    print("diameter  runs  recovery in seconds: median, max")
    for diameter, times in sorted(by_diameter.items()):
        print(f"{diameter:8} {len(times):5} {statistics.median(times):6.1f} {max(times):6.1f}")


def report_traits(results: list[dict]) -> None:
    traits = Counter(trait for result in results for trait in result["name"].split(", "))
    print("drawn:", ", ".join(f"{count} {trait}" for trait, count in traits.most_common()))


def report_networks(results: list[dict]) -> None:
    report_traits(results)
    ran = [result for result in results if "nodes" in result]
    print(
        f"{sum(bool(result['references']) for result in ran)} with references, "
        f"{sum(result['ran_s'] >= 3600 for result in ran)} of an hour, "
        f"up to {max((result['nodes'] for result in ran), default=0)} nodes"
    )
    faultless = [result for result in ran if not result["faults"]]
    steps = sum(result["steps"] for result in faultless)
    print(f"The {len(faultless)} without faults, failed ones included, made {steps} steps.")
    figures = {
        label: [(each[key], each["seed"]) for each in faultless if key in each]
        for key, label in _NETWORK_FIGURES.items()
    }
    _print_quantiles("", figures)


def _print_quantiles(heading: str, figures: dict[str, list[tuple[float, int]]]) -> None:
    """Each figure comes with its seed."""
    print(f"{heading:26} {'runs':>5} {'median':>8} {'90%':>8} {'99%':>8}  worst (seed)")
    for label, unsorted in figures.items():
        if pairs := sorted(unsorted, reverse=True):
            quantiles = numpy.quantile([value for value, _ in pairs], [0.5, 0.9, 0.99])
            columns = " ".join(f"{value:8.2f}" for value in quantiles)
            worst = ", ".join(f"{value:.2f} ({seed})" for value, seed in pairs[:3])
            print(f"{label:26} {len(pairs):5} {columns}  {worst}")


def report_vouching(results: list[dict]) -> None:
    report_traits(results)
    vouched, withheld, deceived = (
        sum(result.get(key, 0) for result in results) for key in ("vouched", "withheld", "deceived")
    )
    print(f"{vouched} readings vouched for their time, and {withheld} did not.")
    runs = sum(bool(result.get("deceived")) for result in results)
    print(f"{deceived}, in {runs} runs, were outside the bound as most references were wrong.")
    shades = [result for result in results if result.get("shaded")]
    worst = max((result["worst_shade_us"] for result in shades), default=0)
    print(
        f"{sum(result['shaded'] for result in shades)}, in {len(shades)} runs, were outside it by "
        f"up to {worst:.0f} us, from an error too small for the other references to show."
    )


def report_locality(results: list[dict]) -> None:
    drawn, passed = Counter(), Counter()
    for result in results:
        traits = set(result["name"].split(", "))
        drawn.update(traits)
        passed.update(() if result["failures"] else traits)
    print("passed:", ", ".join(f"{name} {passed[name]}/{n}" for name, n in drawn.most_common()))
    causes = Counter(
        cause for result in results for cause in {each.split(":")[0] for each in result["failures"]}
    )
    if causes:
        print("failed on:", ", ".join(f"{name} {count}" for name, count in causes.most_common()))
    ratios = defaultdict(list)
    for result in results:
        for name, ratio in result.get("ratios", {}).items():
            ratios[name].append((ratio, result["seed"]))
    _print_quantiles("peak over the control's", ratios)


def report_lattices(results: list[dict]) -> None:
    ratios = defaultdict(list)
    for result in results:
        if "ratio" in result:
            ratios[result["name"]].append((result["ratio"], result["seed"]))
    _print_quantiles("skew over least squares", ratios)
