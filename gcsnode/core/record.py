"""What a node tells the root of itself in a snapshot."""

from collections.abc import Collection
from typing import NamedTuple

from gcsnode.core.bounds.error_bound import Bounds
from gcsnode.core.link.neighbourhood import Neighbourhood
from gcsnode.core.link.reference import ReferenceLink
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.snapshot import FREE, LOCKED, UNLOCKING, NodeRecord
from gcsnode.core.steering.startup import Startup
from gcsnode.core.steering.timekeeper import Timekeeper
from gcsnode.core.units import HardwareTime, LogicalTime

_LOCKS = {"free": FREE, "unlocking": UNLOCKING, "locked": LOCKED}


class HostFacts(NamedTuple):
    """What only the driver knows."""

    description: bytes = b""
    recalled: int | None = None  # a reference's time from before the reboot, minus hardware time


def node_record(
    now: HardwareTime,
    keeper: Timekeeper,
    bounds: Bounds,
    neighbourhood: Neighbourhood,
    references: Collection[ReferenceLink],
    startup: Startup,
    host: HostFacts,
    *,
    parent: int,
    late: Collection[int],
) -> bytes:
    """Encoded, as it travels. Raises MalformedError if the root would refuse it."""
    reading, links = keeper.reading(now, bounds, bool(references)), neighbourhood.measured()
    plan, history, kept = reading.plan, reading.history, keeper.status(now)
    # A cluster need not miss a peer that has fallen silent, but its founding must leave out none.
    peers = [link for link in links if not (keeper.joined and link.is_overdue(now))]
    record = NodeRecord(
        instance=neighbourhood.instance,
        name=neighbourhood.name,
        parent=parent,
        hardware=now,
        time=plan.at(now),
        frequency=plan.frequency,
        epoch=plan.epoch,
        joined=keeper.joined,
        clustered=keeper.clustered,
        tenure=history.tenure,
        waiting=startup.is_waiting(now, neighbourhood, references),
        remembered=startup.remembered,
        jumpy=kept.jumpy,
        has_references=bool(references),
        state=reading.state,
        error=None if reading.state == "starting" else reading.error,
        origin=bounds.bound.origin if bounds.bound else 0,
        peers=tuple(link.instance for link in peers),
        links=tuple(filter(None, (link.record(now) for link in links))),
        references=tuple(filter(None, (reference.record(now) for reference in references))),
        on_reference=history.on_reference,
        reference_expected_for=keeper.reference_expected_for(now),
        smear=history.smear,
        description=host.description,
        recalled=None if host.recalled is None else LogicalTime(now + host.recalled),
        uptime=startup.uptime(now),
        lock=_LOCKS[kept.lock],
        settings=keeper.settings_digest,
        remarks=neighbourhood.remarks(now, late),
    )
    return schema.pack(schema.check(NodeRecord, record))
