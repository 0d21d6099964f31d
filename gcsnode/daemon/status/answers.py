"""The replies to control requests."""

import datetime
import functools
from typing import Any

import attrs
import trio

from gcsnode import __version__
from gcsnode.config.configuration import Configuration
from gcsnode.core.status import Status
from gcsnode.core.units import PPM, SECOND, HostTime
from gcsnode.daemon.clock.host_clock import host_now, read_pair
from gcsnode.daemon.clock.system_clock.steering import Steering
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.host.log_writer import STDERR
from gcsnode.daemon.reference_feed import ReferenceFeed
from gcsnode.daemon.services import ServedTime
from gcsnode.daemon.status import diagnosis
from gcsnode.daemon.status.control import Answer, Operation
from gcsnode.daemon.status.network_report import NetworkReport
from gcsnode.daemon.status.peer_report import describe_peers
from gcsnode.daemon.status.problems import Problem, ProblemLog
from gcsnode.daemon.status.reference_report import describe_references

_WATCH_SECONDS = 2
_MOST_REASONS = 3
_MOST_WARNINGS = 10


@attrs.define(eq=False)
class Answers:
    driver: Driver
    feeds: dict[str, ReferenceFeed] = attrs.Factory(dict)
    steering: Steering | None = None
    _reported: dict[str, Problem] = attrs.field(init=False, factory=dict)  # by topic
    _configuration: Configuration | None = attrs.field(init=False, default=None)
    _network: NetworkReport = attrs.field(init=False)

    @_network.default
    def _new_network_report(self) -> NetworkReport:
        return NetworkReport(self.driver)

    @property
    def operations(self) -> dict[str, Operation]:
        return {
            "now": self.now,
            "status": self.status,
            "peers": self.peers,
            "network": self._network.describe,
        }

    def now(self) -> Answer:
        record, host = self.driver.record, host_now()
        time, state = record.time_at(host), record.state_at(host)
        return {
            "time_ns": time,
            "time": f"{_format_seconds(time // SECOND)}.{time % SECOND:09}Z",
            "host_ns": host,
            "epoch": record.epoch,
            "state": state,
            "source": record.source,
            "error_ns": None if state == "starting" else record.error_at(host),
            "utc_error_ns": None if state == "starting" else record.utc_error_at(host),
        }

    def served_time(self, host: HostTime) -> ServedTime | None:
        record, reading = self.driver.record, self.driver.reading
        if not reading.vouches:
            return None
        return ServedTime(
            time_ns=record.time_at(host),
            error_ns=record.error_at(host),
            state="synced" if record.state_at(host) == "synced" else "holdover",
            source=reading.source,
            leap=reading.leap,
            stratum=reading.stratum,
            distance_ns=reading.distance or 0,
            smear_ns=reading.smear,
            origin=reading.origin.identity,
        )

    def peers(self) -> Answer:
        return {"peers": describe_peers(self.driver, self.driver.status())}

    def status(self) -> Answer:
        driver, status, reading = self.driver, self.driver.status(), self.now()
        peers, references = describe_peers(driver, status), describe_references(status, self.feeds)
        place, followed = status.place, status.policy.reference
        problems = self._find_problems(status, peers, references)
        missing, faults = self._network.findings(status) or (None, None)
        system = read_pair()
        return {
            "name": status.name,
            "state": reading["state"],
            "condition": status.reading.condition,
            "reason": self._reason(status, reading["state"], peers, references),
            "root": place.root.name,
            "parent": status.parent,
            "depth": place.depth,
            "epoch": reading["epoch"],
            "source": reading["source"],
            "error_ns": reading["error_ns"],
            "utc_error_ns": reading["utc_error_ns"],
            "system_offset_ns": system.other_ns - driver.record.time_at(system.host_ns),
            "system_clock": self.steering.state if self.steering else "off",
            "reference": followed and followed.label,
            "references": references,
            "cluster_size": max(1, status.policy.size),
            "locked": status.locked,
            "frequency_ppm": status.reading.plan.frequency / PPM,
            "mu_ppm": round(status.rates.mu / PPM, 6),
            "steering": "fine" if status.policy.fine else "paper",
            "steps": status.steps,
            "snapshot_age_ns": status.policy_age,
            "healthy": driver.is_running and reading["state"] == "synced",
            "warnings": [problem.sentence for problem in problems[:_MOST_WARNINGS]],
            "problems": [problem.describe() for problem in problems],
            "missing_nodes": None if missing is None else len(missing),
            "faulty_links": faults,
            "drops": {str(reason): count for reason, count in driver.node.drops.items() if count},
            "cards": driver.cards.describe() if driver.cards else [],
            "traffic": dict(driver.traffic),
            "log_lines_dropped": STDERR.dropped,
            "version": __version__,
        }

    def _reason(
        self, status: Status, state: str, peers: list[Answer], references: list[Answer]
    ) -> str:
        followed = status.policy.reference
        if not self.driver.is_running:
            return "The daemon has stopped exchanging probes; restart it."
        if state == "synced":
            if followed:
                smearing = ", and smearing a leap second" if status.policy.smear else ""
                return f"Following the reference {followed.label}{smearing}."
            if not status.clustered:
                return "A cluster of one, on its own clock."
            return f"On the time of the cluster whose root is {status.place.root.name}."
        condition = status.reading.condition
        if condition == "disputed":
            return f"Holding the frequency, as {diagnosis.jump_problem(status).sentence}."
        if condition == "unverified":
            cause = "; ".join(_troubles(references)[:_MOST_REASONS]) or "another node has it"
            return f"On the cluster's time, but its reference has never been followed: {cause}."
        if state == "holdover" and followed and not followed.present:
            return f"Holding the frequency, as the reference {followed.label} is lost."
        causes = [peer["reason"] for peer in peers if peer["state"] not in ("up", "standby")]
        causes += _troubles(references)
        if len(causes) > _MOST_REASONS:
            causes[_MOST_REASONS:] = [f"and {len(causes) - _MOST_REASONS} more"]
        lead = "Not yet on the cluster's time" if state == "starting" else "Out of touch"
        return f"{lead}: {'; '.join(causes) or 'waiting for the root'}."

    def _find_problems(
        self, status: Status, peers: list[Answer], references: list[Answer]
    ) -> list[Problem]:
        return [
            *diagnosis.node_problems(self.driver, status),
            *self._reported.values(),
            *diagnosis.reference_problems(status, references),
            *diagnosis.peer_problems(self.driver, peers),
            *diagnosis.cluster_problems(*self._network.findings(status) or ([], [])),
        ]

    def note_configuration(self, configuration: Configuration) -> None:
        """Call it at the start and after each reload, once the driver has the keys."""
        self._configuration = configuration

    def note_problem(self, topic: str, sentence: str | None) -> None:
        """For the daemon's tasks. The sentence reads "cause; fix", and None ends the problem."""
        self._reported.pop(topic, None)
        if sentence:
            self._reported[topic] = diagnosis.reported_problem(topic, sentence)

    async def watch(self, log: Any) -> None:
        """Runs until cancelled. Tells the log of problems, and the roster of neighbours."""
        problem_log = ProblemLog(log)
        while True:
            # This comes first: until their names are resolved, peers would look like strangers.
            await trio.sleep(_WATCH_SECONDS)
            try:
                status, now = self.driver.status(), host_now()
                self.driver.roster.note_neighbours(status, now)
                peers, references = (
                    describe_peers(self.driver, status),
                    describe_references(status, self.feeds),
                )
                problem_log.update(self._find_problems(status, peers, references), now)
            except Exception:  # state that is corrupt for a moment must not end the daemon
                log.error("the problems could not be listed", exc_info=True)


def _troubles(references: list[Answer]) -> list[str]:
    return [f"{each['name']}: {each['reason']}" for each in references if each["reason"]]


@functools.lru_cache(maxsize=1)
def _format_seconds(seconds: int) -> str:
    return (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)).isoformat()
