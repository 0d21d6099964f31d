"""One direction of a simulated link."""

import functools
import random
from collections.abc import Callable
from math import floor, log, pi, pow, sin, tau

import attrs

from gcsnode.core.units import MILLISECOND
from gcsnode.sim.scenarios.scenario import Wire

_HELD_FOR = 200 * MILLISECOND
_LONGEST_TAIL = 100  # times `queue`
# Wander is the mean of three sines. These paces average 1, and never fall into step.
_PACES = (0.382, 1.0, 1.618)


@attrs.define(eq=False)
class Lane:
    wire: Wire
    sign: int  # +1 forward, -1 back
    cut: bool = False
    sent: int = 0  # datagrams
    phases: tuple[float, ...] = (0.0, 0.0, 0.0)  # of the wander; half a turn on for the way back
    name: str = ""  # decides when its bursts come

    def asymmetry(self, now: int) -> float:
        """By how much this direction takes longer than the mean of both."""
        return self.sign * self.wire.asymmetry + self._movement(now)

    def _movement(self, now: int) -> float:
        wire, movement = self.wire, 0.0
        if wire.swing:
            movement += self.sign * wire.swing * sin(2 * pi * now / wire.swing_period)
        if wire.wander:
            angle = tau * now / wire.wander_period
            for pace, phase in zip(_PACES, self.phases, strict=True):
                movement += wire.wander / len(_PACES) * sin(pace * angle + phase)
        return movement

    def _is_loaded(self, now: int) -> bool:
        wire = self.wire
        return not wire.burst or _luck_of(self.name, now // wire.burst) < wire.burst_share

    def arrivals(self, now: int, draw: Callable[[], float], copy: bool = False) -> tuple[int, ...]:
        """When a datagram that leaves now arrives: never, once or twice."""
        wire = self.wire
        if self.cut or (wire.loss and draw() < wire.loss):
            return ()
        jitter = wire.jitter if self.sign > 0 or wire.jitter_back is None else wire.jitter_back
        extra = -jitter * log(1.0 - draw())
        if wire.swing or wire.wander:
            extra += self._movement(now)
        if wire.queue and self.sign > 0 and draw() < wire.busy and self._is_loaded(now):
            extra += wire.queue * (_heavy_tailed(draw()) if wire.heavy_tail else draw())
        if wire.reordering and draw() < wire.reordering:
            extra += _HELD_FOR * draw()
        arrival = now + (wire.delay + self.sign * wire.asymmetry + floor(extra + 0.5))
        if wire.duplication and not copy and draw() < wire.duplication:
            return arrival, *self.arrivals(now, draw, copy=True)
        return (arrival,)


@functools.lru_cache(maxsize=1024)
def _luck_of(name: str, spell: int) -> float:
    return random.Random(f"{name} {spell}").random()


def _heavy_tailed(share: float) -> float:
    """A Pareto distribution from 0 with a mean of a half. Its index of 1.5 gives it no variance."""
    return min(_LONGEST_TAIL, (pow(1 - share, -1 / 1.5) - 1) / 4)


def both_ways(wire: Wire, name: str, ascending: bool = True) -> tuple[Lane, Lane]:
    """Forward and back. The wander depends on `name` alone, so a change of the wire keeps it.

    `ascending` says whether forward is the direction that `name` stands for.
    """
    forward, back = Lane(wire, 1, name=name), Lane(wire, -1, name=name)
    if wire.wander:
        generator = random.Random(name)
        forward.phases = tuple(generator.uniform(0, tau) + pi * ascending for _ in _PACES)
        back.phases = tuple(phase + pi for phase in forward.phases)
    return forward, back
