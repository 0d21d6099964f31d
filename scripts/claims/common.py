"""Running scenarios in parallel, and writing up what they show."""

import multiprocessing
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy

from gcsnode.config.quantities import format_duration
from gcsnode.sim.run import run
from gcsnode.sim.scenario import Scenario
from gcsnode.sim.verdict import Verdict, local_skews

DOCS = Path(__file__).parents[2] / "docs"


class Finding(NamedTuple):
    holds: bool
    text: str


class Result(NamedTuple):
    verdict: Verdict
    violations: list[str]
    tree_skew: float
    steps: int

    @property
    def assumptions(self) -> str:
        failed = self.verdict.failed_assumptions
        return f"{len(failed)} failed" if failed else "held"


def _run(scenario: Scenario) -> Result:
    done = run(scenario)
    judged = numpy.array(done.recording.times) >= scenario.judged_from
    tree = local_skews(done.recording.tree_clocks, scenario.topology.edges)[judged]
    return Result(
        done.verdict, done.violations, float(numpy.nanmax(tree)), len(done.invariants.steps)
    )


def run_all(scenarios: Iterable[Scenario]) -> list[Result]:
    with multiprocessing.Pool() as pool:
        return pool.map(_run, scenarios, chunksize=1)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A float is a duration in nanoseconds."""
    lines = [headings, ["--:"] * len(headings)]
    lines += [[format_duration(c) if isinstance(c, float) else str(c) for c in row] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
