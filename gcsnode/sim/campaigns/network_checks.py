"""What a drawn network must show, beyond all that the checker asks of any run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy

from gcsnode.config.quantities import format_duration
from gcsnode.core.units import MICROSECOND, PPM, SECOND
from gcsnode.sim.campaigns.faults import examine, unrest
from gcsnode.sim.campaigns.networks import SETTLED, SHORT, has_faults
from gcsnode.sim.checker.rest import RATE_TOLERANCE
from gcsnode.sim.checker.verdict import local_skews
from gcsnode.sim.run import Run, run
from gcsnode.sim.scenarios.scenario import Edge, Scenario
from gcsnode.sim.world.world import World

_MARGIN, _FACTOR = 5 * MICROSECOND, 1.5  # over the fit's worst short link
_FIT_EVERY = 5 * SECOND
_RECOVERY = (60 * SECOND, 180 * SECOND, 600 * SECOND)
_CALM = 30 * SECOND


class ShortLinks(NamedTuple):
    """The worst skew on any of them once the network has settled, through any change of route."""

    skew: float
    fit: float  # what a fit that knows the delays would leave

    @property
    def allowed(self) -> float:
        return _MARGIN + _FACTOR * self.fit


class NetworkOutcome(NamedTuple):
    run: Run
    failures: list[str]
    short_links: ShortLinks | None  # None with faults, or if it has no short link


def fitted_skews(world: World, edges: Sequence[Edge] = ()) -> dict[Edge, float]:
    """Least squares on the true asymmetries, each weighed by one over its true delay squared.

    It has no noise and no lag, and shares no code with the root's fit.
    """
    edges = edges or world.scenario.topology.edges
    incidence = numpy.zeros((len(edges), len(world.hosts)))
    for row, (first, second) in enumerate(edges):
        incidence[row, first], incidence[row, second] = 1, -1
    delays = numpy.array([world.lanes[edge].wire.delay for edge in edges], dtype=float)
    errors = numpy.array([world.lanes[edge].asymmetry(world.now) for edge in edges])
    clocks = numpy.linalg.lstsq(incidence / delays[:, None], errors / delays, rcond=1e-12)[0]
    return dict(zip(edges, (incidence @ clocks).tolist(), strict=True))


def examine_network(scenario: Scenario) -> NetworkOutcome:
    if has_faults(scenario):
        outcome = examine(scenario, _RECOVERY, _CALM)
        return NetworkOutcome(outcome.run, outcome.failures, None)
    short = [edge for edge, wire in scenario.special_links if wire.delay < SHORT]
    fits = []

    def watch(world: World, _: object) -> None:
        if short and world.now >= SETTLED and world.now % _FIT_EVERY == 0:
            skews = fitted_skews(world)
            fits.append(max(abs(skews[edge]) for edge in short))

    result = run(scenario, watch)
    failures = result.violations + unrest(result) + _faults_at_rest(result)
    if result.invariants.steps and not result.invariants.needless_steps:
        failures.append("a clock stepped")
    if not short:
        return NetworkOutcome(result, failures, None)
    settled = result.recording.clocks[numpy.array(result.recording.times) >= SETTLED]
    links = ShortLinks(float(local_skews(settled, short).max()), max(fits))
    if links.skew > links.allowed:
        skew, fit = format_duration(links.skew), format_duration(links.fit)
        failures.append(f"a short link was {skew} off, where the fit leaves {fit}")
    return NetworkOutcome(result, failures, links)


def _faults_at_rest(result: Run) -> list[str]:
    """The checker allows for noisy references and changing oscillators. This does not."""
    rest, failures = result.rest, []
    if rest is None or rest.rate_error is None:
        return ["it never came to rest"]
    if abs(rest.rate_error) > RATE_TOLERANCE and not rest.violations:
        failures.append(f"the common rate was {rest.rate_error / PPM:+.1f} ppm off")
    steady = not any(wire.wander for _, wire in result.world.scenario.special_links)
    if steady and not rest.locked:
        failures.append("it did not stay locked, though its links were steady")
    return failures
