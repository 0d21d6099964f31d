"""No node may vouch for a time that is outside its bound to UTC.

The checker holds each bound against its origin, whatever that origin says. This holds it against
UTC. It counts apart, and does not fail, the two things that no vote can detect: a majority that is
wrong, and an error so small that the other references and the paths to them cannot show it.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import attrs

from gcsnode.config.quantities import format_duration
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.sim.checker.excuses import News
from gcsnode.sim.run import Run, run
from gcsnode.sim.scenarios.scenario import Scenario, Source
from gcsnode.sim.world.world import Host, World

_CLOSE = MILLISECOND
_LOOK_EVERY = 500 * MILLISECOND
_CALM = 4 * SECOND  # the end of a run, in which all must be well
_RECOVERY = (25 * SECOND, 50 * SECOND, 150 * SECOND)
_STARTED = 20 * SECOND
_MOST_KEPT = 5


@attrs.define(eq=False)
class Vouching:
    """Watches a run in which references are configured."""

    vouched: int = 0  # readings that were held against UTC
    deceived: int = 0  # and were outside the bound, as most references were wrong
    shaded: int = 0  # or by no more than an error that the others cannot show,
    worst_shade: int = 0  # and by how much
    withheld: int = 0  # readings that did not vouch
    failures: list[str] = attrs.Factory(list)
    last_withheld_at: int = 0
    _deceit: News | None = None
    _liars_prevail: bool = False
    _hidden_error: int = 0  # the largest so far
    _sampled_at: int = 0

    def __call__(self, world: World, clocks: list[int | None]) -> None:
        deceit = self._deceit = self._deceit or News(world)
        deceit.spread(world.now - self._sampled_at, disturbed=False)
        if world.now % _LOOK_EVERY == 0:
            self._look_at_references(world)
        if self._liars_prevail or self._leaps_unannounced(world):
            deceit.happen()
        self._sampled_at = world.now
        for host in world.hosts:
            if host.reading and host.reading.vouches:
                self._check(world, host, host.reading, deceit.is_unknown_to(host.index))
            else:
                self.withheld += 1
                self.last_withheld_at = world.now

    def _check(self, world: World, host: Host, reading: Reading, excused: bool) -> None:
        self.vouched += 1
        now = host.oscillator.at(world.now)
        off = reading.plan.at(now) - world.timescale.utc(world.now)
        bound = reading.utc_error_at(now) or reading.error_at(now) + abs(reading.smear)
        if reading.source != "reference":
            self._fail(world, host, f"a time {format_duration(off)} off that no reference gave")
        elif abs(off) <= bound:
            return
        elif excused:
            self.deceived += 1
        elif self._is_hidden(world, abs(off) - bound):
            self.shaded += 1
            self.worst_shade = max(self.worst_shade, abs(off) - bound)
        else:
            sizes = format_duration(off), format_duration(bound)
            self._fail(world, host, "a time {} off UTC, with a bound of {}".format(*sizes))

    def _is_hidden(self, world: World, excess: int) -> bool:
        if excess > self._hidden_error:  # an error may have grown since the last look
            self._look_at_references(world)
        return excess <= self._hidden_error

    def _fail(self, world: World, host: Host, what: str) -> None:
        if len(self.failures) < _MOST_KEPT:
            self.failures.append(f"{host.name} at {world.now / SECOND:.1f} s vouched for {what}")

    def _look_at_references(self, world: World) -> None:
        """Liars prevail in some part of the network until they are outnumbered, silent or not."""
        utc, hidden, verdicts = world.timescale.utc(world.now), _most_hidden(world), []
        for part in _parts(world):
            errors = {
                number: abs(world.timescale.time_of(source, world.now) - utc)
                for number, source in enumerate(world.sources)
                if source.node in part and number not in world.silent_sources
            }
            if errors:
                self._hidden_error = max(self._hidden_error, min(hidden, max(errors.values())))
                liars = {number for number, error in errors.items() if error}
                verdicts.append(_is_majority(world.sources, liars, errors))
        self._liars_prevail = any(verdicts) if verdicts else self._liars_prevail

    def _leaps_unannounced(self, world: World) -> bool:
        leap = world.scenario.leap
        if leap is None or not self._sampled_at < leap.happens_at <= world.now:
            return False
        silent = {number for number, each in enumerate(world.sources) if each.leap != "announce"}
        return _is_majority(world.sources, silent, range(len(world.sources)))


def _is_majority(sources: list[Source], some: set[int], voters: Collection[int]) -> bool:
    """Of the servers, or of the hosts. Each has one vote, which its references share."""
    servers = {number: sources[number].server or number for number in voters}
    hosts = {number: sources[number].node for number in voters}
    for owners in (servers, hosts):
        sizes = Counter(owners.values())
        if round(2 * sum(1 / sizes[owners[number]] for number in some), 6) > len(sizes):
            return True
    return False


def _most_hidden(world: World) -> int:
    """An honest reference is only known to within what it states, and the delays on the way."""
    scenario = world.scenario
    stated = max(each.distance + (each.path.delay if each.path else 0) for each in world.sources)
    long_links = sorted(wire.delay for _, wire in scenario.special_links)[-2:]
    hops = min(scenario.topology.size - 1, 8)
    return _CLOSE // 4 + 2 * stated + sum(long_links) + hops * scenario.links.delay


def _parts(world: World) -> list[set[int]]:
    """The sets of running nodes that can reach each other."""
    missing, parts = {host.index for host in world.hosts if host.node}, []
    while missing:
        part = [missing.pop()]
        for node in part:
            found = [
                each for each in missing & {*world.neighbours[node]} if world.joins(node, each)
            ]
            missing.difference_update(found)
            part += found
        parts.append(set(part))
    return parts


class VouchingOutcome(NamedTuple):
    run: Run
    failures: list[str]
    vouching: Vouching


def examine_vouching(scenario: Scenario) -> VouchingOutcome:
    """A cluster that never vouches would never be wrong, so in the end every node must."""
    # A cluster that has followed a lie waits out its patience again before it returns.
    lied = any(
        event.amount or event.drift for event in scenario.events if event.kind == "reference"
    )
    for recovery in _RECOVERY[lied:]:
        end = (max(scenario.calm_from, _STARTED) + recovery) // SECOND * SECOND
        vouching = Vouching()
        result = run(attrs.evolve(scenario, duration=end, judge_from=end - _CALM), vouching)
        failures = vouching.failures + result.invariants.broken + result.invariants.needless_steps
        if failures:
            break
        failures = _unrecovered(result.world, vouching)
        if not failures:
            break
    return VouchingOutcome(result, failures, vouching)


def _unrecovered(world: World, vouching: Vouching) -> list[str]:
    if vouching.last_withheld_at > world.now - _CALM:
        return ["a node does not vouch, though all is mended"]
    utc, failures = world.timescale.utc(world.now), []
    for host in world.hosts:
        time, smear = world.time_of(host) or 0, host.reading.smear if host.reading else 0
        if abs(time - smear - utc) > _CLOSE:
            failures.append(f"{host.name} is still {format_duration(time - smear - utc)} off UTC")
    return failures
