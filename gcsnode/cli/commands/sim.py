"""`gcsnode sim`: runs a scenario in virtual time, and sets the result beside the theory."""

import argparse
import importlib
import json
import os
import time
from contextlib import ExitStack, suppress

from gcsnode.cli.arguments.missing import how_to_install
from gcsnode.cli.output.output_file import OutputFile
from gcsnode.cli.output.progress import Progress
from gcsnode.cli.output.tables import show, table
from gcsnode.config.errors import ConfigurationError, quote
from gcsnode.config.quantities import format_duration
from gcsnode.core.units import SECOND
from gcsnode.sim.reports import summary
from gcsnode.sim.run import Run, as_classical, run
from gcsnode.sim.scenarios.files import examples, load_scenario, locate
from gcsnode.sim.scenarios.scenario import Scenario
from gcsnode.sim.world.world import World


def sim(options: argparse.Namespace) -> int:
    if options.scenario is None:
        return _list_examples(options)
    with Progress("reading the scenario") as progress:
        result = None
        with suppress(MemoryError):  # it must be gone, with all that it holds, to be reported
            result = _simulate(options, progress)
    if result is None:
        fix = "use fewer nodes or links or a shorter duration, or allow more"
        raise ConfigurationError(f"scenario {quote(options.scenario)}", f"ran out of memory; {fix}")
    if options.json:
        print(json.dumps(result, allow_nan=False))
    else:
        _print_summary(result)
    return int(not result["ok"])


def _simulate(options: argparse.Namespace, progress: Progress) -> summary.Summary:
    scenario = load_scenario(options.scenario, options.seed)
    _check_distinct(options, scenario)
    if options.report is not None:
        _check_plotting()
    with ExitStack() as files:
        trace, report = (
            None if path is None else files.enter_context(OutputFile(option, path))
            for option, path in (("--trace", options.trace), ("--report", options.report))
        )
        ours = _run("gcsnode", scenario, trace, progress)
        classical = None
        if options.classical or report:
            classical = _run("classical GCS", as_classical(ours), None, progress)
        result = summary.summarize(ours, classical)
        if report:
            from gcsnode.sim.reports.page import render_report

            progress.text = "drawing the report"
            report.write(render_report(result, ours, classical))
    return result


def _list_examples(options: argparse.Namespace) -> int:
    if options.trace is not None or options.report is not None:
        raise ConfigurationError("sim", "there is nothing to write; name a scenario, such as ring")
    if options.json:
        listed = [{"name": name, "description": text} for name, text in examples().items()]
        print(json.dumps({"examples": listed}))
    else:
        show(
            table(("example", "shows"), examples().items()),
            "",
            "Run one with `gcsnode sim NAME`. To start your own, copy one from",
            str(locate("ring").parent),
        )
    return 0


def _print_summary(result: summary.Summary) -> None:
    headings, rows = summary.skew_table(result)
    show(
        f"{result['scenario']}: {summary.heading(result)}",
        "",
        table([heading and f"{heading}>" for heading in headings], rows),
        "",
        table(("", ""), summary.facts(result)),
        "",
        summary.conclusion(result),
    )


def _check_plotting() -> None:
    try:
        importlib.import_module("matplotlib.figure")
    except ImportError:
        raise ConfigurationError(
            "--report", f"needs matplotlib; {how_to_install('matplotlib')}"
        ) from None


def _check_distinct(options: argparse.Namespace, scenario: Scenario) -> None:
    taken = {os.path.realpath(locate(options.scenario)): "the scenario"}
    if scenario.topology.file is not None:
        taken[os.path.realpath(scenario.topology.file)] = "the scenario's topology"
    for option, path in (("--trace", options.trace), ("--report", options.report)):
        if path and (owner := taken.setdefault(os.path.realpath(path), option)) != option:
            raise ConfigurationError(option, f"{quote(path)} is also {owner}; choose another file")


def _run(label: str, scenario: Scenario, trace: OutputFile | None, progress: Progress) -> Run:
    progress.text = f"{label}: setting up {scenario.topology.size:,} nodes"
    began = time.monotonic()

    def watch(world: World, clocks: list[int | None]) -> None:
        nonlocal began
        began = began if world.now else time.monotonic()
        done = _describe_progress(world.now, scenario.duration, time.monotonic() - began)
        progress.text = f"{label}: {done}"
        if trace:
            live = ((node, clock) for node, clock in enumerate(clocks) if clock is not None)
            trace.write("".join(f"{world.now},{node},{clock}\n" for node, clock in live))

    if trace:
        trace.write("t_ns,node,time_ns\n")
    return run(scenario, watch)


def _describe_progress(simulated: int, duration: int, seconds: float) -> str:
    share = simulated / duration
    done = f"{share:.0%} of {format_duration(duration)}"
    if share == 0:
        return done
    if share == 1:
        return f"{done}, checking the result"
    left = max(1, round(seconds * (1 / share - 1)))
    return f"{done}, about {format_duration(left * SECOND)} left"
