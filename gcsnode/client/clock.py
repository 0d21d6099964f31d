"""The cluster's time, read from the clock page without asking the daemon."""

import os
import sys
from _thread import RLock
from collections.abc import Callable
from contextlib import suppress
from time import CLOCK_MONOTONIC_RAW, clock_gettime_ns, monotonic, sleep
from typing import Any, Self

from gcsnode.client.errors import ClockError, NoTimeError, PageError, TimelineError
from gcsnode.client.locations import find_run_dir
from gcsnode.client.mapping import MappedPage
from gcsnode.client.page import FRACTION_BITS, PAGE_NAME, Record, line_at
from gcsnode.client.reading import Curves, Scope, check_scope
from gcsnode.client.reading import Reading as Reading

_RECHECK_NS = 100_000_000
"""How often a reader of a stale page looks for a new file."""
_LONGEST_SLEEP_NS = 50_000_000
"""A wait looks again this often, as the clock may step or its bound shrink."""
_SHORTEST_SLEEP_NS = 100_000
"""Any sleep takes about this long, so a wait with a scope looks again at once."""
_EPOCHS_REMEMBERED = 64

_new_tuple = tuple.__new__  # Skips the Python-level constructor of a NamedTuple.


class _Floor:
    """The largest time returned in one epoch.

    A record appears some time after its anchor, and until then readers follow the one before,
    which may be faster. The floor hides the step back.
    """

    __slots__ = ("time",)

    def __init__(self) -> None:
        self.time = -(1 << 63)


class _Plan:
    """A record made ready for reading, from `host` to its next bend.

    It is replaced whole, so threads need no lock.
    """

    __slots__ = (
        *("live_sequence", "sequence", "expires", "floor", "epoch", "state", "source", "curves"),
        *("time_base", "time_slope", "error_base", "error_slope"),
    )

    def __init__(
        self, live_sequence: memoryview, sequence: int, record: Record, floor: _Floor, host: int
    ) -> None:
        self.live_sequence, self.sequence, self.floor = live_sequence, sequence, floor
        self.epoch, self.state, self.source = record.epoch, record.state_at(host), record.source
        self.curves = Curves.of(record)
        self.time_base, self.time_slope = line_at(record.time_curve(), host)
        self.error_base, self.error_slope = line_at(self.curves.origin, host)
        fresh_until = record.fresh_until_host_ns
        ends = [fresh_until if host <= fresh_until else host + _RECHECK_NS]
        ends += [record.steer_until_host_ns, record.tight_until_host_ns]
        self.expires = min(end for end in ends if end >= host)


# Its sequence numbers differ, so a read falls through to `_refresh`.
_NO_PLAN = _Plan(
    memoryview(b"\0"), 1, Record("starting", "", 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0), _Floor(), 0
)


