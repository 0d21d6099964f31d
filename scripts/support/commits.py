"""Commit-wait on real daemons of one host, and whether the stamps come out in order.

As a commit ends, every other node takes a stamp at once. Each must be above those of all commits
that have ended: on any node for UTC, and otherwise on its timeline.
"""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from gcsnode import Clock, ClockError
from gcsnode.daemon.clock.host_clock import read_pair

SCOPES = ("utc", "cluster", None)

_LONGEST_WAIT_SECONDS = 0.1


class Commits:
    def __init__(self, clocks: Sequence[Clock]) -> None:
        self._clocks = clocks
        self.pairs, self.disorder = Counter(), Counter()  # by scope, or "apart" across timelines
        self.waits_ns, self.errors_ns = defaultdict(list), defaultdict(list)  # by scope
        self.off_utc = 0  # readings whose bound to UTC missed the host's system clock
        self.timelines: set[int] = set()
        self._ended: dict[tuple, int] = {}

    def until(self, condition: Callable[[], object], seconds: float = 90) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the condition was not met within {seconds} s")
            for clock in self._clocks:
                for scope in SCOPES:
                    with contextlib.suppress(ClockError, TimeoutError):
                        self._commit(clock, scope)
                time.sleep(0.005)

    def run(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, 2 * seconds + 60)

    def _commit(self, clock: Clock, scope: str | None) -> None:
        began, first = time.perf_counter_ns(), clock.now()
        stamp, timeline = first.latest(scope), None if scope == "utc" else first.timeline
        clock.wait_until_passed(
            stamp, scope=scope, timeline=timeline, timeout=_LONGEST_WAIT_SECONDS
        )
        ended, others = time.perf_counter_ns(), []
        for other in self._clocks:
            with contextlib.suppress(ClockError):
                others += [other.now()] if other is not clock else []
        self.waits_ns[scope].append(ended - began)
        self.errors_ns[scope].append(stamp - first.time_ns)
        self.timelines.add(first.timeline)
        self._ended[scope, timeline] = max(stamp, self._ended.get((scope, timeline), stamp))
        for reading in others:
            if scope == "utc" and reading.utc_error_ns is None:
                continue
            theirs = None if scope == "utc" else reading.timeline
            if theirs == timeline:
                self.pairs[scope] += 1
            elif scope == "cluster":
                self.pairs["apart"] += 1
                self.disorder["apart"] += reading.latest(scope) <= stamp
            self.disorder[scope] += reading.latest(scope) <= self._ended.get((scope, theirs), 0)
        if scope == "utc":
            pair = read_pair()
            utc = pair.other_ns - (pair.host_ns - first.host_ns)
            slack = pair.uncertainty_ns + (pair.host_ns - first.host_ns) // 2000  # its own slew
            self.off_utc += abs(first.time_ns - utc) > first.utc_error_ns + slack
