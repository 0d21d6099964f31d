"""Reads the true clocks ten times a second, and the true errors of the nodes' estimates."""

import contextlib
import math
import statistics
from typing import NamedTuple

import attrs
import numpy
from numpy.typing import NDArray

from gcsnode.core.status import Status
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.sim.scenarios.scenario import Edge
from gcsnode.sim.world.world import World

SAMPLE_INTERVAL = 100 * MILLISECOND
_ERRORS_EVERY = 5  # samples; estimates change once a second
SETTLING = 20 * SECOND  # after the start or an event, before a cluster is expected to be at rest


@attrs.define(eq=False)
class ErrorRange:
    lowest: float = math.inf
    highest: float = -math.inf

    def add(self, error: int) -> None:
        self.lowest, self.highest = min(self.lowest, error), max(self.highest, error)

    @property
    def nominal(self) -> int:
        """The paper's O."""
        return round((self.lowest + self.highest) / 2)

    @property
    def movement(self) -> float:
        return self.highest - self.lowest


@attrs.define(eq=False)
class LinkErrors:
    """The paper's e on one link while the run is judged, from both ends."""

    true: ErrorRange = attrs.Factory(ErrorRange)  # of the measurement
    corrected: ErrorRange = attrs.Factory(ErrorRange)  # with the root's correction on top
    delta: int = 0  # the largest in use
    always_counted: bool = True
    last_delta: int = 0
    mu: float = 0.0  # the largest at either end
    offset: int = 0  # the largest that either end has measured

    def add(self, true: int, corrected: int, delta: int) -> None:
        self.last_delta = delta
        self.true.add(true)
        self.corrected.add(corrected)
        self.delta = max(self.delta, delta)


class Counts(NamedTuple):
    """The world's counters at one sample."""

    row: int
    messages: int
    probes: int
    rounds: int
    hardware: list[int]  # each host's clock


class Recording:
    """A reference appears as a link from its node to the virtual node, which is numbered last."""

    def __init__(self, world: World) -> None:
        self._world = world
        size = len(world.hosts)
        shape = world.scenario.duration // SAMPLE_INTERVAL + 1, size
        self.times: list[int] = []
        # Clocks count from each sample's own base, since a float cannot hold a date.
        self.bases: list[int] = []
        self.clocks: NDArray[numpy.float64] = numpy.full(shape, math.nan)
        self.tree_clocks: NDArray[numpy.float64] = numpy.full(shape, math.nan)
        self.errors: dict[Edge, LinkErrors] = {}
        self._suspects: set[int] = set()
        self.statuses: dict[int, Status] = {}  # if the latest sample took them
        self.all_synced: list[bool] = []
        self.frequency_spread = 0.0  # of the nominal rates while judged: the true theta - 1
        self.rest_from = max(world.scenario.judged_from, world.scenario.calm_from + SETTLING)
        self.before_rest: Counts | None = None
        self.unlocked: set[int] = set()  # the nodes that were, at any time since then
        self.starting: set[int] = set()

    def counts(self) -> Counts:
        world = self._world
        hardware: list[int] = [host.oscillator.at(world.now) for host in world.hosts]
        return Counts(len(self.times) - 1, world.messages, world.probes, world.rounds, hardware)

    def sample(self) -> list[int | None]:
        world, row = self._world, len(self.times)
        clocks = [world.time_of(host) if host.node else None for host in world.hosts]
        base = statistics.median_low([clock for clock in clocks if clock is not None] or [0])
        self.times.append(world.now)
        self.bases.append(base - world.true_time())
        if self.before_rest is None and world.now >= self.rest_from:
            self.before_rest = self.counts()
        self.clocks[row] = [math.nan if clock is None else clock - base for clock in clocks]
        live = [host for host in world.hosts if host.node]
        starting = [h.index for h in live if not h.reading or h.reading.state == "starting"]
        self.all_synced.append(not starting)
        self.starting.update(starting if self.before_rest else ())
        judged = world.now >= world.scenario.judged_from
        self.statuses = {}
        if row % _ERRORS_EVERY == 0 or row == len(self.clocks) - 1:
            # Scrambled state may hold NaN until its node next looks at it.
            with contextlib.suppress(*(ArithmeticError, ValueError) * world.corrupted):
                self._follow_tree(row, self._link_errors(clocks, judged))
        else:
            self.tree_clocks[row] = self.tree_clocks[row - 1]
        if judged and live:
            rates = [
                (1 + host.oscillator.drift) * (1 + host.reading.plan.frequency)
                for host in live
                if host.reading and host.index not in self._suspects
            ]
            self.frequency_spread = max(self.frequency_spread, max(rates) - min(rates))
        return clocks

    def _link_errors(self, clocks: list[int | None], judged: bool) -> dict[Edge, int]:
        """Returns each link's error before loop correction."""
        world, raw = self._world, {}
        statuses = self.statuses = world.statuses()
        self._suspects = {index for index, status in statuses.items() if status.suspicion}
        if self.before_rest:
            self.unlocked.update(index for index, status in statuses.items() if not status.locked)
        indices = {status.instance: index for index, status in statuses.items()}
        for index, status in statuses.items():
            time, now = clocks[index], status.reading.at
            if time is None:
                continue
            for link in status.links:
                other = indices.get(link.instance)
                if other is None or link.estimate is None:
                    continue
                if link.leads and link.answering:
                    true_offset = now - world.hosts[other].oscillator.at(world.now)
                    error = true_offset - link.estimate.line.at(now)
                    raw[index, other], raw[other, index] = error, -error
                neighbour, theirs = link.neighbour, clocks[other]
                if judged and neighbour and theirs is not None:
                    edge, sign = ((index, other), 1) if index < other else ((other, index), -1)
                    errors = self.errors.setdefault(edge, LinkErrors())
                    corrected = time - theirs - neighbour.offset
                    true = corrected - link.estimate.correction
                    errors.add(sign * true, sign * corrected, neighbour.delta)
                    errors.mu = max(errors.mu, status.rates.mu)
                    errors.offset = max(errors.offset, abs(neighbour.offset))
                    errors.always_counted &= link.state == "up" and not link.suspect
            for reference in status.references if judged else ():
                if (neighbour := reference.neighbour) and reference.offset is not None:
                    errors = self.errors.setdefault((index, len(clocks)), LinkErrors())
                    ahead = time - world.true_time()
                    errors.add(ahead - reference.offset, ahead - neighbour.offset, neighbour.delta)
        return raw

    def _follow_tree(self, row: int, errors: dict[Edge, int]) -> None:
        """The baseline: each node copies its parent in a BFS tree, as NTP and PTP do.

        It gets our own filtered estimates and a perfect servo, so its only error is the links'.
        """
        world = self._world
        clocks = [math.nan] * len(world.hosts)
        order = [host.index for host in world.hosts if host.node][:1]
        for node in order:
            clocks[node] = 0.0 if node == order[0] else clocks[node]
            for other in world.neighbours[node]:
                if math.isnan(clocks[other]) and (other, node) in errors:
                    clocks[other] = clocks[node] + errors[other, node]
                    order.append(other)
        self.tree_clocks[row] = clocks