class Clock:
    """The local daemon's clock. Reads never wait for the daemon, and threads may share one.

    It may be created before the daemon starts and kept across restarts. A read raises
    `NoTimeError` until there is a time, and `PageError` if the page cannot be used.
    """

    def __init__(self, run_dir: str | os.PathLike[str] | None = None) -> None:
        self._path = os.path.abspath(os.path.join(find_run_dir(run_dir), PAGE_NAME))
        self._page: MappedPage | None = None
        self._plan = _NO_PLAN
        self._floors: dict[int, _Floor] = {}
        self._proven_boot_id = b""
        self._closed = False

    # The two reads repeat each other because a call would cost more than the arithmetic.

    def time_ns(self) -> int:
        """The time alone, in nanoseconds since 1970. Use `now` to notice steps and holdover."""
        plan = self._plan
        host = clock_gettime_ns(CLOCK_MONOTONIC_RAW)
        if plan.live_sequence[0] != plan.sequence or host > plan.expires:
            plan, host = self._refresh()
        time = (plan.time_base + plan.time_slope * host) >> FRACTION_BITS
        floor = plan.floor
        # One line with no call or loop, so CPython cannot switch threads within it.
        floor.time = time = time if time > floor.time else floor.time
        return time

    def now(self) -> Reading:
        """The time, with an interval that holds the true time."""
        plan = self._plan
        host = clock_gettime_ns(CLOCK_MONOTONIC_RAW)
        if plan.live_sequence[0] != plan.sequence or host > plan.expires:
            plan, host = self._refresh()
        time = (plan.time_base + plan.time_slope * host) >> FRACTION_BITS
        error = (plan.error_base + plan.error_slope * host) >> FRACTION_BITS
        # The bound is about the record's time, so the floor must not lift the interval.
        earliest, latest = time - error, time + error
        floor = plan.floor
        floor.time = time = time if time > floor.time else floor.time
        if time > latest:
            latest = time
        reading = _new_tuple(
            Reading, (time, earliest, latest, plan.epoch, plan.state, host, plan.source)
        )
        reading._curves = plan.curves
        return reading

    def wait_until_passed(
        self,
        timestamp_ns: int,
        *,
        margin_ns: int = 0,
        timeout: float | None = None,
        scope: Scope = None,
        timeline: int | None = None,
    ) -> Reading:
        """Block until `earliest(scope)` exceeds `timestamp_ns + margin_ns`; return that reading.

        Every later reading then has a `latest(scope)` beyond the timestamp: for "utc" on any node,
        and otherwise on any node with the same timeline. Give the `timeline` of the reading that
        the timestamp came from, to get a TimelineError if this node leaves it.

        Raises TimeoutError after `timeout` seconds, and whatever `now` and `earliest` raise.
        """
        wait = _Wait(timestamp_ns + margin_ns, timeout, scope, timeline)
        while (pause := wait.pause(reading := self.now())) is not None:
            if pause:
                sleep(pause)
        return reading

    async def wait_until_passed_async(
        self,
        timestamp_ns: int,
        *,
        margin_ns: int = 0,
        timeout: float | None = None,
        scope: Scope = None,
        timeline: int | None = None,
    ) -> Reading:
        """`wait_until_passed` for asyncio and trio. It always yields, and can be cancelled."""
        wait = _Wait(timestamp_ns + margin_ns, timeout, scope, timeline)
        library = _running_library()
        await library.sleep(0)
        while (pause := wait.pause(reading := self.now())) is not None:
            await library.sleep(pause)
        return reading

    def close(self) -> None:
        """Release the page. Later reads raise `ClockError`."""
        self._closed = True
        self._page, self._plan = None, _NO_PLAN

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def _refresh(self) -> tuple[_Plan, int]:
        """The plan in force, and a host time to use it with.

        Threads may race here. One that stores an older plan only causes another refresh.
        """
        page = self._page
        try:
            if page is not None:
                try:
                    plan, host, stale = self._adopt(page)
                    if not (stale and page.is_replaced()) and not page.has_grown():
                        return plan, host
                except ClockError:
                    pass  # The file may have been replaced; opening it afresh settles that.
            self._page, self._plan = None, _NO_PLAN
            if not self._closed:
                self._page = page = MappedPage(self._path, self._proven_boot_id)
                return self._adopt(page)[:2]
            raise ClockError("this Clock is closed; create a new one")
        finally:
            if self._closed:  # Another thread may have closed it meanwhile.
                self.close()

    def _adopt(self, page: MappedPage) -> tuple[_Plan, int, bool]:
        sequence, record = page.read()
        self._proven_boot_id = page.proven_boot_id
        if record.state == "starting":
            raise NoTimeError(
                f"the daemon behind {self._path} is not on the cluster's time yet; "
                "wait with `gcsnode wait`, or see why with `gcsnode status`"
            )
        host = clock_gettime_ns(CLOCK_MONOTONIC_RAW)
        if host < record.anchor_host_ns:
            raise PageError(
                f"{self._path} is dated ahead of this process's host clock; "
                "run the daemon on the same kernel as its readers"
            )
        floor = self._floors.setdefault(record.epoch, _Floor())
        for epoch in list(self._floors)[:-_EPOCHS_REMEMBERED]:
            self._floors.pop(epoch, None)
        self._plan = plan = _Plan(page.sequence, sequence, record, floor, host)
        return plan, host, host > record.fresh_until_host_ns


class _Wait:
    def __init__(
        self, target_ns: int, timeout: float | None, scope: Scope, timeline: int | None
    ) -> None:
        check_scope(scope)
        self._target_ns, self._scope, self._timeline = target_ns, scope, timeline
        self._deadline = None if timeout is None else monotonic() + timeout

    def pause(self, reading: Reading) -> float | None:
        """The seconds to sleep before looking again, or None if the target has passed."""
        if self._timeline is not None and reading.timeline != self._timeline:
            raise TimelineError(
                f"the timeline has changed from {self._timeline} to {reading.timeline}; "
                "take a new stamp"
            )
        earliest = reading.earliest(self._scope)
        missing_ns = self._target_ns + 1 - earliest
        if missing_ns <= 0:
            return None
        seconds = min(missing_ns, _LONGEST_SLEEP_NS) / 1e9
        if self._scope is not None and missing_ns < _SHORTEST_SLEEP_NS:
            seconds = 0.0
        if self._deadline is None:
            return seconds
        left = self._deadline - monotonic()
        if left <= 0:
            raise TimeoutError(
                f"the timestamp may still be {missing_ns} ns away (the clock is {reading.state}, "
                f"within {reading.time_ns - earliest} ns); allow more time, or see `gcsnode status`"
            )
        return min(seconds, left)


def _running_library() -> Any:
    """The asyncio or trio module, whichever runs this task. The caller has imported it."""
    if trio := sys.modules.get("trio"):
        with suppress(RuntimeError):
            trio.lowlevel.current_task()
            return trio
    if asyncio := sys.modules.get("asyncio"):
        with suppress(RuntimeError):
            asyncio.get_running_loop()
            return asyncio
    raise RuntimeError("no asyncio or trio task is running; use wait_until_passed instead")


def _serialize_reads(clock_class: type[Clock]) -> None:
    """Without the interpreter's global lock, raising the floor needs a lock of our own."""
    lock = RLock()
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )

    def serialized(read: Callable[[Clock], object]) -> Callable[[Clock], object]:
        def locked_read(self: Clock) -> object:
            with lock:
                return read(self)

        locked_read.__doc__ = read.__doc__
        return locked_read

    for name in ("time_ns", "now"):
        setattr(clock_class, name, serialized(getattr(clock_class, name)))


if not getattr(sys, "_is_gil_enabled", lambda: True)():
    _serialize_reads(Clock)
