"""Sets the others in a troubled run beside themselves without the trouble.

A victim may take part or exclude itself, so the others are held to twice the worse of two
controls: one in which it behaves, and one in which it never starts. The second runs only if needed.

Where the victim is their only way to each other or to a reference, each part is compared on its
own. It makes no step, vouches, and keeps its skew, delta and traffic. Only its error bound may be
as poor as the victim makes it, if it has no reference of its own; where nobody has one, one part
must keep its bound. A single node behind a victim cannot tell which of the two is at fault, and
must only keep its time.
"""

from collections.abc import Iterator, Sequence

import attrs

from gcsnode.config.quantities import format_duration
from gcsnode.core.units import MICROSECOND, SECOND
from gcsnode.sim.campaigns.locality.observing import Figures, Observation, Peak
from gcsnode.sim.campaigns.locality.trials import Trial
from gcsnode.sim.checker.recording import SAMPLE_INTERVAL

# Not vouching is an infinite bound, so a bound that is too wide counts towards the same time.
LONGEST_LAPSE = 10 * SECOND
_FACTOR, _TRAFFIC_FACTOR = 2, 1.5


@attrs.frozen
class Comparison:
    trial: Trial
    troubled: Observation
    controls: dict[str, Observation]
    failures: list[str]

    def ratios(self) -> dict[str, float]:
        """Each figure over the control's, in the worst part. That of the bound is of its peak."""
        ratios: dict[str, float] = {}
        for figures, controls in _by_part(self.troubled, list(self.controls.values())):
            for name, peak in figures.peaks.items() if controls else ():
                least = 1 if name == "traffic" else MICROSECOND // _FACTOR
                ratio = peak.value / max(least, _usual(name, controls))
                ratios[name] = max(ratio, ratios.get(name, 0))
            if controls and len(self.trial.parts) == 1 and _keeps_its_origin(self.trial, figures):
                ratios["error bound"] = figures.widest_bound / _usual_bound(controls)
        return ratios


def compare(trial: Trial) -> Comparison:
    troubled, controls = (
        Observation(trial, trial.troubled),
        {"well": Observation(trial, trial.well)},
    )
    if any(_differences(trial, troubled, list(controls.values()))) and trial.gone != trial.well:
        controls["gone"] = Observation(trial, trial.gone)
    failures = [
        *(f"broken: {what}" for what in troubled.invariants.broken[:1]),
        *_wrongs(trial, troubled),
        *_differences(trial, troubled, list(controls.values())),
        *_silences(trial, troubled),
    ]
    if not all(figures.is_sound for figures in controls["well"].figures):
        failures.insert(0, "control: the others stepped or did not vouch even without the trouble")
    return Comparison(trial, troubled, controls, failures)


def _by_part(
    troubled: Observation, controls: Sequence[Observation]
) -> Iterator[tuple[Figures, list[Figures]]]:
    """A control that is itself unwell would allow anything, so it does not count."""
    for figures, *others in zip(*(each.figures for each in (troubled, *controls)), strict=True):
        if figures.part.links:
            yield figures, [each for each in others if each.is_sound]


def _usual(name: str, controls: Sequence[Figures]) -> int:
    return max(each.peaks.get(name, Peak()).value for each in controls)


def _usual_bound(controls: Sequence[Figures]) -> int:
    return max(each.widest_bound for each in controls)


def limit(name: str, controls: Sequence[Figures]) -> float:
    if name == "traffic":
        return _TRAFFIC_FACTOR * _usual(name, controls)
    return max(MICROSECOND, _FACTOR * _usual(name, controls))


def _keeps_its_origin(trial: Trial, figures: Figures) -> bool:
    return figures.part.has_reference or not trial.well.references


def _lapse(figures: Figures, widest: float) -> tuple[int, int]:
    """The longest that any node went, in all, without vouching for a bound within `widest`."""
    return max(
        (SAMPLE_INTERVAL * sum(bound is None or bound > widest for bound in bounds), node)
        for node, bounds in figures.bounds.items()
    )


def _wrongs(trial: Trial, troubled: Observation) -> Iterator[str]:
    """What is wrong whatever the controls show."""
    for figures in troubled.figures:
        least = 0 if figures.part.links else trial.well.sync.step_threshold_ns
        for size, at, node in [step for step in figures.steps if abs(step.value) >= least][:1]:
            yield f"step: node {node} stepped by {format_duration(size)} at {at / SECOND:.1f} s"
        lapse, worst = _lapse(figures, float("inf"))
        if figures.part.links and lapse > LONGEST_LAPSE:
            yield f"vouching: node {worst} did not vouch for {lapse / SECOND:.1f} s"
    if stale := troubled.stale:
        age = stale.value // SECOND
        yield f"stale: node {stale.where} said synced {age} s after it could last hear a reference"


def _differences(trial: Trial, troubled: Observation, runs: Sequence[Observation]) -> Iterator[str]:
    wide, compared = [], 0
    for figures, controls in _by_part(troubled, runs):
        for name, peak in figures.peaks.items() if controls else ():
            if peak.value > limit(name, controls):
                yield f"{name}: {describe(name, peak)}, for {show(name, _usual(name, controls))}"
        if controls and _keeps_its_origin(trial, figures):
            compared += 1
            usual = _usual_bound(controls)
            lapse, node = _lapse(figures, max(MICROSECOND, _FACTOR * usual))
            if lapse > LONGEST_LAPSE:
                wide.append(
                    f"error bound: node {node} was over twice {format_duration(usual)} for "
                    f"{lapse / SECOND:.1f} s, up to {format_duration(figures.widest_bound)}"
                )
    if trial.well.references or len(wide) == compared:
        yield from wide


def _silences(trial: Trial, troubled: Observation) -> Iterator[str]:
    for trouble in trial.troubles:
        for node in trouble.nodes:
            if trouble.evident and node not in troubled.complained:
                yield f"own status: node {node} never said that anything was wrong"
            if trouble.named and node not in troubled.named:
                yield f"view: the root never named node {node}"


def show(name: str, value: float) -> str:
    return f"{value:.0f} messages" if name == "traffic" else format_duration(round(value))


def describe(name: str, peak: Peak) -> str:
    when = f" at {peak.at / SECOND:.1f} s" if peak.at else ""
    return show(name, peak.value) + when + (f" ({peak.where})" if peak.where else "")
