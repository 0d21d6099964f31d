"""Passes a reference driver's samples to the core, and remembers what the operator may ask."""

from typing import Any

import attrs

from gcsnode.config.configuration import Reference
from gcsnode.core.link.reference import ReferenceSample
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.references.sample import Contact, Sample
from gcsnode.daemon.references.sources import Cluster
from gcsnode.daemon.services.ntp_server import served_stratum


@attrs.define(eq=False)
class ReferenceFeed:
    """For one reference, or one place in a pool."""

    label: str
    reference: Reference
    _driver: Driver
    _log: Any
    problem: str = ""
    latest: Sample | None = None
    contact: Contact | None = None

    def sample(self, sample: Sample) -> None:
        if self.latest and sample.server != self.latest.server:
            self._log.info("a reference changed server", reference=self.label, server=sample.server)
        self.problem, self.latest, driver = "", sample, self._driver
        taken = ReferenceSample(
            hardware=driver.hardware.at(sample.host_ns),
            time=sample.time_ns,
            uncertainty=sample.uncertainty_ns,
            distance=sample.distance_ns,
            leap=sample.leap,
            stratum=sample.stratum,
            source=sample.source,
            smeared=sample.smeared,
            server=sample.server,
            preferred=self.reference.prefer,
        )
        driver.submit(lambda now: driver.node.handle_sample(now, self.label, taken))

    def trouble(self, reason: str) -> None:
        self.problem = reason

    def polled(self, contact: Contact) -> None:
        self.contact = contact

    def withdraw(self) -> None:
        driver = self._driver
        driver.submit(lambda now: driver.node.handle_withdrawal(now, self.label))

    def is_voted_out(self) -> bool:
        return any(
            each.label == self.label and each.ruling and each.ruling.objection
            for each in self._driver.status().references
        )


def describe_cluster(driver: Driver) -> Cluster:
    """What it takes to recognize our own time when it comes back through NTP."""
    reading = driver.reading
    stratum = served_stratum(reading.source, reading.stratum) if reading.vouches else None
    addresses = (link.address for link in driver.status().links if link.answering)
    hosts = frozenset(address[0] for address in addresses if isinstance(address, tuple))
    return Cluster(reading.origin.identity, stratum, hosts)
