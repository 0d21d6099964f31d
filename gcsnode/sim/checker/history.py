"""Commit-wait on every node, as a database does it, and whether the stamps come out in order.

A commit takes the latest time as its stamp, and ends when the earliest has passed that. The hardest
test is a commit that begins at that very moment, so every other node then takes a stamp too. Each
stamp must be above those of all commits that have ended: on any node for UTC, and otherwise on its
timeline. A program goes on reading the page of a dead daemon, and so does this.
"""

import random
from collections import Counter
from typing import Literal, NamedTuple, get_args

import attrs

from gcsnode.core.bounds.reading import Reading
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.sim.world.world import Host, World

Scope = Literal["utc", "cluster", "origin"]

_MEAN_PAUSE = 200 * MILLISECOND  # between one node's commits in one scope
_LONGEST_SLEEP = 50 * MILLISECOND
_MOST_KEPT = 20


class Look(NamedTuple):
    earliest: int
    latest: int
    timeline: int  # 0 for UTC, which needs none


@attrs.define(eq=False)
class History:
    world: World
    pairs: Counter[Scope] = attrs.Factory(Counter)  # of a commit and a stamp taken as it ends
    disorder: Counter[Scope] = attrs.Factory(Counter)  # stamps that were out of order
    apart: int = 0  # such pairs on different timelines, of which the cluster promises nothing,
    apart_disorder: int = 0  # and those of them that were out of order
    broken: list[str] = attrs.Factory(list)
    timelines: list[tuple[int, int, int]] = attrs.Factory(list)  # each change: when, where, to what
    _random: random.Random = attrs.field(init=False)
    _shown: dict[int, int] = attrs.Factory(dict)  # each host's last timeline
    _ended: dict[tuple[Scope, int], tuple[int, str]] = attrs.Factory(dict)  # the highest stamp

    def __attrs_post_init__(self) -> None:
        self._random = self.world.stream("commits")
        for host in self.world.hosts:
            for scope in get_args(Scope):
                self._pause(host, scope)

    def _pause(self, host: Host, scope: Scope) -> None:
        pause = round(self._random.expovariate(1 / _MEAN_PAUSE))
        self.world.at(self.world.now + pause, self._begin, host, scope)

    def _begin(self, host: Host, scope: Scope) -> None:
        if look := self._stamp(host, scope):
            self._wait(host, scope, look)
        else:
            self._pause(host, scope)

    def _wait(self, host: Host, scope: Scope, first: Look) -> None:
        look = self._look(host, scope)
        if look and look.timeline == first.timeline:
            if (missing := first.latest + 1 - look.earliest) > 0:
                due = self.world.now + min(missing, _LONGEST_SLEEP)
                self.world.at(due, self._wait, host, scope, first)
                return
            self._end(host, scope, first)
        self._pause(host, scope)

    def _end(self, host: Host, scope: Scope, commit: Look) -> None:
        key, ended = (scope, commit.timeline), (commit.latest, host.name)
        self._ended[key] = max(self._ended.get(key, ended), ended)
        for other in self.world.hosts:
            if other is host or not (look := self._stamp(other, scope)):
                continue
            if look.timeline == commit.timeline:
                self.pairs[scope] += 1
            elif scope == "cluster":
                self.apart += 1
                self.apart_disorder += look.latest <= commit.latest

    def _stamp(self, host: Host, scope: Scope) -> Look | None:
        look = self._look(host, scope)
        ended = look and self._ended.get((scope, look.timeline))
        if look and ended and look.latest <= ended[0]:
            self.disorder[scope] += 1
            if len(self.broken) < _MOST_KEPT:
                self.broken.append(
                    f"{host.name} at {self.world.now / SECOND:.3f} s: in the scope {scope}, its "
                    f"stamp was {ended[0] - look.latest} ns before that of a commit at {ended[1]}"
                )
        return look

    def _look(self, host: Host, scope: Scope) -> Look | None:
        reading, now = host.reading, host.oscillator.at(self.world.now)
        if reading is None or reading.state == "starting":
            return None
        time, error, timeline = reading.plan.at(now), _error(reading, now, scope), reading.timeline
        if self._shown.get(host.index) != timeline:
            self._shown[host.index] = timeline
            self.timelines.append((self.world.now, host.index, timeline))
        if error is None:
            return None
        return Look(time - error, time + error, 0 if scope == "utc" else timeline)


def _error(reading: Reading, now: int, scope: Scope) -> int | None:
    if scope == "utc":
        return reading.utc_error_at(now)
    return reading.cluster_error_at(now) if scope == "cluster" else reading.error_at(now)
