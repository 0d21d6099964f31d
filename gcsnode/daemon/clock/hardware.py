"""The hardware clock, and the translation between the core's readings and the clock page."""

import math
import time

import attrs

from gcsnode.client.page import ErrorBound, Record, evaluate
from gcsnode.core.bounds.reading import ErrorCurve, Reading, Source
from gcsnode.core.protocol.fields import TIME_LIMIT
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import MILLISECOND, SECOND, HardwareTime, HostTime, LogicalTime
from gcsnode.daemon.clock.page_notes import with_notes, write_more_notes, write_notes

_FRESH_FOR = 4 * SECOND
_ROUNDING = 4  # ns
_SHORTEST_SLEEP = 50 * MILLISECOND


@attrs.frozen
class HardwareClock:
    """CLOCK_MONOTONIC_RAW, or an emulated oscillator that is a pure function of it."""

    drift: float = 0.0

    def at(self, host: int) -> HardwareTime:
        return HardwareTime(host + math.floor(host * self.drift))

    def host_span(self, span: int) -> int:
        return math.floor(span / (1 + self.drift))

    def to_record(self, reading: Reading, host: HostTime) -> Record:
        """`reading` was taken at `host`."""
        plan, now, scale = reading.plan, reading.at, 1 + self.drift
        margin, origin = reading.utc_margin, self._on_page(reading, now, host)
        return Record(
            state=reading.state,
            source=reading.source,
            epoch=plan.epoch,
            anchor_host_ns=host,
            anchor_time_ns=plan.at(now),
            frequency=plan.frequency * scale + self.drift,
            steer=plan.steer * scale,
            steer_until_host_ns=host + self.host_span(max(0, plan.until - now)),
            error_ns=origin.error_ns,
            error_growth=origin.growth,
            tight_until_host_ns=origin.tight_until_host_ns,
            late_error_growth=origin.late_growth,
            fresh_until_host_ns=host + _FRESH_FOR,
            utc_margin_ns=margin and min(TIME_LIMIT, abs(margin)),
            notes=write_notes(reading),
            timeline=reading.timeline,
            cluster=reading.cluster and self._on_page(reading.cluster, now, host),
            utc=reading.utc and self._on_page(reading.utc, now, host),
            more_notes=write_more_notes(reading),
        )

    def _on_page(self, curve: ErrorCurve | Reading, now: int, host: HostTime) -> ErrorBound:
        return ErrorBound(
            min(TIME_LIMIT, curve.error + _ROUNDING),
            curve.growth * (1 + self.drift),
            host + self.host_span(curve.tight_until - now),
            curve.late_growth * (1 + self.drift),
        )

    def from_record(self, record: Record, host: HostTime) -> Reading:
        """What an earlier run's page reads at `host`."""
        now, scale = self.at(host), 1 + self.drift
        frequency = (record.frequency - self.drift) / scale
        plan = Plan(now, LogicalTime(record.time_at(host)), frequency, 0.0, now, record.epoch)
        growth = record.late_error_growth / scale
        source: Source = "reference" if record.source == "reference" else "internal"
        reading = Reading(
            state="holdover",
            source=source,
            plan=plan,
            at=now,
            error=record.error_at(host),
            growth=growth,
            tight_until=now,
            late_growth=growth,
            distance=record.utc_margin_ns,
        )
        if record.cluster is not None:
            error = evaluate(record.cluster.curve(record.anchor_host_ns), host)
            growth = record.cluster.late_growth / scale
            reading = reading._replace(cluster=ErrorCurve(error, growth, now, growth))
        return with_notes(reading, record)


class SleepDetector:
    """Of the host's clocks only CLOCK_BOOTTIME counts the time in suspend."""

    def __init__(self) -> None:
        self._slept = max(self._read(), self._read())

    @staticmethod
    def _read() -> int:
        # In this order, a pause between the two readings can only hide sleep, never invent it.
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME) - time.monotonic_ns()

    def slept(self) -> int:
        """For how long the host was suspended since the last call."""
        duration = max(self._read(), self._read()) - self._slept
        if duration < _SHORTEST_SLEEP:
            return 0
        self._slept += duration
        return duration
