"""The replies to control requests."""

import contextlib
import datetime
import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import trio

from gcsnode import __version__
from gcsnode.config.configuration import Configuration
from gcsnode.core.status import Status
from gcsnode.core.units import PPM, SECOND, HostTime
from gcsnode.daemon.clock.chores import until_next_chores
from gcsnode.daemon.clock.host_clock import host_now, read_pair
from gcsnode.daemon.clock.system_clock.steering import Steering
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.formats import description
from gcsnode.daemon.formats.description import Complaint, Description
from gcsnode.daemon.host.log_writer import STDERR
from gcsnode.daemon.reference_feed import ReferenceFeed
from gcsnode.daemon.services import ServedTime
from gcsnode.daemon.status import diagnosis, fleet
from gcsnode.daemon.status.control import Answer, Operation, Order, Report
from gcsnode.daemon.status.network_report import NetworkReport
from gcsnode.daemon.status.peer_report import describe_peers
from gcsnode.daemon.status.problems import Problem, ProblemLog
from gcsnode.daemon.status.reference_report import describe_references, reference_problems
from gcsnode.daemon.status.tracking import Tracking

_RESOLVING_SECONDS = 2
_MOST_REASONS = 3
_MOST_WARNINGS = 10


@attrs.define(eq=False)
class Answers:
    driver: Driver
    feeds: dict[str, ReferenceFeed] = attrs.Factory(dict)
    steering: Steering | None = None
    _reported: dict[str, Problem] = attrs.field(init=False, factory=dict)  # by topic
    _configuration: Configuration | None = attrs.field(init=False, default=None)
    _tracking: Tracking = attrs.field(init=False, factory=lambda: Tracking(host_now()))
    _tracking_pause: trio.CancelScope = attrs.field(init=False, factory=trio.CancelScope)
    _complaints: tuple[Complaint, ...] = attrs.field(init=False, default=())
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
            "network": Report(self._network.write),
            "forget": Order(self._forget),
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
            "cluster_error_ns": None if state == "starting" else record.cluster_error_at(host),
            "timeline": None if state == "starting" else record.timeline,
        }

    def served_time(self, host: HostTime) -> ServedTime | None:
        record, reading = self.driver.record, self.driver.reading
        if not reading.vouches:
            return None
        error, distance = record.error_at(host), reading.distance or 0
        if record.utc and (to_utc := record.utc_error_at(host)) is not None:  # from a nearer one
            error, distance = max(0, to_utc - abs(reading.smear)), 0
        return ServedTime(
            time_ns=record.time_at(host),
            error_ns=error,
            state="synced" if record.state_at(host) == "synced" else "holdover",
            source=reading.source,
            leap=reading.leap,
            stratum=reading.stratum,
            distance_ns=distance,
            smear_ns=reading.smear,
            origin=reading.origin.identity,
        )

    def peers(self) -> Answer:
        return {"peers": describe_peers(self.driver, self.driver.status())}

    def status(self) -> Answer:
        driver, status, reading = self.driver, self.driver.status(), self.now()
        peers, references = describe_peers(driver, status), describe_references(status, self.feeds)
        place, followed = status.place, status.policy.reference
        problems = self._own_problems(status, peers, references) + self._cluster_problems(status)
        missing, faults, _ = self._network.findings(status) or (None, None, None)
        system = read_pair()
        rivalled = bool(followed and followed.rival)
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
            "cluster_error_ns": reading["cluster_error_ns"],
            "timeline": reading["timeline"],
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
            "healthy": driver.is_running and reading["state"] == "synced" and not rivalled,
            "warnings": [problem.sentence for problem in problems[:_MOST_WARNINGS]],
            "problems": [problem.describe() for problem in problems],
            "missing_nodes": None if missing is None else len(missing),
            "faulty_links": faults,
            "drops": {str(reason): count for reason, count in driver.node.drops.items() if count},
            "cards": driver.cards.describe() if driver.cards else [],
            "traffic": dict(driver.traffic),
            "log_lines_dropped": STDERR.dropped,
            "version": __version__,
            "key_fingerprints": [each.hex() for each in driver.envelope.fingerprints],
        }

    def _reason(
        self, status: Status, state: str, peers: list[Answer], references: list[Answer]
    ) -> str:
        followed = status.policy.reference
        if not self.driver.is_running:
            return "The daemon has stopped exchanging probes; restart it."
        if state == "synced":
            if followed and followed.rival:
                return f"The references disagree: {followed.label} against {followed.rival}."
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

    def _own_problems(
        self, status: Status, peers: list[Answer], references: list[Answer]
    ) -> list[Problem]:
        return [
            *diagnosis.node_problems(self.driver, status),
            *self._reported.values(),
            *reference_problems(status, references),
            *diagnosis.peer_problems(self.driver, peers),
        ]

    def _cluster_problems(self, status: Status) -> list[Problem]:
        missing, faults, others = self._network.findings(status) or ([], [], [])
        return [*diagnosis.cluster_problems(missing, faults), *others]

    def _forget(self, request: Answer) -> Answer:
        if not isinstance(name := request.get("name"), str) or not name:
            return {"error": 'the request needs the "name" of a node'}
        self.driver.roster.forget(name, host_now())
        self._describe()
        return {"forgotten": name}

    def _describe(self) -> None:
        """Tells the core what to say of this node in snapshots."""
        driver = self.driver
        said = Description(__version__, driver.envelope.fingerprints, self._complaints)
        said = said._replace(forgotten=driver.roster.forgotten(host_now()))
        driver.node.describe(description.encode(said))

    def note_configuration(self, configuration: Configuration) -> None:
        """Call it at the start and after each reload, once the driver has the keys."""
        before, self._configuration = self._configuration, configuration
        removed = _peer_labels(before) - _peer_labels(configuration) if before else set()
        for call in self.driver.status().calls:
            if call.peer.label in removed:
                self.driver.roster.forget_peer(call, host_now())
        self._describe()
        self._tracking_pause.cancel()

    def note_problem(self, topic: str, sentence: str | None) -> None:
        """For the daemon's tasks. The sentence reads "cause; fix", and None ends the problem."""
        self._reported.pop(topic, None)
        if sentence:
            self._reported[topic] = diagnosis.reported_problem(topic, sentence)

    async def watch(self, log: Any) -> None:
        """Runs until cancelled. Tells the log and the cluster how this node is doing."""
        self.driver.on_replaced = lambda record: self._tracking.note_record(record, host_now())
        problem_log = ProblemLog(log)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._track, log)
            await trio.sleep(_RESOLVING_SECONDS)  # until then, peers may look like strangers
            while True:
                with _survived(log, "the problems could not be listed"):
                    self._look(problem_log)
                await until_next_chores()

    def _look(self, problem_log: ProblemLog) -> None:
        status, system = self.driver.status(), read_pair()
        self.driver.roster.note_neighbours(status, system.host_ns)
        peers = describe_peers(self.driver, status)
        own = self._own_problems(status, peers, describe_references(status, self.feeds))
        problems = own + self._cluster_problems(status)
        problem_log.update(problems, system.host_ns)
        offset = system.other_ns - self.driver.record.time_at(system.host_ns)
        self._tracking.note_look(offset, {problem.code for problem in problems})
        self._complaints = fleet.complaints_of(own)
        self._describe()

    async def _track(self, log: Any) -> None:
        """The last line comes as the daemon stops, so that the record has no gap before that."""
        while True:
            interval = self._configuration and self._configuration.log_tracking_ns
            left = self._tracking.began_at + interval - host_now() if interval else math.inf
            with trio.CancelScope() as self._tracking_pause:  # a reload may change the interval
                try:
                    await trio.sleep(max(0, left) / SECOND)
                finally:
                    if interval and not self._tracking_pause.cancel_called:
                        with _survived(log, "the tracking line could not be made"):
                            self._log_tracking(log)

    def _log_tracking(self, log: Any) -> None:
        tracking, self._tracking = self._tracking, Tracking(host_now())
        reply, status = self.status(), self.driver.status()
        line = tracking.line(reply, status, self.driver.record, host_now())
        log.info("tracking", time=self.now()["time"], **line)


@contextlib.contextmanager
def _survived(log: Any, failure: str) -> Iterator[None]:
    """State that is corrupt for a moment must not end the daemon."""
    try:
        yield
    except Exception:
        log.error(failure, exc_info=True)


def _peer_labels(configuration: Configuration) -> set[str]:
    return {str(peer.address) for peer in configuration.peers}


def _troubles(references: list[Answer]) -> list[str]:
    return [f"{each['name']}: {each['reason']}" for each in references if each["reason"]]


@functools.lru_cache(maxsize=1)
def _format_seconds(seconds: int) -> str:
    return (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)).isoformat()
