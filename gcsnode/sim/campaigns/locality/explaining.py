"""One trial as a story: what was drawn, what happened, and each figure beside its controls."""

from collections.abc import Iterator

from gcsnode.config.quantities import format_duration
from gcsnode.core.units import SECOND
from gcsnode.sim.campaigns.locality.comparing import Comparison, describe, show
from gcsnode.sim.campaigns.locality.observing import Peak
from gcsnode.sim.campaigns.locality.trials import Trial

_MOST_LINES = 40


def explain(comparison: Comparison) -> str:
    failures = comparison.failures or ["The others were as without the trouble."]
    sections = _setting(comparison.trial), _course(comparison), _figures(comparison), failures
    return "\n\n".join("\n".join(lines) for lines in sections)


def _setting(trial: Trial) -> Iterator[str]:
    scenario, wire = trial.well, trial.well.links
    yield f"Seed {scenario.seed}: {scenario.name}"
    yield f"Links: {' '.join(f'{first}-{second}' for first, second in scenario.topology.edges)}"
    yield (
        f"Delay {format_duration(wire.delay)}, jitter {format_duration(wire.jitter)}, asymmetry up "
        f"to {format_duration(scenario.random_asymmetry)}. "
        f"References at: {', '.join(str(source.node) for source in scenario.references) or 'none'}"
    )
    for trouble in trial.troubles:
        who = "Link {}-{} is made to".format(*trouble.links[0]) if trouble.links else "Node"
        nodes = ", ".join(map(str, trouble.nodes))
        begins = min((event.at for event in trouble.events), default=0)
        yield f"{who} {nodes}".strip() + f" {trouble.story}, from {begins / SECOND:.1f} s"
    if trial.chore:
        yield f"In every run, {trial.chore}"
    yield f"The others are compared from {trial.since // SECOND} to {scenario.duration // SECOND} s"


def _course(comparison: Comparison) -> Iterator[str]:
    log = comparison.troubled.log
    yield from (f"{at / SECOND:6.1f} s  {text}" for at, text in log[:_MOST_LINES])
    if len(log) > _MOST_LINES:
        yield f"and {len(log) - _MOST_LINES} more"


def _figures(comparison: Comparison) -> Iterator[str]:
    controls = comparison.controls
    for index, figures in enumerate(comparison.troubled.figures):
        others = [control.figures[index] for control in controls.values()]
        yield f"Nodes {', '.join(map(str, figures.part.nodes))}"
        yield _row("", "troubled", [f"victim {name}" for name in controls])
        for name, peak in figures.peaks.items():
            usual = [show(name, each.peaks.get(name, Peak()).value) for each in others]
            yield _row(name, describe(name, peak), usual)
        bounds = [format_duration(each.widest_bound) for each in (figures, *others)]
        yield _row("widest error bound", bounds[0], bounds[1:])


def _row(name: str, troubled: str, usual: list[str]) -> str:
    return f"  {name:22} {troubled:32}" + "".join(f"{each:16}" for each in usual).rstrip()
